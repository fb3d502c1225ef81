"""Reading what earlier jobs wrote, and writing what the later ones read, for the steps that handle models."""

from pathlib import Path

import polars as pl

from cpueflow.config.preparing import MeshSettings
from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.findings import collecting
from cpueflow.core.folders import read_stored
from cpueflow.data.geography.coordinates import XY, MapProjection
from cpueflow.index.domain import DOMAIN, Domain, load_domain, mesh_over
from cpueflow.index.estimator import Estimator
from cpueflow.model import loading, saving
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.model import Model
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.ranking import read_candidates
from cpueflow.selection.rivals import Name
from cpueflow.selection.stages import Candidate
from cpueflow.workflow.steps.job import Job

ON_HALF = "on_half"


def load_rows(job: Job) -> pl.DataFrame:
    return pl.read_parquet(job.inputs["rows"])


def domain_folder(job: Job) -> Path | None:
    """Once a model is selected, its own folder has the mesh and the ground that it ended with."""
    folder = job.inputs.get("select") or job.inputs.get("domain")
    return folder if folder and (folder / DOMAIN).exists() else None


def load_job_domain(job: Job) -> Domain | None:
    folder = domain_folder(job)
    return load_domain(folder) if folder else None


def load_fitter(job: Job) -> Fitter:
    domain = load_job_domain(job)
    return Fitter(load_rows(job), domain.mesh if domain else None)


def mesh_with(job: Job, domain: Domain, knots: int) -> Mesh:
    """The domain's mesh with another number of knots, in a job that is given the settings for `refining`."""
    settings = MeshSettings.model_validate(job.item["refining"]["mesh"] | {"knots": knots})
    projection = MapProjection(**read_stored(job.inputs["prepared"])["projection"])
    with collecting():  # The first mesh has said what there is to say.
        return mesh_over(load_rows(job), projection, settings, domain.grid.select(XY).to_numpy())


def load_selected(job: Job) -> Model:
    return loading.load(job.inputs["select"] / "model", load_rows(job))


def load_estimator(job: Job) -> Estimator:
    """The selected model's index, under the settings `index`."""
    domain = load_job_domain(job)
    return Estimator(load_selected(job), job.settings.index, domain.grid if domain else None)


def save_candidate(candidate: Candidate, folder: Path) -> None:
    write_json(folder / "candidate.json", {"format": FORMAT, **candidate.record})
    if candidate.model and candidate.model.converged:
        saving.save(candidate.model, folder / "model")
    if candidate.on_half:
        saving.save(candidate.on_half, folder / ON_HALF)


def load_candidate(folder: Path, rows: pl.DataFrame) -> Candidate:
    record = read_stored(folder / "candidate.json")
    return Candidate(record, loading.load(folder / "model", rows) if record["converged"] else None)


def converged_candidates(job: Job) -> dict[Name, Path]:
    """The folder of each one's fit, among the inputs `families` and `structures`."""
    found: dict[Name, Path] = {}
    for stage, name in enumerate(("families", "structures"), 1):
        records, folders = read_candidates(job.inputs.get(name, []))
        found |= {(stage, it["model"]): folders[it["model"]] / "model" for it in records if it["converged"]}
    return found


def load_fit(folder: Path, rows: pl.DataFrame) -> Model | None:
    return loading.load(folder, rows) if folder.exists() else None


def load_beside(job: Job, name: str = "model") -> Model | None:
    """In a run beside the main one: the main run's fit in this same job, if it has one."""
    if "beside" not in job.inputs:
        return None
    return load_fit(job.inputs["beside"] / name, pl.read_parquet(job.inputs["rows_beside"]))


def save_scores(name: str, scores: pl.DataFrame, folder: Path) -> None:
    scores.with_columns(model=pl.lit(name)).write_parquet(folder / "scores.parquet")


def load_winner(job: Job, rows: pl.DataFrame) -> Candidate | None:
    """The first stage's winner, if families were compared."""
    return load_candidate(job.inputs["winner"], rows) if "winner" in job.inputs else None

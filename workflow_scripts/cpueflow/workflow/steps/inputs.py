"""Reading what earlier jobs wrote, and writing what the later ones read, for the steps that handle models."""

from pathlib import Path

import polars as pl

from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import read_stored
from cpueflow.index.domain import DOMAIN, Domain, load_domain
from cpueflow.index.estimator import Estimator
from cpueflow.model import loading, saving
from cpueflow.model.model import Model
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.stages import Candidate
from cpueflow.workflow.steps.job import Job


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


def load_candidate(folder: Path, rows: pl.DataFrame) -> Candidate:
    record = read_stored(folder / "candidate.json")
    return Candidate(record, loading.load(folder / "model", rows) if record["converged"] else None)


def save_scores(name: str, scores: pl.DataFrame, folder: Path) -> None:
    scores.with_columns(model=pl.lit(name)).write_parquet(folder / "scores.parquet")


def load_winner(job: Job, rows: pl.DataFrame) -> Candidate | None:
    """The first stage's winner, if families were compared."""
    return load_candidate(job.inputs["winner"], rows) if "winner" in job.inputs else None

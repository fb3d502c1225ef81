"""Reading what earlier jobs wrote, and writing what the later ones read, for the steps that handle models."""

from pathlib import Path

import polars as pl

from cpueflow.config import modelling
from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import read_stored
from cpueflow.index.domain import load_domain
from cpueflow.index.estimator import Estimator
from cpueflow.model import loading, saving
from cpueflow.model.model import Model
from cpueflow.selection import ranking
from cpueflow.selection.fit_findings import warn_about
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.ranking import Choice
from cpueflow.selection.stages import Candidate
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result


def load_rows(job: Job) -> pl.DataFrame:
    return pl.read_parquet(job.inputs["rows"])


def load_fitter(job: Job) -> Fitter:
    return Fitter(load_rows(job), load_domain(job.inputs["domain"]).mesh if "domain" in job.inputs else None)


def load_grid(job: Job) -> pl.DataFrame | None:
    return load_domain(job.inputs["domain"]).grid if "domain" in job.inputs else None


def load_selected(job: Job) -> Model:
    return loading.load(job.inputs["select"] / "model", load_rows(job))


def load_estimator(job: Job) -> Estimator:
    """The selected model's index, under the settings `index`."""
    return Estimator(load_selected(job), job.settings.index, load_grid(job))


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


def save_selected(job: Job, choice: Choice, model: Model) -> None:
    """What `select`, `search` and `refit` all write: the model, why it was chosen, how to pin it, and the table."""
    first = read_stored(job.inputs["winner"] / "stage.json") if "winner" in job.inputs else {}
    record = next(record for record in choice.records if record["selected"])
    from_response = read_stored(job.inputs["prepared"])["from_response"]
    warn_about(model, modelling.Model.model_validate(record["settings"]), from_response)
    saving.save(model, job.output / "model")
    selected = {
        "format": FORMAT,
        "name": choice.name,
        "why": choice.why,
        "family": record["family"],
        "family_why": first.get("why"),
        "formula": record["formula"],
        "offset": model.spec.offset,
        "model": record["settings"],
        "searched": record.get("searched"),
        "knots": model.spec.mesh and model.spec.mesh.knots,
    }
    write_json(job.output / "selected.json", selected)
    write_json(job.output / "pin.json", {"model": record["settings"], **modelling.NO_SELECTION})
    write_result(job, "selection.csv", ranking.table([*first.get("records", []), *choice.records]))

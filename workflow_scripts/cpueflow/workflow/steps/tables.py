"""The selected model's tables, and the index of every candidate."""

import polars as pl

from cpueflow.config import modelling
from cpueflow.core.folders import read_stored
from cpueflow.diagnostics.model_tables import model_tables
from cpueflow.workflow.steps.inputs import load_estimator, load_fitter
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    estimator = load_estimator(job)
    searched = read_stored(job.inputs["select"] / "selected.json")["searched"]
    fixed = load_fitter(job).fit(modelling.Model.model_validate(searched)) if searched else None
    tables = model_tables(estimator, fixed)
    candidates = pl.read_parquet(job.inputs["estimate"] / "candidates.parquet")
    if candidates.height:
        tables["candidates"] = candidates.drop("se_log", "rival")
    for name, table in tables.items():
        table.write_parquet(job.output / f"{name}.parquet")

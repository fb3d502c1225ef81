"""The selected model's tables, the index of every candidate, and the fit in a form that needs no rows."""

import polars as pl

from cpueflow.core.folders import PRIVATE, RESULTS, read_stored
from cpueflow.diagnostics.model_tables import model_tables
from cpueflow.model import saving
from cpueflow.model.model import PROJECTION
from cpueflow.workflow.steps.inputs import load_estimator, load_fitter
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.selected import read_selected


def run(job: Job) -> None:
    estimator = load_estimator(job)
    searched = read_selected(job).searched
    fixed = load_fitter(job).fit(searched) if searched else None
    tables = model_tables(estimator, fixed)
    candidates = pl.read_parquet(job.inputs["estimate"] / "candidates.parquet")
    if candidates.height:
        tables["candidates"] = candidates.select("stage", "model", "year", "index")
    # A fit's mesh, levels and covariances say who fished where, whatever the vessels are called.
    folder = PRIVATE if job.settings.confidential else RESULTS
    estimator.model.catalogue.record[PROJECTION] = read_stored(job.inputs["prepared"])["projection"]
    saving.save(estimator.model, job.output / folder / "model", alone=True, by_row=False)
    for name, table in tables.items():
        table.write_parquet(job.output / f"{name}.parquet")

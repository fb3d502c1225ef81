"""The selected model's tables, and the index of every candidate."""

import polars as pl

from cpueflow.diagnostics.model_tables import model_tables
from cpueflow.index.estimator import Estimator
from cpueflow.model import loading
from cpueflow.selection import rivals
from cpueflow.workflow.steps.inputs import converged_candidates, load_estimator, load_fitter
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.selected import read_selected


def run(job: Job) -> None:
    estimator = load_estimator(job)
    searched = read_selected(job).searched
    fixed = load_fitter(job).fit(searched, estimator.model) if searched else None
    tables = model_tables(estimator, fixed)
    if (candidates := _candidates(job, estimator)).height:
        tables["candidates"] = candidates
    for name, table in tables.items():
        table.write_parquet(job.output / f"{name}.parquet")


def _candidates(job: Job, selected: Estimator) -> pl.DataFrame:
    """In the order of the settings. The step `index` has worked out those that could change the verdict."""
    folders, standing = converged_candidates(job), read_selected(job).rivals
    known = pl.read_parquet(job.inputs["estimate"] / "candidates.parquet")
    done = rivals.bearing_on_verdict(standing, selected.model.spec.family)
    models = ((name, loading.load(it, selected.model.data)) for name, it in folders.items() if name not in done)
    every = pl.concat([known, rivals.candidate_indices(models, standing, selected)])
    order = pl.DataFrame(list(folders), {"stage": pl.Int64, "model": pl.String}, orient="row")
    return order.join(every, order.columns, maintain_order="left_right").select("stage", "model", "year", "index")

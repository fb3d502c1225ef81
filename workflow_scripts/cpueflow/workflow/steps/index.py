"""The selected model's unscaled index with its covariance, the other candidates' indices, and the surfaces to map."""

import polars as pl

from cpueflow.core.folders import read_stored
from cpueflow.index.grid_index import GridIndex
from cpueflow.index.unfished import unfished_shares
from cpueflow.selection import rivals
from cpueflow.workflow.steps.inputs import load_candidate, load_estimator
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    estimator = load_estimator(job)
    definition, series = estimator.definition, estimator.series()
    definition.explain()
    estimate = series.times.with_columns(value=series.values, log_covariance=series.log_covariance)
    estimate = estimate if series.sizes is None else estimate.with_columns(size=series.sizes)
    estimate.write_parquet(job.output / "estimate.parquet")
    folders = (job.inputs.get(stage, []) for stage in ("families", "structures"))
    stages = ([load_candidate(folder, estimator.model.data) for folder in stage] for stage in folders)
    candidates = rivals.candidate_indices(stages, estimator)
    candidates.write_parquet(job.output / "candidates.parquet")
    rivals.check_rivals(candidates, estimator)
    if not isinstance(definition, GridIndex):
        return
    size = read_stored(job.inputs["domain"] / "domain.json")["cell_size"]
    shares = unfished_shares(definition.parts(), estimator.model.data, job.settings.index, size)
    for name, table in zip(("years", "steps"), shares, strict=True):
        table.write_parquet(job.output / f"unfished_{name}.parquet")
    definition.density().write_parquet(job.output / "density.parquet")
    if definition.has_quarters:
        quarters = estimator.model.data["quarter"].unique().sort()
        by_quarter = (definition.density(quarter).with_columns(quarter=pl.lit(quarter)) for quarter in quarters)
        pl.concat(by_quarter).write_parquet(job.output / "density_quarters.parquet")
    if estimator.model.spec.has_field:
        definition.fields().write_parquet(job.output / "fields.parquet")

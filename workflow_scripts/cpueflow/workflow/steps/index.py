"""The selected model's unscaled index with its covariance, its rivals' indices, and the surfaces to map."""

import polars as pl

from cpueflow.index.estimator import Estimator
from cpueflow.index.forecast import forecast
from cpueflow.index.grid_index import GridIndex
from cpueflow.index.ground import Ground, whole
from cpueflow.model import loading
from cpueflow.selection import rivals
from cpueflow.workflow.steps.corrected import save_corrected
from cpueflow.workflow.steps.inputs import converged_candidates, load_estimator, load_job_domain
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.selected import read_selected


def run(job: Job) -> None:
    estimator = load_estimator(job)
    definition, series = estimator.definition, estimator.series()
    estimator.explain()
    series.save(job.output / "estimate.parquet")
    selected = read_selected(job)
    if ahead := forecast(estimator, selected.model.extra_time):
        ahead.save(job.output / "forecast.parquet")
    standing = selected.rivals
    wanted = rivals.bearing_on_verdict(standing, estimator.model.spec.family)
    folders = {name: folder for name, folder in converged_candidates(job).items() if name in wanted}
    models = ((name, loading.load(folder, estimator.model.data)) for name, folder in folders.items())
    candidates = rivals.candidate_indices(models, standing, estimator)
    candidates.write_parquet(job.output / "candidates.parquet")
    rivals.check_rivals(candidates, estimator)
    save_corrected(job, estimator)
    if not (isinstance(definition, GridIndex) and (domain := load_job_domain(job))):
        return
    ground = Ground(estimator.model.data, domain.cell_size)
    if job.settings.grid.ground == "known":
        for name, grid in {"whole ground": whole(domain.grid), "core": ground.core(whole(domain.grid))}.items():
            if grid["area"].sum():
                own = estimator if grid.equals(domain.grid) else Estimator(estimator.model, job.settings.index, grid)
                (series if own is estimator else own.series()).save(job.output / f"ground {name}.parquet")
    shares = ground.check(definition.parts(), job.settings.index, withholds=job.settings.model.tailor)
    for name, table in zip(("years", "steps"), shares, strict=True):
        table.write_parquet(job.output / f"unfished_{name}.parquet")
    definition.density().write_parquet(job.output / "density.parquet")
    if definition.has_quarters:
        quarters = estimator.model.data["quarter"].unique().sort()
        by_quarter = (definition.density(quarter).with_columns(quarter=pl.lit(quarter)) for quarter in quarters)
        pl.concat(by_quarter).write_parquet(job.output / "density_quarters.parquet")
    if estimator.model.spec.has_field:
        definition.fields().write_parquet(job.output / "fields.parquet")

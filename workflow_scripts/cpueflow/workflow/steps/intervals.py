"""Scales the index and gives it its intervals."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.core import seeds
from cpueflow.core.files import FORMAT, slug, write_json
from cpueflow.core.findings import Kind, collecting, read_findings, tell, write_findings
from cpueflow.core.folders import DOUBTS, FLAGS
from cpueflow.index.index_table import as_series, fleet_tables, forecast_table, too_uncertain
from cpueflow.index.regional_tables import KEYS, regional_tables
from cpueflow.index.series import Series
from cpueflow.workflow.steps import reporting
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result
from cpueflow.workflow.steps.selected import read_selected


def run(job: Job) -> None:
    wanted, series = job.settings.intervals, Series.load(job.inputs["estimate"] / "estimate.parquet")
    replicates = unit = None
    if wanted.method == "draws":
        replicates = _draws(job)
    elif wanted.method == "bootstrap":
        chunks = pl.concat(pl.read_parquet(folder / "replicates.parquet") for folder in job.inputs["bootstrap"])
        replicates = chunks.filter(pl.col("replicate") < wanted.replicates).sort("replicate")["values"].to_numpy()
        unit = chunks["unit"][0]
    if replicates is not None:
        series = replace(series, log_covariance=None, replicates=replicates)
    if creep := job.settings.effort_creep:
        series = series.less_creep(creep, job.settings.index.year_start)
        tell(Kind.CREEP_ASSUMED, creep=creep)
    rows = pl.read_parquet(job.inputs["rows"])
    model = read_selected(job).model
    series = reporting.with_doubts(job, series, rows, model, unit)
    flagged = [job.inputs["flags_of_sets"], job.inputs["flags_of_rows"]]
    flagged += [job.inputs[name] / FLAGS for name in ("select", "estimate")]
    doubts = [it.accepting(job.settings.assessment.accept) for path in flagged for it in read_findings(path)]
    if model.tailor:
        doubts += [it.accepting(job.settings.assessment.accept) for it in too_uncertain(series, doubts)]

    replace(series, log_covariance=series.covariance_of_logs()).save(job.output / "series.parquet")
    write_findings(job.output / DOUBTS, (replace(it, detail="", secret=()) for it in doubts))

    index, quarters = fleet_tables(series, rows, model.settings, job.settings, unit, doubts)
    regional = regional_tables(series, index, rows, job.settings, doubts)
    indices, of_years = regional.indices, job.inputs["estimate"] / "unfished_years.parquet"
    if of_years.exists():
        of_steps = pl.read_parquet(of_years.with_stem("unfished_steps"))
        index = index.join(pl.read_parquet(of_years), "year", "left", maintain_order="left")
        indices = indices.join(of_steps, KEYS, "left", nulls_equal=True, maintain_order="left")
        indices = indices.select(pl.exclude("relative"), "relative")
    write_result(job, "index.csv", index)
    reporting.compare_corrected(job, index, rows, model, doubts)
    write_result(job, "indices.csv", indices)
    write_result(job, "covariance.csv", regional.covariance)
    regional.shares.write_parquet(job.output / "shares.parquet")
    if quarters is not None:
        write_result(job, "series_quarters.csv", quarters)
    for path in sorted(job.inputs["estimate"].glob("ground *.parquet")):
        other = Series.load(path).less_creep(creep, job.settings.index.year_start)
        with collecting():  # Its flags must not be reported as the main index's.
            table = fleet_tables(other, rows, model.settings, job.settings, doubts=doubts)[0]
        name = path.stem.removeprefix("ground ")
        write_result(job, f"series_{slug(name)}.csv", as_series(table, name, "ground"))
    if (path := job.inputs["estimate"] / "forecast.parquet").exists():
        ahead = Series.load(path).less_creep(creep, job.settings.index.year_start, index["year"][0])
        table = forecast_table(ahead, index, model.extra_time, job.settings.index.scale_years)
        write_result(job, "series_forecast.csv", as_series(table, "forecast", "forecast"))
    record = {"format": FORMAT, "method": wanted.method, "resampled": unit}
    if replicates is not None:
        record |= {"replicates": len(replicates), "failed": np.isnan(replicates).all(axis=1).sum()}
    write_json(job.output / "intervals.json", record)


def _draws(job: Job) -> np.ndarray:
    # Only draws need the model, and with it JAX.
    from cpueflow.index.bootstrap import joint_draws
    from cpueflow.workflow.steps.inputs import load_estimator

    rng = seeds.stream(job.seed, job.fleet, "draws")
    return joint_draws(load_estimator(job), job.settings.intervals.replicates, rng)

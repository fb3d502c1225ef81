"""Scales the index and gives it its intervals."""

import numpy as np
import polars as pl

from cpueflow.core import seeds
from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import read_stored
from cpueflow.index.index_table import Series, fleet_tables
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result


def run(job: Job) -> None:
    wanted, estimate = job.settings.intervals, pl.read_parquet(job.inputs["estimate"] / "estimate.parquet")
    replicates = unit = None
    if wanted.method == "draws":
        replicates = _draws(job)
    elif wanted.method == "bootstrap":
        chunks = pl.concat(pl.read_parquet(folder / "replicates.parquet") for folder in job.inputs["bootstrap"])
        replicates = chunks.filter(pl.col("replicate") < wanted.replicates).sort("replicate")["values"].to_numpy()
        unit = chunks["unit"][0]
    times = estimate.drop("value", "log_covariance")
    series = Series(times, estimate["value"].to_numpy(), estimate["log_covariance"].to_numpy(), replicates)
    rows = pl.read_parquet(job.inputs["rows"])
    family = read_stored(job.inputs["select"] / "selected.json")["family"]
    doubts = read_stored(job.inputs["flags"])["flags"]

    disputed = read_stored(job.inputs["estimate"] / "disputed.json")["years"]
    index, quarters = fleet_tables(series, rows, family, job.settings, unit, disputed, doubts)
    write_result(job, "index.csv", index)
    if quarters is not None:
        write_result(job, "series_quarters.csv", quarters)
    record = {"format": FORMAT, "method": wanted.method, "resampled": unit}
    if replicates is not None:
        record |= {"replicates": len(replicates), "failed": np.isnan(replicates).all(axis=1).sum()}
    write_json(job.output / "intervals.json", record)


def _draws(job: Job) -> np.ndarray:
    # Only draws need the model, and with it JAX.
    from cpueflow.index.bootstrap import joint_draws
    from cpueflow.workflow.steps.inputs import load_estimator

    return joint_draws(
        load_estimator(job), job.settings.intervals.replicates, seeds.stream(job.seed, job.fleet, "draws")
    )

"""The bootstrap replicates numbered from the item's `start` up to its `stop`."""

import polars as pl

from cpueflow.index.bootstrap import bootstrap, scheme
from cpueflow.workflow.steps.inputs import load_estimator
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    estimator, resample = load_estimator(job), job.settings.intervals.resample
    numbers = range(job.item["start"], job.item["stop"])
    values = bootstrap(estimator, resample, job.seed, job.fleet, numbers)
    replicates = pl.DataFrame({"replicate": numbers, "values": values, "unit": scheme(estimator.model, resample)})
    replicates.write_parquet(job.output / "replicates.parquet")

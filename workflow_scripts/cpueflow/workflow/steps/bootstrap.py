"""One batch of bootstrap replicates, such as 1-250."""

import polars as pl

from cpueflow.index.bootstrap import bootstrap, scheme
from cpueflow.workflow.steps.inputs import load_estimator
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    estimator, resample = load_estimator(job), job.settings.intervals.resample
    first, last = map(int, job.item["replicates"].split("-"))
    numbers = range(first - 1, last)
    values = bootstrap(estimator, resample, job.seed, job.fleet, numbers)
    replicates = pl.DataFrame({"replicate": numbers, "values": values, "unit": scheme(estimator.model, resample)})
    replicates.write_parquet(job.output / "replicates.parquet")

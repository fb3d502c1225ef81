"""Finds the centres of the targeting clusters."""

import polars as pl

from cpueflow.core.files import FORMAT, write_json
from cpueflow.data.prepare.rows import cluster_centres
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    centres = cluster_centres(pl.read_parquet(job.inputs["sets"]), job.settings, job.seed)
    write_json(job.output / "centres.json", {"format": FORMAT, "centres": centres})

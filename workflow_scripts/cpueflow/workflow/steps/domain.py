"""Builds a fleet's mesh and grid."""

import polars as pl

from cpueflow.core.folders import read_stored
from cpueflow.data.geography.coordinates import Projection
from cpueflow.data.read.formats import read_frame
from cpueflow.index.domain import build_domain
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    rows = pl.read_parquet(job.inputs["rows"])
    stored = read_stored(job.inputs["prepared"])["projection"]
    projection = stored and Projection(**stored)
    domain = build_domain(
        rows, projection, job.settings.mesh, job.settings.grid, lambda name: read_frame(job.files[name], name)
    )
    domain.save(job.output, projection)

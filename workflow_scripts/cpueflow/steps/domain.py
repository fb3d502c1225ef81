"""Build a fleet's mesh and grid. Reads the settings `mesh` and `grid`, and the files that they name."""

import polars as pl

from cpueflow.analysis.domain import build_domain
from cpueflow.data.geography import Projection
from cpueflow.data.tables import read_frame
from cpueflow.folders import read_stored
from cpueflow.steps.job import Job


def run(job: Job) -> None:
    rows = pl.read_parquet(job.inputs["prepare"] / "rows.parquet")
    stored = read_stored(job.inputs["prepare"] / "prepared.json")["projection"]
    projection = stored and Projection(**stored)
    domain = build_domain(
        rows, projection, job.settings.mesh, job.settings.grid, lambda name: read_frame(job.files[name], name)
    )
    domain.save(job.output, projection)

"""Builds a fleet's mesh and grid."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from cpueflow.config.root import Fleet
from cpueflow.core.folders import read_stored
from cpueflow.data.geography.coordinates import MapProjection
from cpueflow.data.read.formats import read_frame
from cpueflow.index.domain import Domain, build_domain
from cpueflow.index.grid_columns import completed
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    rows = pl.read_parquet(job.inputs["rows"])
    projection = MapProjection(**read_stored(job.inputs["prepared"])["projection"])
    domain_of(rows, projection, job.settings, job.files).save(job.output, projection)


def domain_of(rows: pl.DataFrame, projection: MapProjection | None, fleet: Fleet, files: Mapping[str, Path]) -> Domain:
    assert projection is not None, "the settings refuse a grid for a fleet with no positions"
    domain = build_domain(
        rows, projection, fleet.mesh, fleet.grid, lambda name: read_frame(files[name], name), fleet.index.year_start
    )
    return replace(domain, grid=completed(domain, rows, projection, fleet, files))

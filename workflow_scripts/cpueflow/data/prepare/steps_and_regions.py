"""Gives each row its step and its region."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError, suggest
from cpueflow.core.findings import Kind, tell
from cpueflow.data.calendar import with_steps
from cpueflow.data.geography.coordinates import extent
from cpueflow.data.geography.grid import positions, regions_of
from cpueflow.data.geography.nearest import nearest_cells
from cpueflow.data.geography.regions import ELSEWHERE, Partition
from cpueflow.data.read.formats import read_frame
from cpueflow.data.read.text import as_written


def divided(rows: pl.DataFrame, fleet: Fleet, grid: str | None, files: Mapping[str, Path]) -> pl.DataFrame:
    """`grid` is the grid's file, where the regions are to come from it."""
    rows, by = with_steps(rows, fleet.index.step, fleet.index.year_start), fleet.index.by
    if by and by in rows:
        return rows.with_columns(as_written(rows[by]))
    if by and fleet.regions:
        names = Partition(fleet.regions, files, by).names_at(rows)
    elif by and grid:
        names = _from_grid(rows, positions(read_frame(files[grid], grid), grid), by, grid)
    else:
        return rows
    if (outside := (names == ELSEWHERE).sum()) == rows.height - names.null_count():
        raise UserError(
            f"No row lies in any region. The rows span {extent(rows)}. Check the regions' signs, and that lon comes "
            "first."
        )
    if outside:
        tell(Kind.OUTSIDE_REGIONS, outside=outside, total=rows.height, elsewhere=ELSEWHERE)
    return rows.with_columns(names.alias(by))


def _from_grid(rows: pl.DataFrame, grid: pl.DataFrame, by: str, file: str) -> pl.Series:
    if (names := regions_of(grid, by)) is None:
        raise UserError(
            f"index.by: {file} has no column {by!r}, and neither have the rows. {suggest(by, grid.columns)} Or draw "
            "the regions under `regions`."
        )
    cells = grid.select("lon", "lat", name=names.fill_null(ELSEWHERE)).unique().sort(pl.all())
    if (twice := cells.filter(pl.struct("lon", "lat").is_duplicated())).height:
        (lon, lat, first), second = twice.row(0), twice["name"][1]
        raise UserError(
            f"{file}: the cell at lon {lon:g}, lat {lat:g} is in {first} and in {second}. Give it one {by}."
        )
    at, of_rows = ((table["lon"].to_numpy(), table["lat"].to_numpy()) for table in (cells, rows))
    found = cells["name"].extend_constant(ELSEWHERE, 1).gather(nearest_cells(at, of_rows, 1)[:, 0])
    return found.set(rows["lon"].is_null() | rows["lat"].is_null(), None)

"""The places over which a spatial index is summed: `lon`, `lat`, `area`, and the centre `cell_lon`, `cell_lat`."""

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.calendar import read_times
from cpueflow.data.geography.coast import sea_area
from cpueflow.data.geography.coordinates import cell_centres, default_cell_size, extent, unwrap, wrap
from cpueflow.data.read.numbers import require_within
from cpueflow.data.read.positions import AXES
from cpueflow.data.read.text import as_written

CENTRE = ["cell_lon", "cell_lat"]
REGION = "_region"
"""A cell's region. It is an Enum, so that it keeps the regions' order and those that have no cell."""
TIMES = {"_year": "year", "_quarter": "quarter", "_month": "month", "_step": "step"}
"""The columns of a grid that changes through time, and those of the rows that they stand for."""


def fished_cells(rows: pl.DataFrame, size: float) -> pl.DataFrame:
    """Every cell ever fished, at its mean fished position, with its square kilometres of sea."""
    groups = _with_centres(rows.select("lon", "lat"), size).group_by(CENTRE)
    cells = groups.agg(pl.col("lon", "lat").sort().mean().round(9)).sort(CENTRE)
    return _at_sea(cells, size).select("lon", "lat", "area", *CENTRE)


def users_grid(
    table: pl.DataFrame, rows: pl.DataFrame, size: float | None, name: str, year_start: int = 1
) -> tuple[pl.DataFrame, float]:
    """The user's grid with its other columns, and the side of its cells."""
    grid, times = positions(table, name), list[str]()
    if grid.n_unique(["lon", "lat"]) < grid.height:
        grid, times = read_times(grid, year_start, name)
    if repeated := grid.height - grid.n_unique(["lon", "lat", *times]):
        raise UserError(
            f"{name}: {repeated:,} rows repeat a position{' and time' if times else ''}. Give each cell once, or once "
            "for each time, in columns named year, quarter, month or step."
        )
    grid = grid.rename({column: f"_{column}" for column in times})
    size = size or _spacing(grid)
    grid = grid.with_columns(cell_lon="lon", cell_lat="lat")
    if area := next((column for column in grid.columns if column.casefold() == "area"), None):
        grid = grid.rename({area: "area"})
        grid = grid.with_columns(
            require_within(grid["area"], 0, np.finfo(float).max, name, "a cell's size, in any unit")
        )
        if not grid["area"].sum():
            raise UserError(f"{name}: every area is 0. Give each cell's size, or remove the column.")
    elif size:
        tell(Kind.GRID_BY_SEA, name=name, size=size)
        cells = _at_sea(grid.select("lon", "lat", *CENTRE).unique(), size)
        grid = grid.join(cells, ["lon", "lat", *CENTRE], maintain_order="left")
    else:
        tell(Kind.GRID_EQUAL_WEIGHTS, name=name)
        grid = grid.with_columns(area=1.0)
    if not share_fished(grid, rows)["share"].sum():
        raise UserError(
            f"{name}: no set lies in or near the grid. It spans {extent(grid)}, and the sets {extent(rows)}. "
            "Check that both are in degrees, with the same signs."
        )
    return grid, size or default_cell_size(grid)


def regions_of(grid: pl.DataFrame, by: str) -> pl.Series | None:
    """The user's own column of regions. A column `area` holds the cells' sizes."""
    found = [column for column in grid.columns if column.strip().casefold() == by.casefold() != "area"]
    return as_written(grid[found[0]]) if found else None


def distinct_cells(grid: pl.DataFrame) -> pl.DataFrame:
    """One row for each cell that ever has an area, with its mean area over the times when it has one."""
    where = pl.col(f"^((cell_)?(lon|lat)|[xy]_km|{REGION})$")
    return grid.filter(pl.col("area") > 0).group_by(where, maintain_order=True).agg(pl.col("area").mean())


def positions(table: pl.DataFrame, name: str) -> pl.DataFrame:
    """A user's table with sound `lon` and `lat` columns."""
    found = {column: AXES[key] for column in table.columns if (key := column.strip().casefold()) in AXES}
    if sorted(found.values()) != ["lat", "lon"] or table.is_empty():
        raise UserError(
            f"{name}: it needs rows with one `lon` and one `lat` column, in degrees. It has {len(table):,} rows and "
            f"the columns {listing(table.columns)}."
        )
    table = table.rename(found)
    lon = require_within(table["lon"], -360.0001, 360.0001, name, "degrees from -180 to 180, or from 0 to 360")
    lat = require_within(table["lat"], -90.0001, 90.0001, name, "degrees from -90 to 90").clip(-90, 90)
    return table.with_columns(lat, lon=wrap(lon.to_numpy()))


def share_fished(grid: pl.DataFrame, rows: pl.DataFrame, size: float = 0) -> pl.DataFrame:
    """For each `year`, the `share` of the grid's area that lies in a square with a set.

    Squares are never smaller than the default cell, since a set says something about more than its own spot.
    """
    size = max(size, default_cell_size(rows))
    grid = distinct_cells(grid)
    areas = _with_centres(grid.select("lon", "lat", "area"), size).drop("lon", "lat")
    fished = _with_centres(rows.select("year", "lon", "lat"), size).select("year", *CENTRE).unique()
    share = pl.col("area").sort().sum() / grid["area"].sum()
    return fished.join(areas, on=CENTRE, how="left").group_by("year").agg(share=share).sort("year")


def _with_centres(table: pl.DataFrame, size: float) -> pl.DataFrame:
    lon, lat = cell_centres(table, size)
    return table.with_columns(cell_lon=lon, cell_lat=lat, lon=wrap(table["lon"].to_numpy()))


def _at_sea(cells: pl.DataFrame, size: float) -> pl.DataFrame:
    area = sea_area(cells["cell_lon"].to_numpy(), cells["cell_lat"].to_numpy(), size)
    if not area.any():
        raise UserError(
            f"grid: every cell is on land ({extent(cells)}). Check the signs of the positions and that lon and lat "
            "are not swapped, or give grid.file with an `area` column."
        )
    if dry := int((area == 0).sum()):
        tell(Kind.GRID_ON_LAND, dry=dry, cells=len(cells))
    return cells.with_columns(area=area).filter(area > 0)


def _spacing(grid: pl.DataFrame) -> float | None:
    """The step between rows and columns, if the positions lie on a square lattice."""
    axes = (unwrap(grid["lon"].to_numpy()), grid["lat"].to_numpy())
    steps = np.round(np.concatenate([np.diff(np.unique(axis)) for axis in axes]), 6)
    if len(steps) == 0 or not 0.001 <= steps.min() <= 30 or np.mean(steps == steps.min()) <= 0.5:
        return None
    return float(steps.min()) if np.allclose(steps / steps.min(), np.round(steps / steps.min()), atol=1e-3) else None

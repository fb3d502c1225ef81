"""The places over which a spatial index is summed: `lon`, `lat`, `area`, and the centre `cell_lon`, `cell_lat`."""

import numpy as np
import polars as pl

from cpueflow.core import notices
from cpueflow.core.errors import UserError, listing
from cpueflow.data.geography.coast import sea_area
from cpueflow.data.geography.coordinates import cell_centres, default_cell_size, unwrap, wrap

_CENTRE = ["cell_lon", "cell_lat"]


def fished_cells(rows: pl.DataFrame, size: float) -> pl.DataFrame:
    """Every cell ever fished, at its mean fished position, with its square kilometres of sea."""
    cells = (
        _with_centres(rows.select("lon", "lat"), size)
        .group_by(_CENTRE)
        .agg(pl.col("lon", "lat").sort().mean().round(9))
        .sort(_CENTRE)
    )
    return _at_sea(cells, size).select("lon", "lat", "area", *_CENTRE)


def users_grid(table: pl.DataFrame, rows: pl.DataFrame, size: float | None, name: str) -> tuple[pl.DataFrame, float]:
    """The user's grid with its other columns, and the side of its cells."""
    grid = positions(table, name)
    if repeated := len(grid) - len(grid.select("lon", "lat").unique()):
        raise UserError(f"{name}: {repeated:,} rows repeat a position. Give each cell once; the years are added to it.")
    size = size or _spacing(grid)
    grid = grid.with_columns(cell_lon="lon", cell_lat="lat")
    if area := next((column for column in grid.columns if column.casefold() == "area"), None):
        grid = grid.rename({area: "area"})
        grid = grid.with_columns(_numbers(grid["area"], 0, np.finfo(float).max, name, "a cell's size, in any unit"))
        if not grid["area"].sum():
            raise UserError(f"{name}: every area is 0. Give each cell's size, or remove the column.")
    elif size:
        notices.note("grid", f"{name} has no `area`, so each cell is weighted by the sea in its {size:g}° square.")
        grid = _at_sea(grid, size)
    else:
        notices.warn("grid", f"{name} has no `area` and no even spacing, so its cells are weighted equally.")
        grid = grid.with_columns(area=1.0)
    if not share_fished(grid, rows)["share"].sum():
        raise UserError(
            f"{name}: no set lies in or near the grid. It spans {_extent(grid)}, and the sets {_extent(rows)}. "
            "Check that both are in degrees, with the same signs."
        )
    return grid, size or cell_size_for(grid)


def positions(table: pl.DataFrame, name: str) -> pl.DataFrame:
    """A user's table with sound `lon` and `lat` columns."""
    spellings = {"lon": "lon", "long": "lon", "longitude": "lon", "lat": "lat", "latitude": "lat"}
    found = {column: spellings[key] for column in table.columns if (key := column.strip().casefold()) in spellings}
    if sorted(found.values()) != ["lat", "lon"] or table.is_empty():
        raise UserError(
            f"{name}: it needs rows with one `lon` and one `lat` column, in degrees. It has {len(table):,} rows and "
            f"the columns {listing(table.columns)}."
        )
    table = table.rename(found)
    lon = _numbers(table["lon"], -180, 360, name, "degrees from -180 to 360")
    lat = _numbers(table["lat"], -90, 90, name, "degrees from -90 to 90")
    return table.with_columns(lat, lon=wrap(lon.to_numpy()))


def share_fished(grid: pl.DataFrame, rows: pl.DataFrame, size: float = 0) -> pl.DataFrame:
    """For each `year`, the `share` of the grid's area that lies in a square with a set.

    Squares are never smaller than the default cell, since a set says something about more than its own spot.
    """
    size = max(size, cell_size_for(rows))
    areas = _with_centres(grid.select("lon", "lat", "area"), size).drop("lon", "lat")
    fished = _with_centres(rows.select("year", "lon", "lat"), size).select("year", *_CENTRE).unique()
    share = pl.col("area").sort().sum() / grid["area"].sum()
    return fished.join(areas, on=_CENTRE, how="left").group_by("year").agg(share=share).sort("year")


def cell_size_for(rows: pl.DataFrame) -> float:
    return default_cell_size(rows["lon"].to_numpy(), rows["lat"].to_numpy())


def _with_centres(table: pl.DataFrame, size: float) -> pl.DataFrame:
    lon, lat = cell_centres(table["lon"].to_numpy(), table["lat"].to_numpy(), size)
    return table.with_columns(cell_lon=lon, cell_lat=lat, lon=wrap(table["lon"].to_numpy()))


def _at_sea(cells: pl.DataFrame, size: float) -> pl.DataFrame:
    area = sea_area(cells["cell_lon"].to_numpy(), cells["cell_lat"].to_numpy(), size)
    if not area.any():
        raise UserError(
            f"grid: every cell is on land ({_extent(cells)}). Check the signs of the positions and that lon and lat "
            "are not swapped, or give grid.file with an `area` column."
        )
    if dry := int((area == 0).sum()):
        notices.warn("grid", f"{dry:,} of the {len(cells):,} cells are wholly on land and are left out of the index.")
    return cells.with_columns(area=area).filter(area > 0)


def _spacing(grid: pl.DataFrame) -> float | None:
    """The step between rows and columns, if the positions lie on a square lattice."""
    axes = (unwrap(grid["lon"].to_numpy()), grid["lat"].to_numpy())
    steps = np.round(np.concatenate([np.diff(np.unique(axis)) for axis in axes]), 6)
    if len(steps) == 0 or not 0.001 <= steps.min() <= 30 or np.mean(steps == steps.min()) <= 0.5:
        return None
    return float(steps.min()) if np.allclose(steps / steps.min(), np.round(steps / steps.min()), atol=1e-3) else None


def _numbers(column: pl.Series, low: float, high: float, name: str, meaning: str) -> pl.Series:
    values = column.cast(pl.Float64, strict=False)
    wrong = (~values.is_between(low, high)).fill_null(True).arg_true() + 1
    if len(wrong):
        raise UserError(
            f"{name}: {column.name} is missing or impossible in data rows {listing(wrong)}. Give {meaning}."
        )
    return values


def _extent(table: pl.DataFrame) -> str:
    return " and ".join(f"{column} {table[column].min()!s} to {table[column].max()!s}" for column in ("lon", "lat"))

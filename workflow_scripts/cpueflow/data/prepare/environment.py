"""Joins covariates from other files to the sets and to the grid, by place and time."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.reading import Environment
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import unwrap
from cpueflow.data.geography.nearest import nearest_cells
from cpueflow.data.geography.surfaces import CovariateSurface, read_surface

_NEIGHBOURS = 9
_WHOLE_ENOUGH = 0.75
"""The share of the usual months that a quarter or year needs. A file that ends in March has no mean for that year."""


def with_environment(
    rows: pl.DataFrame, environment: Mapping[str, Environment], files: Mapping[str, Path], year_start: int
) -> pl.DataFrame:
    for name, settings in environment.items():
        surface = read_surface(name, settings, files, year_start)
        rows = rows.with_columns(values := values_at(surface, rows).alias(name))
        lon, lat = unwrap(surface.cells[0]), surface.cells[1]
        span = f"lon {lon.min():g} to {lon.max():g}, lat {lat.min():g} to {lat.max():g}"
        if "year" in surface.times:
            span += f" and the years {surface.times['year'].min()!s} to {surface.times['year'].max()!s}"
        if values.null_count() == rows.height:
            remedy = " If it is meant to serve every year, add `every_year: true`." if "year" in surface.times else ""
            raise UserError(f"{settings.file} has no value of {name} for any row. It spans {span}. Check both.{remedy}")
        if values.has_nulls():
            years, count = rows.filter(values.is_null())["year"].unique().sort(), values.null_count()
            tell(Kind.ENVIRONMENT_MISSING, count=count, total=rows.height, name=name, years=years, span=span)
    return rows


def values_at(surface: CovariateSurface, table: pl.DataFrame) -> pl.Series:
    """For each row, the mean in the nearest cell that has a value.

    It is over the row's month, or over its quarter or year where the rows or the surface have nothing finer.
    """
    places, place_of_row = np.unique(table["lon"].to_numpy() + 1j * table["lat"].to_numpy(), return_inverse=True)
    near = nearest_cells(surface.cells, (places.real, places.imag), _NEIGHBOURS)
    periods = [column for column in ("year", "quarter", "month") if column in surface.times]
    keys = [pl.lit(0).alias("_always"), *(pl.col(column).cast(pl.Int64) for column in periods if column in table)]
    wanted = table.with_row_index("_row").group_by(keys).agg("_row")
    parts = pl.struct(periods).n_unique() if periods else pl.lit(1)
    served = surface.times.sort("_slice").group_by(keys).agg("_slice", "_weight", _parts=parts)
    served = served.filter(pl.col("_parts") >= _WHOLE_ENOUGH * pl.max("_parts"))
    groups, found = wanted.join(served, on=wanted.columns[:-1]), np.full(table.height, np.nan)
    for rows, slices, weights in zip(groups["_row"], groups["_slice"], groups["_weight"], strict=True):
        total, count = np.zeros((2, len(surface.cells[0]) + 1))  # The last stands for no cell.
        for number, weight in zip(slices, weights, strict=True):
            known = np.isfinite(values := surface.read(number))
            total[:-1] += weight * np.where(known, values, 0)
            count[:-1] += weight * known
        cells = near[place_of_row[rows.to_numpy()]]
        first = np.take_along_axis(cells, (count[cells] > 0).argmax(axis=1)[:, None], axis=1)[:, 0]
        with np.errstate(invalid="ignore"):
            found[rows.to_numpy()] = total[first] / count[first]
    return pl.Series(found).fill_nan(None)

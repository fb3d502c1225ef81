"""A covariate over place and time, such as sea surface temperature, from tables or NetCDF files."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.modelling import STEP
from cpueflow.config.reading import Environment
from cpueflow.core.errors import UserError
from cpueflow.data.calendar import in_fishing_years, read_times
from cpueflow.data.geography.cf_time import months_served
from cpueflow.data.geography.grid import positions
from cpueflow.data.geography.layers import Layers, variable_among
from cpueflow.data.read.file_patterns import found_by
from cpueflow.data.read.formats import PLACE_AND_TIME, read_frame
from cpueflow.data.temperatures import in_celsius

_NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_DATES = ("date", "time")


@dataclass(frozen=True)
class CovariateSurface:
    cells: tuple[np.ndarray, np.ndarray]
    """Their longitudes and latitudes."""
    times: pl.DataFrame
    """The year, quarter and month of each `_slice`, as finely as the files give them, and its `_weight` in a mean."""
    read: Callable[[int], np.ndarray]
    """One slice's value in each cell. A NetCDF file may be far larger than the memory."""


def read_surface(name: str, settings: Environment, files: Mapping[str, Path], year_start: int) -> CovariateSurface:
    """`files` has those that `settings.file` matches, among others."""
    own = found_by(settings.file, files)
    kinds = set(map(_is_netcdf, own.values()))
    if len(kinds) > 1:
        raise UserError(f"{settings.file} matches both NetCDF files and others. Narrow it, as in 'sst/*.nc'.")
    surface = (_from_netcdf if kinds.pop() else _from_tables)(name, settings, own, year_start)
    if settings.every_year:
        times = surface.times.drop("year", strict=False)
        surface = replace(surface, times=times if times["_slice"].n_unique() > 1 else times.select("_slice", "_weight"))
    if settings.celsius:
        in_kelvin = surface.read
        surface = replace(surface, read=lambda number: in_celsius(in_kelvin(number), name))
    return surface


def _is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _NETCDF_STARTS


def _from_tables(name: str, settings: Environment, files: Mapping[str, Path], year_start: int) -> CovariateSurface:
    tables = {file: _table(name, settings, file, path, year_start) for file, path in files.items()}
    first, *others = tables
    for other in (it for it in others if tables[it].columns != tables[first].columns):
        raise UserError(f"{first} and {other} have different columns of time. Give the same in both.")
    table = pl.concat(tables.values())
    times = [column for column in table.columns if column not in ("lon", "lat", "_value")]
    if repeated := table.height - table.n_unique(["lon", "lat", *times]):
        raise UserError(
            f"{settings.file}: {repeated:,} rows repeat a cell{' and time' if times else ''}. Give each once, with "
            "its time in columns named year, quarter, month or date."
        )
    cell, time = pl.struct("lon", "lat").rank("dense") - 1, pl.struct(times).rank("dense") - 1 if times else 0
    table = table.with_columns(_cell=cell, _slice=time)
    cells, slices = table.unique("_cell").sort("_cell"), table.partition_by("_slice", as_dict=True)

    def read(number: int) -> np.ndarray:
        own, found = slices[number,], np.full(cells.height, np.nan)
        found[own["_cell"].to_numpy()] = own["_value"].to_numpy()
        return found

    served = table.select("_slice", *times, _weight=1.0).drop("date", strict=False).unique()
    return CovariateSurface((cells["lon"].to_numpy(), cells["lat"].to_numpy()), served, read)


def _table(name: str, settings: Environment, file: str, path: Path, year_start: int) -> pl.DataFrame:
    table = positions(read_frame(path, file, (*PLACE_AND_TIME, *_DATES, settings.variable or name)), file)
    values = table[variable_among(table.columns, name, settings, file)]
    if not values.dtype.is_numeric() or settings.at:
        raise UserError(f"{file}: a table gives a column of numbers, with no `at`. Change environment.{name}.")
    dates = next((it for it in table if it.name.casefold() in _DATES and it.dtype == pl.Date), None)
    if dates is not None and "year" not in map(str.casefold, table.columns):
        table = table.select("lon", "lat", year=dates.dt.year(), month=dates.dt.month())
    table, times = read_times(table, year_start, file)
    days = [] if dates is None else [dates.alias("date")]
    return table.select("lon", "lat", *(it for it in times if it != STEP), *days, _value=values.cast(pl.Float64))


def _from_netcdf(name: str, settings: Environment, files: Mapping[str, Path], year_start: int) -> CovariateSurface:
    from cpueflow.data.geography.netcdf import read_netcdf  # Slow to import, and most fleets never come here.

    grids: dict[bytes, Layers] = {}  # Thousands of files may share one grid, which is kept with the first of them.
    slices, steps = [], []
    for file, path in files.items():
        part = read_netcdf(name, settings, file, path)
        grid = grids.setdefault(part.places.tobytes(), part)
        first = next(iter(grids.values()))
        if (part.steps is None) != (first.steps is None):
            raise UserError(f"Of {first.file} and {part.file}, only one has times. Narrow environment.{name}.file.")
        if _spelled(part.units) != _spelled(first.units):
            raise UserError(
                f"{name} is in {first.units!r} in {first.file}, and in {part.units!r} in {part.file}. Give files that "
                "have the same `units`."
            )
        if part.steps is not None:
            steps.append(part.steps)
        elif grid is not part:
            raise UserError(f"{grid.file} and {file} have the same cells and no times. Give only one.")
        slices += [(grid.file, part.read, step) for step in range(1 if part.steps is None else part.steps.height)]
    # Files may be tiles of one ocean, and one file may have the same meridian at 0 and at 360.
    cells = np.unique(np.concatenate([grid.places for grid in grids.values()]))
    cells_of = {grid.file: np.searchsorted(cells, grid.places) for grid in grids.values()}
    if not slices:
        raise UserError(f"{settings.file} has no times in it. Fetch it again.")

    def read(number: int) -> np.ndarray:
        grid, read_step, step = slices[number]
        known, found = np.isfinite(values := read_step(step)), np.full(len(cells), np.nan)
        found[cells_of[grid][known]] = values[known]
        return found

    times = pl.DataFrame({"_slice": range(len(slices)), "_weight": 1.0})
    if steps:
        months = months_served(pl.concat(steps).with_row_index("_slice"), settings.dated_at, f"environment.{name}")
        times = _coarsest(months, year_start, settings.file)
    return CovariateSurface((cells.real, cells.imag), times, read)


def _spelled(units: str) -> str:
    """degC, degrees_Celsius and Celsius are one unit."""
    return re.sub(r"deg(?:rees?)?|elsius|elvins?|[ _°]", "", units.casefold())


def _coarsest(months: pl.DataFrame, year_start: int, file: str) -> pl.DataFrame:
    """In fishing years, and without the months or quarters if every slice serves whole quarters or years."""
    times = in_fishing_years(months.with_columns(quarter=(pl.col("month") + 2) // 3), year_start, file)
    for column, count in (("month", 3), ("quarter", 4)):
        groups = times.group_by(pl.exclude(column, "_weight"), maintain_order=True)
        whole = groups.agg(pl.mean("_weight"), _count=pl.col(column).n_unique())
        if (whole.drop_in_place("_count") != count).any():
            break
        times = whole
    return times.cast({column: pl.Int64 for column in times.columns if column != "_weight"})

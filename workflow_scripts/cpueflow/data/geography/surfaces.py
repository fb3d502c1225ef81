"""A covariate over place and time, such as sea surface temperature, from a table or a NetCDF file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cpueflow.config.modelling import STEP
from cpueflow.config.reading import Environment
from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.data.calendar import read_times
from cpueflow.data.geography.grid import positions
from cpueflow.data.read.formats import read_frame

if TYPE_CHECKING:
    import xarray

_NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_AXES = {"lon": ("lon", "long", "longitude", "degrees_east"), "lat": ("lat", "latitude", "degrees_north")}


@dataclass(frozen=True)
class Surface:
    cells: tuple[np.ndarray, np.ndarray]
    """Their longitudes and latitudes."""
    times: pl.DataFrame
    """The year, quarter and month of each `_slice`, as far as the file has them."""
    read: Callable[[int], np.ndarray]
    """One slice's value in each cell. A NetCDF file may be far larger than the memory."""


def read_surface(name: str, settings: Environment, path: Path, year_start: int) -> Surface:
    with path.open("rb") as file:
        reader = _from_netcdf if file.read(4) in _NETCDF_STARTS else _from_table
    return reader(name, settings, path, year_start)


def _variable(name: str, settings: Environment, known: list[str]) -> str:
    wanted = settings.variable or name
    if found := [each for each in known if each == wanted] or [
        it for it in known if it.casefold() == wanted.casefold()
    ]:
        return found[0]
    raise UserError(f"{settings.file} has no {wanted!r}. {suggest(wanted, known)} Set environment.{name}.variable.")


def _from_table(name: str, settings: Environment, path: Path, year_start: int) -> Surface:
    file = settings.file
    table, times = read_times(positions(read_frame(path, file), file), year_start, file)
    values = table[_variable(name, settings, table.columns)]
    if not values.dtype.is_numeric() or settings.at:
        raise UserError(f"{file}: a table gives a column of numbers, with no `at`. Change environment.{name}.")
    times = [column for column in times if column != STEP]
    if repeated := table.height - table.n_unique(["lon", "lat", *times]):
        raise UserError(
            f"{file}: {repeated:,} rows repeat a cell{' and time' * bool(times)}. Give each once, with its time in "
            "columns named year, quarter or month."
        )
    cell, time = pl.struct("lon", "lat").rank("dense") - 1, pl.struct(times).rank("dense") - 1 if times else 0
    table = table.select("lon", "lat", *times, _value=values.cast(pl.Float64), _cell=cell, _slice=time)
    cells, slices = table.unique("_cell").sort("_cell"), table.partition_by("_slice", as_dict=True)

    def read(number: int) -> np.ndarray:
        own, found = slices[number,], np.full(cells.height, np.nan)
        found[own["_cell"].to_numpy()] = own["_value"].to_numpy()
        return found

    return Surface((cells["lon"].to_numpy(), cells["lat"].to_numpy()), table.select("_slice", *times).unique(), read)


def _from_netcdf(name: str, settings: Environment, path: Path, year_start: int) -> Surface:
    import xarray

    file = settings.file
    try:
        dataset = xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False, cache=False)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition(". Try")[0]
        raise UserError(f"{file} cannot be read as NetCDF ({cause}). Fetch it again, or give a table.") from None
    array = dataset[_variable(name, settings, list(map(str, dataset.data_vars)))]
    array = _at_levels(array, name, settings)
    lon, lat = xarray.broadcast(*(_axis(array, role, file) for role in _AXES))
    others = [dimension for dimension in array.dims if dimension not in lon.dims]
    time, times = _time_axis(array, others, year_start, file)
    if extra := [str(each) for each in others if each != time and array.sizes[each] > 1]:
        raise UserError(
            f"{file}: {array.name} also varies with {listing(extra)}. Say where to read it, as in "
            f"`environment: {{{name}: {{file: ..., at: {{{extra[0]}: {array[extra[0]].values[0]}}}}}}}`."
        )
    array = array.isel({each: 0 for each in others if each != time})

    def read(number: int) -> np.ndarray:
        try:
            return array.isel({time: number} if time else {}).transpose(*lon.dims).values.astype(float).ravel()
        except (OSError, RuntimeError, ValueError) as error:
            raise UserError(f"{file} is damaged ({error}). Fetch it again.") from None

    cells = positions(pl.DataFrame({"lon": lon.values.ravel(), "lat": lat.values.ravel()}), file)
    return Surface((cells["lon"].to_numpy(), cells["lat"].to_numpy()), times, read)


def _at_levels(array: "xarray.DataArray", name: str, settings: Environment) -> "xarray.DataArray":
    for dimension, level in settings.at.items():
        if dimension not in array.dims or not np.issubdtype(array[dimension].dtype, np.number):
            raise UserError(f"environment.{name}.at: {dimension!r} is no numbered dimension of {listing(array.dims)}.")
        levels = array[dimension].values
        if not len(found := np.flatnonzero(np.isclose(levels, level, rtol=1e-3))):
            nearest = levels[np.abs(levels - level).argmin()]
            raise UserError(f"{settings.file} has no {dimension} of {level:g}. The nearest is {nearest:.4g}.")
        array = array.isel({dimension: found[0]})
    return array


def _axis(array: "xarray.DataArray", role: str, file: str) -> "xarray.DataArray":
    for key, axis in array.coords.items():
        if {str(it).casefold() for it in (key, *map(axis.attrs.get, ("standard_name", "units")))} & {*_AXES[role]}:
            return axis
    raise UserError(f"{file}: {array.name} has no coordinate `{role}` in degrees. It has {listing(array.coords)}.")


def _time_axis(
    array: "xarray.DataArray", dimensions: list, year_start: int, file: str
) -> tuple[str | None, pl.DataFrame]:
    """The dimension of dates, or of a climatology's months or quarters, or of years."""
    for dimension in dimensions:
        axis = array[dimension]
        if axis.size > 1 and hasattr(axis, "dt"):
            times = _dated(axis.dt.year.values, axis.dt.month.values)
        elif str(dimension).casefold() in ("year", "quarter", "month"):
            times = pl.DataFrame({str(dimension): axis.values})
        else:
            continue
        return dimension, read_times(times, year_start, file)[0].with_row_index("_slice")
    return None, pl.DataFrame({"_slice": [0]})


def _dated(years: np.ndarray, months: np.ndarray) -> pl.DataFrame:
    """A yearly or quarterly mean is stamped with one date, and holds for the whole year or quarter."""
    gap = min(np.diff(np.unique(12 * years + months)), default=1)
    within = {} if gap >= 12 else {"quarter": (months + 2) // 3} if gap >= 3 else {"month": months}
    return pl.DataFrame({"year": years, **within})

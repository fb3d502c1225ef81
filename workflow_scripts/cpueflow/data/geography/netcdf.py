"""One variable of a NetCDF file, as the CF conventions mean it."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import polars as pl

from cpueflow.config.reading import Environment
from cpueflow.core.errors import UserError, listing
from cpueflow.data.geography.cf_time import in_months
from cpueflow.data.geography.coordinates import wrap
from cpueflow.data.geography.layers import Layers, variable_among
from cpueflow.data.read.table import fold

_AXES = {
    "lon": ("lon", "long", "longitude", "nav_lon", "degrees_east", "degree_east", "degrees_e", "degree_e", "degreese"),
    "lat": ("lat", "latitude", "nav_lat", "degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn"),
}
_YEAR = "days since 0000-01-01", "noleap"
_COUNTS = {"year": (12, 0), "quarter": (3, 1), "month": (1, 1)}
"""Dimensions that number their periods: the months in one, and the first number."""
_DAYS_OF_YEAR = {"dayofyear", "doy", "yday"}
_SEASONS = "JFMAMJJASONDJFMAMJJASOND"


def read_netcdf(name: str, settings: Environment, file: str, path: Path) -> Layers:
    with _opened(file, path) as dataset:
        variable = dataset[variable_among([*dataset.variables], name, settings, file)]
        if not np.issubdtype(variable.dtype, np.number):
            raise UserError(f"{file}: {variable.name} holds no numbers. Set environment.{name}.variable.")
        axes = [_axis(variable, role, file) for role in _AXES]
        across = [it for it in variable.dimensions if any(it in axis.dimensions for axis in axes)]
        lon, lat = (it.ravel() for it in np.broadcast_arrays(*(_spread(axis, across) for axis in axes)))
        if np.nanmax(np.abs(lat)) > 90.001 or np.nanmax(np.abs(lon)) > 720:
            raise UserError(f"{file}: its positions are not in degrees. Give it by longitude and latitude.")
        at = dict.fromkeys(across, slice(None)) | _levels(variable, name, settings, file)
        time, steps = _steps(variable, [it for it in variable.dimensions if it not in at], file)
        for dimension in (it for it in variable.dimensions if it not in (*at, time)):
            if len(dataset.dimensions[dimension]) > 1:
                first = dataset[dimension][0] if dimension in dataset.variables else 0
                raise UserError(
                    f"{file}: {variable.name} also varies with {dimension}. Say where to read it, as in "
                    f"`environment: {{{name}: {{file: ..., at: {{{dimension}: {first}}}}}}}`."
                )
            at[dimension] = 0
        placed = np.isfinite(lon + lat)
        places = wrap(lon[placed]) + 1j * lat[placed].clip(-90, 90)
        read = partial(_slice, file, path, variable.name, [at.get(it) for it in variable.dimensions], placed)
        return Layers(file, places, steps, read, _text(variable, "units"))


@contextmanager
def _opened(file: str, path: Path) -> Iterator[netCDF4.Dataset]:
    try:
        with netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            yield dataset
    except UserError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise UserError(f"{file} cannot be read as NetCDF ({cause}). Fetch it again, or give a table.") from None


def _slice(file: str, path: Path, name: str, index: list[Any], placed: np.ndarray, number: int) -> np.ndarray:
    """The file is opened anew, since a pattern may match more files than can be open at once."""
    with _opened(file, path) as dataset:
        return _values(dataset[name], tuple(number if it is None else it for it in index)).ravel()[placed]


def _values(variable: netCDF4.Variable, index: Any = ..., has_range: bool = True) -> np.ndarray:
    """Unpacked, and NaN where missing (CF 2.5.1 and 8.1).

    netCDF4 does the same for a file whose attributes have its variable's type. Many have not, and it then lets a
    missing -99.9 through, or takes a range in degrees for one in packed units.
    """
    raw, given = np.asarray(variable[index]), variable.__dict__
    stored, is_packed = raw.dtype, raw.dtype.kind != "f" and bool({"scale_factor", "add_offset"} & set(given))
    meant = np.dtype(f"u{stored.itemsize}") if _text(variable, "_Unsigned").lower() == "true" else stored

    def like_raw(attribute: Any) -> np.ndarray:
        is_cast = stored.kind == "f" or np.asarray(attribute).dtype.char == stored.char
        with np.errstate(over="ignore"):
            return np.asarray(attribute).astype(meant if is_cast else float).ravel()

    raw = raw.astype(meant)
    values = raw.astype(float) * float(given.get("scale_factor", 1)) + float(given.get("add_offset", 0))
    fills = [given[key] for key in ("_FillValue", "missing_value") if key in given]
    if stored.kind == "f" or ("_FillValue" not in given and stored.itemsize > 1):  # A byte has no default fill.
        fills.append(np.array(netCDF4.default_fillvals[stored.str[1:]], stored))
    missing = np.isin(raw, [it for fill in fills for it in like_raw(fill)])
    low, high = given.get("valid_range", (given.get("valid_min"), given.get("valid_max")))
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if has_range and limit is not None:
            is_unpacked = is_packed and np.asarray(limit).dtype.kind == "f"
            missing |= is_beyond(values, limit) if is_unpacked else is_beyond(raw, like_raw(limit)[0])
    return np.where(missing, np.nan, values)


def _text(holder: Any, attribute: str) -> str:
    return str(holder.__dict__.get(attribute, ""))


def _coordinates(dataset: netCDF4.Dataset, variable: netCDF4.Variable) -> list[netCDF4.Variable]:
    """Those that the variable names, then those of its dimensions, then any other that could be one."""
    names = dict.fromkeys([*_text(variable, "coordinates").split(), *variable.dimensions, *dataset.variables])
    found = (dataset[name] for name in names if name in dataset.variables and name != variable.name)
    return [it for it in found if set(it.dimensions) <= set(variable.dimensions)]


def _axis(variable: netCDF4.Variable, role: str, file: str) -> netCDF4.Variable:
    for axis in _coordinates(variable.group(), variable):
        if {it.casefold() for it in (axis.name, _text(axis, "standard_name"), _text(axis, "units"))} & {*_AXES[role]}:
            return axis
    raise UserError(
        f"{file}: {variable.name} has no coordinate `{role}` in degrees. It has {listing(variable.dimensions)}."
    )


def _spread(axis: netCDF4.Variable, dimensions: list[str]) -> np.ndarray:
    """With these dimensions in this order. A longitude from 0 to 360 often keeps a valid range that ends at 180."""
    order = [axis.dimensions.index(it) for it in dimensions if it in axis.dimensions]
    lacking = [n for n, it in enumerate(dimensions) if it not in axis.dimensions]
    return np.expand_dims(_values(axis, has_range=False).transpose(order), lacking)


def _levels(variable: netCDF4.Variable, name: str, settings: Environment, file: str) -> dict[str, Any]:
    dataset, chosen = variable.group(), {}
    for dimension, level in settings.at.items():
        axis = dataset.variables.get(dimension)
        if dimension not in variable.dimensions or (axis is not None and not np.issubdtype(axis.dtype, np.number)):
            raise UserError(
                f"environment.{name}.at: {dimension!r} is no numbered dimension of {listing(variable.dimensions)}."
            )
        levels = np.arange(len(dataset.dimensions[dimension])) if axis is None else _values(axis, has_range=False)
        chosen[dimension] = nearest = int(np.abs(levels - level).argmin())
        if not np.isclose(levels[nearest], level, rtol=1e-3):
            raise UserError(f"{file} has no {dimension} of {level:g}. The nearest is {levels[nearest]:.4g}.")
    return chosen


def _steps(variable: netCDF4.Variable, free: list[str], file: str) -> tuple[str | None, pl.DataFrame | None]:
    """Which of the `free` dimensions is time, and the variable's times. Either may be None."""
    dataset, named = variable.group(), (*_text(variable, "coordinates").split(), *variable.dimensions)
    axes = [it for it in _coordinates(dataset, variable) if it.ndim <= 1 and set(it.dimensions) <= set(free)]
    axes = [it for it in axes if it.name in named or it.name.casefold() == "time"]
    for axis in sorted(axes, key=lambda it: (-it.size, _text(it, "standard_name") == "forecast_reference_time")):
        if (steps := _dated(variable, axis, file)) is not None or (steps := _counted(axis, file)) is not None:
            return next(iter(axis.dimensions), None), steps
        if "time" in (axis.name.casefold(), _text(axis, "standard_name")) or _text(axis, "axis") == "T":
            raise UserError(
                f"{file}: the units of {axis.name} are {_text(axis, 'units')!r}, which give no dates. Set them to such "
                "as 'days since 1950-01-01', or name the dimension `month` or `year` if it counts those."
            )
    if month := next((it for it in free if it.casefold() == "month" and len(dataset.dimensions[it]) == 12), None):
        return month, _table(np.arange(12.0), np.arange(12.0)[:, None] + [0, 1], climatology=True)
    has_times = any(" since " in _text(it, "units") for it in dataset.variables.values())
    return None, None if has_times else _coverage(dataset)


def _dated(variable: netCDF4.Variable, axis: netCDF4.Variable, file: str) -> pl.DataFrame | None:
    if " since " not in (units := _text(axis, "units")).lower():
        return None
    calendar = _text(axis, "calendar") or _text(axis, "calendar_type") or "standard"
    known, named = variable.group().variables, _text(axis, "climatology") or _text(axis, "bounds")
    bounds = known.get(named or f"{axis.name}_bnds", known.get(f"{axis.name}_bounds"))

    def months(of: netCDF4.Variable) -> np.ndarray:
        values, own = _values(of, has_range=False), _text(of, "units")
        try:
            if not np.isfinite(values).all():
                raise ValueError("some are missing")
            return in_months(values, own if " since " in own else units, calendar)
        except (ValueError, OverflowError, TypeError) as error:
            raise UserError(f"{file}: the times in {of.name}, in {units!r}, cannot be read ({error}).") from None

    methods = _text(variable, "cell_methods")
    is_climatology = "over years" in methods or (bool(_text(axis, "climatology")) and "over days" not in methods)
    stamps = months(axis).ravel()
    if bounds is not None and bounds.size == 2 * axis.size and np.isfinite(_values(bounds, has_range=False)).all():
        return _table(stamps, np.sort(months(bounds).reshape(-1, 2)), is_climatology)
    return _table(stamps, None, is_climatology).with_columns(bounds_lost=bool(named))


def _counted(axis: netCDF4.Variable, file: str) -> pl.DataFrame | None:
    """An axis that numbers the years; or the quarters, months or days of any year; or names seasons, as DJF."""
    kinds = (axis.name.casefold(), _text(axis, "units").casefold().removesuffix("s"))
    if not np.issubdtype(axis.dtype, np.number):
        names = [str(it).upper() for it in np.ravel(axis[...])]
        if not all(len(it) > 1 and it in _SEASONS for it in names):
            return None
        seasons = np.array([[_SEASONS.index(it), _SEASONS.index(it) + len(it)] for it in names], float)
        return _table(seasons[:, 0], seasons, climatology=True)
    numbers = _values(axis, has_range=False).ravel()
    if {fold(it) for it in kinds} & _DAYS_OF_YEAR or (kinds[0] == "day" and len(numbers) in (365, 366)):
        days = np.minimum(numbers - (numbers.min() > 0), 364)
        return _table(in_months(days, *_YEAR), None, climatology=True)
    if not (kind := next((it for it in kinds if it in _COUNTS), None)):
        return None
    length, first = _COUNTS[kind]
    if kind != "year" and len(numbers) * length == 12 and 0 <= numbers.min() < 1:
        first = 0
    starts = np.round((numbers - first) * length, 2)
    if not (starts >= 0).all() or (kind != "year" and starts.max() >= 12):
        raise UserError(f"{file}: {axis.name} runs from {numbers.min():g} to {numbers.max():g}, which are no {kind}s.")
    spans = None if (numbers % 1).any() else starts[:, None] + [0, length]
    return _table(starts, spans, climatology=kind != "year")


def _coverage(dataset: netCDF4.Dataset) -> pl.DataFrame | None:
    """A satellite's map of one day or month may have its time only in the file's own attributes."""
    try:
        ends = [datetime.fromisoformat(_text(dataset, f"time_coverage_{end}")) for end in ("start", "end")]
    except ValueError:
        return None
    days = np.array([(it.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds() / 86_400 for it in ends])
    span = in_months(days, "days since 1970-01-01", "standard")
    return _table(span.mean(keepdims=True), span[None], climatology=False)


def _table(stamps: np.ndarray, spans: np.ndarray | None, climatology: bool) -> pl.DataFrame:
    """Each time of a file, with its bounds if it has any."""
    start, end = (np.full((len(stamps), 2), np.nan) if spans is None else spans).T
    times = pl.DataFrame({"stamp": stamps, "start": start, "end": end})
    return times.with_columns(climatology=climatology, bounds_lost=False)

"""The months that each time of a NetCDF file stands for, by the CF conventions.

Times are held as months since the start of year 0, with fractions, since every calendar has twelve months a year.
"""

import warnings

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError

_MONTHS_IN = {"month": 1, "year": 12}
_CALENDARS = {"360": "360_day", "365": "noleap", "no_leap": "noleap"}
_REAL_YEARS = (1901, 2199)
_SLIVER = 0.04
"""In months: just over a day. A satellite's last orbit of June ends in July, and is no value for July."""


def in_months(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Times in such `units` as "hours since 1950-01-01". A ValueError if they are not such."""
    import cftime

    unit, _, origin = units.strip().lower().partition(" since ")
    if (unit := unit.removesuffix("s").removeprefix("calendar_").removeprefix("common_")) in _MONTHS_IN:
        # CF's month is a twelfth of a mean year, but whoever counts in months means those of the calendar.
        origin += "-01" * (2 - origin.count("-"))
        return in_months(np.zeros(1), f"days since {origin.upper()}", calendar) + np.round(values * _MONTHS_IN[unit], 2)
    with warnings.catch_warnings(action="ignore"):  # CF frowns on year 0, which is how COARDS marks a climatology.
        calendar = _CALENDARS.get(calendar, calendar.lower())
        dates = cftime.num2date(values.ravel(), units.strip(), calendar, has_year_zero=True)
        months = [
            12 * it.year + it.month - 1 + (it.day - 1 + (it.hour + it.minute / 60) / 24) / it.daysinmonth
            for it in dates
        ]
    return np.reshape(months, values.shape)


def months_served(steps: pl.DataFrame, dated_at: str | None, place: str) -> pl.DataFrame:
    """For each `_slice` of `steps`, its `year` and `month`, and as `_weight` how much of that month it covers.

    A climatology has no year.
    """
    stamp, start, end = (steps[column].to_numpy() for column in ("stamp", "start", "end"))
    is_climatology = steps["climatology"].all() or _is_climatology(stamp, start, end)
    if is_climatology:
        # The bounds run from the season's start in the first year to its end in the last.
        length = np.round(end - start, 6) % 12
        stamp, start = stamp % 12, start % 12
        end = start + np.where((length == 0) & (np.ptp(stamp) < 1), 12, length)
    if (unbounded := ~(end > start)).any():
        is_lost = steps["bounds_lost"].any() and not is_climatology
        implied = _implied_bounds(stamp, dated_at, is_lost, place)
        start, end = np.where(unbounded, implied, (start, end))
    start, end = np.round(start, 6), np.round(end, 6)
    number, first, last = pl.col("number"), pl.col("start"), pl.col("end")
    months = (
        pl.DataFrame({"_slice": steps["_slice"], "start": start, "end": end})
        .with_columns(number=pl.int_ranges(first.floor().cast(pl.Int64), last.ceil().cast(pl.Int64)))
        .explode("number")
        .with_columns(_weight=pl.min_horizontal(last, number + 1) - pl.max_horizontal(first, number))
        .filter(pl.col("_weight") >= pl.min_horizontal(_SLIVER, (last - first) / 4))
        .select("_slice", "_weight", year=number // 12, month=number % 12 + 1)
    )
    return months.drop("year") if is_climatology else months


def _is_climatology(stamp: np.ndarray, start: np.ndarray, end: np.ndarray) -> bool:
    """An undeclared climatology has its dates in a dummy year, or its seasons all run over the same years."""
    in_dummy_year = np.ptp(stamp) < 12 and not _REAL_YEARS[0] <= stamp.min() // 12 <= _REAL_YEARS[1]
    return bool(in_dummy_year or ((end - start > 12.5).all() and np.ptp(start % 12) >= 1 and np.ptp(start) < 36))


def _implied_bounds(stamp: np.ndarray, dated_at: str | None, is_lost: bool, place: str) -> np.ndarray:
    """With no bounds, a date stands for its month, or for its quarter or year if the dates are that far apart."""
    if is_lost and dated_at is None and (stamp % 1 == 0).all():
        raise UserError(
            f"{place}: the file names bounds for its times but has lost them, and its dates are the first of a month. "
            "Add `dated_at: start` if 1 July is the date of July's mean, or `dated_at: end` if it is that of June's, "
            "as in many ocean models."
        )
    month = np.floor(stamp - 1e-6 if dated_at == "end" else stamp)
    gap = min(np.diff(np.unique(month)), default=1)
    length = 12 if gap >= 12 else 3 if gap >= 3 else 1
    return month // length * length + np.array([[0], [length]])

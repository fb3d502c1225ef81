"""Dates that were mistyped, or that stand for "not known"."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from cpueflow.core.frames import among
from cpueflow.data.screen.slips import Cause, Slip, first_of, mask

_FROM_TRIP = 250
"""Days. A year that is wrong by one moves a set further than this from the middle of its trip."""
_THIN = 0.1
"""The share of a usual year's rows below which a year may be made of slips alone."""
_A_CAREER = 30
"""Years. No one fleet's records have a longer gap."""
_FEW = 10


def mistyped_dates(rows: pl.DataFrame) -> Iterator[Slip]:
    wrong = _outside_trip(rows) | _placeholders(rows)
    if "date" in rows:  # A year that is mapped beside the date may be a fishing year, and so differ by one.
        wrong |= mask(rows, (pl.col("year") - pl.col("date").dt.year()).abs() > 1)
    if not wrong.all():
        table = rows.select("year", day=_day(rows), source=next(iter(first_of(rows, "vessel", "fleet")), 0))
        wrong |= mask(rows, _in_stray_year(table.filter(~wrong), _day(rows)))
    yield Slip(Cause.DATE, wrong)


def _day(rows: pl.DataFrame) -> pl.Expr:
    """Days since 1970, to the start of the month or the year where no more is known."""
    if "date" in rows:
        return pl.col("date").cast(pl.Int32)
    month = pl.col("month").cast(pl.Int32).fill_null(1) if "month" in rows else 1
    return (pl.col("year") - 1970) * 365.25 + (month - 1) * 30.4


def _outside_trip(rows: pl.DataFrame) -> np.ndarray:
    if "trip" not in rows:
        return np.zeros(len(rows), dtype=bool)
    trip = [*first_of(rows, "vessel"), "trip"]
    # Without dates, a trip over the new year is itself a year long.
    far = _FROM_TRIP if "date" in rows else 2 * _FROM_TRIP
    table = rows.select(*trip, away=(_day(rows) - _day(rows).median().over(trip)).abs())
    away = pl.col("away")
    trips = table.drop_nulls("trip").group_by(trip).agg(split=away.max() > far, core=(away < far / 2).mean())
    if 4 * trips["split"].sum() > len(trips):  # The names of trips start again each year.
        return np.zeros(len(rows), dtype=bool)
    return among(table, trips.filter("split", pl.col("core") > 0.6).select(trip)) & mask(table, away > far)


def _placeholders(rows: pl.DataFrame) -> np.ndarray:
    """A first of January with many times the rows of any other day."""
    if "date" in rows and len(days := rows["date"].drop_nulls().value_counts().top_k(2, by="count")) == 2:
        (day, most), (_, next_most) = days.sort("count", descending=True).rows()
        if (day.month, day.day) == (1, 1) and most >= max(_FEW, 5 * next_most):
            return mask(rows, pl.col("date") == day)
    return np.zeros(len(rows), dtype=bool)


def _in_stray_year(table: pl.DataFrame, day: pl.Expr) -> pl.Expr:
    """Dates in the future, and years that are decades from the series, or cut off from it and nearly empty."""
    usual = table.select(pl.len().over("year").median()).item()
    table = table.with_columns(regular=pl.len().over("year") >= _THIN * usual).with_columns(
        pl.col("regular").any().over("source")
    )
    years = table.group_by("year").agg(
        pl.len(), pl.mean("regular"), sources=pl.n_unique("source"), first=pl.min("day"), last=pl.max("day")
    )
    now, step = date.today(), pl.col("year").diff().fill_null(1)
    today = (now - date(1970, 1, 1)).days
    years = years.sort("year").with_columns(spell=(step > step.median()).cum_sum(), era=(step > _A_CAREER).cum_sum())
    # A small early fishery has vessels of its own, or lasts some years.
    thin = (pl.max("len").over("spell") < _THIN * usual) & (
        ((pl.col("regular") > 0.5) & (pl.len().over("spell") <= 2)) | (pl.sum("len").over("spell") < _FEW)
    )
    remote = pl.sum("len").over("era") < pl.sum("len") / 3
    unborn = (pl.min("year").over("spell") > now.year) & (pl.min("year") <= now.year)
    # A few rows next to the first or last year are slips unless they run on from it, as a trip over the new year does.
    first, last = pl.col("first"), pl.col("last")
    gap = pl.min_horizontal(first - last.shift(1), first.shift(-1) - last)
    at_an_end = (pl.col("year") == pl.min("year")) | (pl.col("year") == pl.max("year"))
    beside = pl.max_horizontal(pl.col("len").shift(1), pl.col("len").shift(-1))
    is_slight = (pl.col("len") < _FEW) | ((pl.col("sources") == 1) & (pl.median("sources") >= _FEW))
    fringe = at_an_end & is_slight & (pl.col("len") <= _THIN * beside) & (gap > 60)
    stray = years.filter(thin | remote | unborn).vstack(years.filter(~(thin | remote | unborn)).filter(fringe))
    to_come = table.filter(pl.col("day") > today + 1).height
    return pl.col("year").is_in(stray["year"].implode()) | ((day > today + 1) & (to_come < usual / 2))

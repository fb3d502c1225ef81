"""Fishing years, and the quarters or months that are numbered on through them."""

from collections.abc import Collection

import polars as pl

from cpueflow.config.modelling import PER_YEAR, STEP, Step
from cpueflow.core.errors import UserError, listing
from cpueflow.core.frames import joined
from cpueflow.data.read.numbers import require_within

_SPANS = {"year": (1, 9999), "quarter": (1, 4), "month": (1, 12), STEP: (-999_999, 999_999)}


def in_fishing_years(table: pl.DataFrame, start: int, name: str) -> pl.DataFrame:
    """With `year` and `quarter` counted from the month `start`. `month` stays that of the calendar.

    A table with nothing finer than the year is taken to be in fishing years already.
    """
    if start == 1 or not {"month", "quarter"} & set(table.columns):
        return table
    if "month" not in table and start % 3 != 1:
        raise UserError(f"{name}: its quarters straddle a year that starts in month {start}. Give it by month.")
    month = (pl.col("month") if "month" in table else 3 * pl.col("quarter") - 2).cast(pl.Int32)
    changed = {"quarter": ((month - start) % 12 // 3 + 1).cast(pl.Int8)}
    if "year" in table:
        year = pl.col("date").dt.year() if table.schema.get("date") == pl.Date else pl.col("year")
        changed["year"] = (year - (month < start).cast(pl.Int32)).cast(table.schema["year"])
    return table.with_columns(**changed)


def period(step: str, start: int) -> pl.Expr:
    """A row's quarter or month, counted from the start of the fishing year."""
    if step == "year":
        return pl.lit(1, pl.Int64)
    return pl.col("quarter").cast(pl.Int64) if step == "quarter" else (pl.col("month").cast(pl.Int64) - start) % 12 + 1


def shown_period(step: str, start: int) -> pl.Expr:
    """The column `period` of indices.csv, which is empty in a yearly index."""
    return pl.lit(None, pl.Int64) if step == "year" else period(step, start)


def running(step: str, start: int) -> pl.Expr:
    """4 × year + quarter − 1, or the like in months."""
    return pl.col("year").cast(pl.Int64) * PER_YEAR[step] + period(step, start) - 1


def refined(times: pl.DataFrame, step: str, start: int) -> pl.DataFrame:
    """Each of these times, repeated for the quarters or months in it. One that is as fine already stays as it is."""
    if step == "year" or step in times:
        return times
    number = pl.int_range(12, dtype=pl.Int64)
    months = pl.select(quarter=number // 3 + 1, month=(number + start - 1) % 12 + 1)
    periods = months if step == "month" else months.select("quarter").unique(maintain_order=True)
    return joined(times, periods)


def every_period(rows: pl.DataFrame, step: str, start: int) -> pl.DataFrame:
    """The year, quarter and month, as far as `step`, of all periods from the rows' first to their last."""
    years, number = rows.select(year=pl.int_range(pl.min("year"), pl.max("year") + 1)), running(step, start)
    return refined(years, step, start).filter(number.is_between(*rows.select(a=number.min(), b=number.max()).row(0)))


def finest(columns: Collection[str]) -> str:
    return next((step for step in ("month", "quarter") if step in columns), "year")


def read_times(table: pl.DataFrame, start: int, name: str) -> tuple[pl.DataFrame, list[str]]:
    """A user's table with its columns of time as whole numbers, in fishing years; and their names."""
    spelt = {column: key for column in table.columns if (key := column.strip().casefold()) in _SPANS}
    if len(set(spelt.values())) < len(spelt):
        raise UserError(f"{name}: two of the columns {listing(spelt)} hold the same thing. Remove one.")
    table = table.rename(spelt)
    for column in spelt.values():
        low, high = _SPANS[column]
        values = require_within(table[column], low, high, name, f"whole numbers from {low:,} to {high:,}", whole=True)
        table = table.with_columns(values.cast(pl.Int64))
    if "month" in table:
        table = table.with_columns(quarter=(pl.col("month") + 2) // 3)
    times = [column for column in _SPANS if column in table]
    return in_fishing_years(table, start, name).cast(dict.fromkeys(times, pl.Int64)), times


def with_steps(rows: pl.DataFrame, step: Step, start: int) -> pl.DataFrame:
    """With the column `step`, if the index is finer than a year. The user's own column of that name is kept."""
    if step == "year":
        return rows
    if step == "month":  # A trip's commonest month need not lie in its commonest quarter.
        rows = rows.with_columns(pl.col("quarter").drop_nulls().mode().min().over("month"))
    number = running(step, start)
    if STEP not in rows:
        return rows.with_columns(number.alias(STEP))
    pairs = rows.select(STEP, _number=number).drop_nulls().unique()
    if not pairs.height == pairs[STEP].n_unique() == pairs["_number"].n_unique():
        raise UserError(
            f"covariates.{STEP}: an index by {step} needs that name for the number of each {step}, and this column "
            f"does not have one value for each. Leave it out, or give it another name, as in `own_step: {STEP}`."
        )
    return rows.with_columns(pl.when(number.is_not_null()).then(STEP))

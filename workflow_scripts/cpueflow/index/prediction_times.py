"""The times at which a grid is predicted. An index's year, quarter or month is the mean over its own."""

from collections.abc import Collection

import polars as pl

from cpueflow.config.modelling import PER_YEAR, STEP, Index
from cpueflow.core.frames import among
from cpueflow.data.calendar import every_period, finest, refined, running
from cpueflow.index.fitted import time_columns
from cpueflow.index.places import Places
from cpueflow.model.model import Model


def prediction_times(
    model: Model, rows: pl.DataFrame, settings: Index, places: Places, used: Collection[str]
) -> pl.DataFrame:
    """With every column of time that the model or the grid needs. `_fished` marks the times that have rows."""
    own, start, keys = model.spec.time or "year", settings.year_start, time_columns(model, settings)
    has_steps = settings.step != "year"
    if has_steps:
        table = _numbered(every_period(rows, settings.step, start), rows, settings)
    elif keys == ["year"] and own == "year":
        table = pl.DataFrame({"year": model.years}, schema={"year": pl.Int64})
    else:
        table = rows.select(keys).unique().sort(keys).cast(pl.Int64)
    table = table.with_columns(_fished=among(table, rows.select(keys)))
    # A term in month must follow the months of each quarter, and so must a habitat that changes by month.
    step = finest([*places.time_columns, *(used if has_steps else ())])
    if PER_YEAR[step] > PER_YEAR[finest(keys)]:
        table = refined(table, step, start)
        if seasons := [name for name in ("quarter", "month") if name in table and name in rows]:
            table = table.join(rows.select(seasons).unique(), seasons, "semi", maintain_order="left")
    if lacking := [name for name in dict.fromkeys([own, *places.time_columns]) if name not in table]:
        shared = [name for name in table.columns if name in rows]
        table = table.join(rows.select(*shared, *lacking).unique(), shared).sort(*shared, *lacking)
    if places.times is not None:
        table = table.with_columns(pl.col(places.time_columns).cast(pl.Int64))
        table = table.join(places.times, places.time_columns, "semi", maintain_order="left")
    return table


def index_keys(times: pl.DataFrame, keys: list[str], rows: pl.DataFrame, places: Places) -> list[str]:
    """A year that the grid has only in part must be adjusted for season, which needs each season's own value."""
    seasons = [name for name in ("quarter", "month") if name in times and name in rows]
    if keys != ["year"] or not seasons or places.times is None:
        return keys
    is_even = times.unique(["year", *seasons])["year"].unique_counts().n_unique() == 1
    return keys if is_even else ["year", *seasons]


def _numbered(periods: pl.DataFrame, rows: pl.DataFrame, settings: Index) -> pl.DataFrame:
    """With the rows' `step`. The user's own numbers run on through a gap if they go up by one a period."""
    number = running(settings.step, settings.year_start)
    known = rows.select(STEP, _number=number).unique()
    if known.schema[STEP].is_numeric() and (shift := (known[STEP] - known["_number"]).unique()).len() == 1:
        return periods.with_columns((number + shift[0]).cast(known.schema[STEP]).alias(STEP))
    return periods.with_columns(_number=number).join(known, "_number", maintain_order="left").drop("_number")

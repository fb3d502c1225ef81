"""Earlier indices from a user's file: a long table with year, name and index, or JABBA's wide one."""

from pathlib import Path

import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.data.read.formats import read_frame

_LAYOUTS = "Give the columns year, index and (for several series) name; or year and one column for each series."
# Beside one `index`, these describe it. In a wide table they would be drawn as series.
_NOT_SERIES = {"se", "se_log", "cv", "lower", "upper", "n", "season", "month", "fleet"}


def read_indices(path: Path, name: str) -> dict[str, pl.DataFrame]:
    """Each series as year and index."""
    table = read_frame(path, name, needed=("year", "index", "cpue", "obs", "name", "series", "fleet"))
    columns = {column.strip().casefold(): column for column in table.columns}
    if "year" not in columns:
        raise UserError(f"{name}: earlier_indices has no column `year`, only {listing(table.columns)}. {_LAYOUTS}")
    if value := next((columns[key] for key in ("index", "cpue", "obs") if key in columns), None):
        label = next((pl.col(columns[key]) for key in ("name", "series", "fleet") if key in columns), None)
        names = pl.lit(Path(name).stem) if label is None else label.cast(pl.String)
        long = table.select(name=names, year=columns["year"], index=value)
    elif len(columns) == 1 or _NOT_SERIES & set(columns):
        raise UserError(f"{name}: it is not clear which of {listing(table.columns)} is the index. {_LAYOUTS}")
    else:
        table = read_frame(path, name, needed=table.columns)
        long = pl.concat(
            table.select(name=pl.lit(column), year=columns["year"], index=pl.col(column).cast(pl.String))
            for column in table.columns
            if column != columns["year"]
        )
    long = long.drop_nulls("index")
    year, index = (pl.col(column).cast(pl.Float64, strict=False) for column in ("year", "index"))
    sound = (year % 1 == 0) & index.is_finite() & (index >= 0) & pl.col("name").is_not_null()
    if (bad := long.filter(~sound.fill_null(False))).height:
        series, when, value = bad.row(0)
        raise UserError(
            f"{name}: the series {series!r} has the year {when!r} and the index {value!r}. "
            "Each row needs a name, a whole year and an index of zero or more; leave a missing index blank."
        )
    long = long.with_columns(year.cast(pl.Int64), index)
    if (repeated := long.filter(pl.struct("name", "year").is_duplicated())).height:
        series, when, _ = repeated.row(0)
        raise UserError(
            f"{name}: the series {series!r} has several rows for {when}. Keep one a year, or name them apart."
        )
    if long.is_empty():
        raise UserError(f"{name}: there is no index in it. {_LAYOUTS}")
    return {str(key): rows.select("year", "index") for (key,), rows in long.group_by("name", maintain_order=True)}

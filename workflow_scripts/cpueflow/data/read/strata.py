"""What the commissions' files have in common: grid cells, periods, and catches in two units."""

import polars as pl

from cpueflow.config.reading import Source
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.numbers import read_numbers
from cpueflow.data.read.table import FileTable
from cpueflow.data.read.text import as_text, by_distinct

NOT_HOOKS = "effort not in hooks"
OTHER_UNIT = "catch reported only in another unit"


def numbers(table: FileTable, column: str, source: Source) -> pl.Series:
    return read_numbers(table, column, source.reading)


def codes(table: FileTable, column: str) -> pl.Series:
    """In capitals, and empty where missing."""
    return by_distinct(table[column].cast(pl.String), as_text).str.to_uppercase().fill_null("")


def periods(first: pl.Series, last: pl.Series) -> dict[str, pl.Series]:
    """The month and the quarter of strata that run from one month to another, where they lie within one."""
    quarter = (first + 2) // 3
    return {
        "month": first.set(first.ne_missing(last), None),
        "quarter": quarter.set(quarter.ne_missing((last + 2) // 3), None),
    }


def grid_centres(table: FileTable, size: pl.Series, quadrant: pl.Series, lat: pl.Series, lon: pl.Series) -> FileTable:
    """With the centres of cells given by their size ("5x10": latitude first) and unsigned corner nearest 0,0."""
    height, width = (size.str.extract(r"^(\d+)x(\d+)$", group).cast(pl.Float64) for group in (1, 2))
    north = quadrant.replace_strict({1: 1, 2: -1, 3: -1, 4: 1}, default=None)
    east = quadrant.replace_strict({1: 1, 2: 1, 3: -1, 4: -1}, default=None)
    table = table.setting_aside(height.is_null() | north.is_null(), "an area that is not a grid cell")
    return table.adding({"lat": north * (lat + height / 2), "lon": east * (lon + width / 2)})


def without_false_zeros(table: FileTable, catch: pl.Series, other_unit: pl.Series, keep_strays: bool) -> FileTable:
    """Set aside zeros that stand beside a catch in the other unit.

    Where a flag used only the other unit for a year, all its rows go: to keep its true zeros would bias the index.
    """
    false = (catch.fill_null(0) == 0) & (other_unit.fill_null(0) > 0)
    frame = pl.DataFrame({"false": false, "caught": catch.fill_null(0) > 0, "year": table["year"]})
    frame = frame.with_columns(flag=codes(table, "flag") if table.has("flag") else pl.lit(""))
    whole_year = frame.select((pl.col("false").any() & ~pl.col("caught").any()).over("flag", "year")).to_series()
    table = table.setting_aside(whole_year, OTHER_UNIT)
    if not keep_strays:
        return table.setting_aside(false, OTHER_UNIT)
    if (strays := false & ~whole_year).any():
        tell(Kind.STRAY_ZEROS, count=strays.sum(), place=table.place(strays.arg_max() or 0))
    return table

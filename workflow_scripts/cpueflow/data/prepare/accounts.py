"""The account of every row: what removed it, in which year, with how much effort and catch."""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from cpueflow.confidentiality.identities import OWNERS, identities, nameable
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell

KEPT = "kept"
SETS = "_sets"
"""In rows that are trips, how many of the rows read each one sums."""


def tally(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    """One line a year for these rows. Sums are over sorted values, so that the order of rows cannot show."""

    def total(column: str) -> pl.Expr:
        values = pl.col(column).cast(pl.Float64)
        return values.filter(values.is_finite()).sort().sum() if column in rows else pl.lit(None, pl.Float64)

    lines = rows.group_by(pl.col("year").cast(pl.Int32)).agg(
        rows=(pl.col(SETS).sum() if SETS in rows else pl.len()).cast(pl.Int64),
        effort=total("effort"),
        catch=total("catch"),
        vessels=(pl.col("vessel").drop_nulls().n_unique() if "vessel" in rows else pl.lit(None)).cast(pl.Int64),
    )
    return lines.select(pl.lit(name).alias("filter"), pl.all()).sort("year", nulls_last=True)


class Ledger:
    """Rows on their way through the filters. The only way to lose one is `keep`, which counts it."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self.rows = rows.clone()
        self.removed = tally(rows.clear(), "")

    def keep(self, name: str, wanted: pl.Series | pl.Expr, remedy: str, whole_years: bool = False) -> int:
        """Remove the rows that are not `wanted`, and say how many. Only a filter on `whole_years` may empty one."""
        mask = self.rows.select(wanted).to_series().fill_null(False)
        if mask.all():
            return 0
        if not mask.any():
            raise UserError(f"The filter '{name}' removes all {len(mask):,} rows that reach it. {remedy}")
        counted = [column for column in ("year", "effort", "catch", "vessel", SETS) if column in self.rows]
        self.removed = self.removed.vstack(lines := tally(self.rows.select(counted).filter(~mask), name))
        # Column by column, so that ten million rows are not held once more.
        self.rows = pl.DataFrame([self.rows.drop_in_place(column).filter(mask) for column in self.rows.columns])
        lost = sorted(set(lines["year"]) - set(self.rows["year"].unique()))
        if lost and not whole_years:
            tell(Kind.FILTER_EMPTIES_YEARS, name=name, years=lost)
        return len(mask) - len(self.rows)


@dataclass(frozen=True)
class Levels:
    """A column's distinct values, and what a shared notice may say of them."""

    values: pl.Series
    nameable: pl.Series
    identify: bool


def levels_of(rows: pl.DataFrame, also: Collection[str] = ()) -> dict[str, Levels]:
    """The levels of each factor, and of the columns in `also`."""
    levels = {}
    for column in (column for column in rows if _is_factor(column) or column.name in also):
        values = column.drop_nulls().unique()
        shown = nameable(values.to_frame(), rows).to_series()
        levels[column.name] = Levels(values, shown, bool(identities(rows, [column.name])))
    return levels


def _is_factor(column: pl.Series) -> bool:
    is_text = column.dtype in (pl.String, pl.Categorical)
    return (is_text and column.name != "set") or column.name in ("month", "quarter")


def note_lost_levels(before: dict[str, Levels], after: pl.DataFrame) -> None:
    """Say which levels of each factor no row has any longer. Only the console names those that are confidential."""
    for column, levels in before.items():
        values = levels.values
        if not _is_factor(values) or not len(lost := values.filter(~values.is_in(after[column].unique().implode()))):
            continue
        if levels.identify:
            noun = f"{column}s" if column in OWNERS else f"levels of {column}"
            detail = "" if column in OWNERS else f"They are {listing(lost.sort())}."
            tell(Kind.IDENTITIES_LOST, count=len(lost), total=len(values), noun=noun, detail=detail)
            continue
        shown = lost.is_in(levels.nameable.implode())
        tell(Kind.LEVELS_LOST, column=column, levels=sorted(lost.filter(shown)), secret=sorted(lost.filter(~shown)))


def warn_of_absent(place: str, absent: list[str], identify: bool) -> None:
    """A setting lists values that no row has. A misspelt name still gives a vessel away."""
    tell(Kind.VALUES_ABSENT, place=place, levels=[] if identify else absent, secret=absent if identify else [])

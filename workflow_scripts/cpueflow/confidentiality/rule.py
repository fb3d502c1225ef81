"""The three-vessel rule. Every figure and table that is made from rows is summed up here first."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from cpueflow.confidentiality.identities import ENOUGH_VESSELS, LEAST_VESSELS, identities


@dataclass(frozen=True)
class Rule:
    confidential: bool
    has_vessels: bool
    secret: tuple[str, ...] = ()
    """The columns that identify a vessel or a trip, unless the data are public."""

    @classmethod
    def of(cls, rows: pl.DataFrame, confidential: bool) -> "Rule":
        # Where vessels cannot be counted, any cell of a map may be one vessel's.
        secret = (*identities(rows), *(() if "vessel" in rows else ("lon", "lat")))
        return cls(confidential, "vessel" in rows, secret if confidential else ())

    @property
    def applies(self) -> bool:
        return self.confidential and self.has_vessels

    @property
    def statement(self) -> str:
        if not self.confidential:
            return "The data are public, so nothing is hidden."
        if not self.has_vessels:
            return (
                "The three-vessel rule could not be applied, because the records name no vessel, so they are "
                "not shown on maps."
            )
        return (
            "No vessel is named. Map cells, table cells and plotted points that rest on fewer than three vessels are "
            "left blank, in the saved figure data too. The standardised index is given for every year."
        )

    @property
    def enough(self) -> pl.Expr:
        """Whether a group of rows may be shown."""
        return ENOUGH_VESSELS if self.applies else pl.lit(True)

    def hides(self, columns: Iterable[str]) -> bool:
        """Whether any of these columns has values that may never be shown."""
        return not set(columns).isdisjoint(self.secret)

    def summarise(self, rows: pl.DataFrame, by: Sequence[str], /, *values: pl.Expr, **named: pl.Expr) -> pl.DataFrame:
        """One row for each group that may be shown. The others leave no trace, not even their names.

        A year of one or two vessels has no part in any sum, or it would be the total less the other years.
        """
        if self.applies and "year" in rows and (thin := self.thin(rows, "year")):
            rows = rows.filter(~pl.col("year").is_in(thin).fill_null(False))
        groups = rows.drop_nulls(by).group_by(by).agg(*values, **named).sort(by)
        if self.hides(by):
            return groups.clear()
        if not self.applies:
            return groups
        times = [name for name in ("year", "period") if name in by]
        totals = [times, [name for name in by if name not in times[:1]]] if times else [[]]
        return groups.join(summable(rows, by, totals), on=list(by), how="semi", maintain_order="left")

    def nameable(self, rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
        """The groups that may be named, and for which the model's output may be shown."""
        groups = rows.drop_nulls(by).group_by(by).agg(_shown=self.enough & (not self.hides(by)))
        return groups.filter("_shown").drop("_shown").sort(by)

    def restrict(self, table: pl.DataFrame, rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
        """The part of a table of model output whose groups have enough vessels in the rows."""
        if not self.applies:
            return table
        shown = self.nameable(rows, by)
        return table.join(shown.cast({name: table.schema[name] for name in by}), by, "semi", maintain_order="left")

    def thin(self, rows: pl.DataFrame, column: str) -> list:
        """The values of a column that have too few vessels."""
        return sorted(set(rows[column].drop_nulls().unique()) - set(self.nameable(rows, [column])[column]))


def summable(rows: pl.DataFrame, by: Sequence[str], totals: Sequence[Sequence[str]]) -> pl.DataFrame:
    """The groups whose sums may be shown, beside the `totals` by each of these sets of columns.

    A total less the groups shown is the sum of those left out. Where that has under three vessels, the smallest of the
    others is left out too.
    """
    some = pl.col("vessel").drop_nulls().unique().head(LEAST_VESSELS)
    groups = rows.drop_nulls(by).group_by(by).agg(_some=some, _rows=pl.len()).sort("_rows", *by)
    groups = groups.with_columns(_shown=pl.col("_some").list.len() >= LEAST_VESSELS, _all=0)
    shown, count = pl.col("_shown"), groups.height
    left_out = pl.col("_some").filter(~shown).explode().drop_nulls().n_unique()
    while count != (count := int(groups["_shown"].sum())):  # Leaving one out may expose another total.
        for total in (["_all", *total] for total in totals):
            is_telling = ((~shown).any() & (left_out < LEAST_VESSELS)).over(total)
            groups = groups.with_columns(shown & ~(is_telling & (shown.cum_sum().over(total) == 1)))
    return groups.filter(shown).select(by)


def ranked_groups(rows: pl.DataFrame, column: str, score: pl.Expr, most: int = 8) -> pl.Series:
    """For each row, its level's group when the levels are ranked by a score: 1 holds the lowest.

    This is how vessels and trips are shown without being named. Groups hold at least three levels, and six where
    there are enough, so that most keep three vessels in any one year.
    """
    levels = rows.drop_nulls(column).group_by(column).agg(_score=score).sort("_score", column)
    groups = max(1 + (levels.height >= 2 * LEAST_VESSELS), min(most, levels.height // (2 * LEAST_VESSELS)))
    ranked = levels.select(column, _group=pl.int_range(pl.len()) * groups // pl.len() + 1)
    return rows.select(column).join(ranked, on=column, how="left", maintain_order="left")["_group"]

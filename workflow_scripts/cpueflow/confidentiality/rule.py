"""The three-vessel rule. Every figure and table that is made from rows is summed up here first."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from cpueflow.confidentiality.identities import LEAST_VESSELS, enough_vessels, identities


@dataclass(frozen=True)
class Rule:
    confidential: bool
    has_vessels: bool
    secret: tuple[str, ...] = ()
    """The columns that identify a vessel or a trip, unless the data are public."""

    @classmethod
    def of(cls, rows: pl.DataFrame, confidential: bool) -> "Rule":
        return cls(confidential, "vessel" in rows, tuple(identities(rows)) if confidential else ())

    @property
    def applies(self) -> bool:
        return self.confidential and self.has_vessels

    @property
    def statement(self) -> str:
        if not self.confidential:
            return "The data are marked as public (confidential: false), so nothing is withheld."
        if not self.has_vessels:
            return (
                "The three-vessel rule could not be applied, because no vessel column is mapped. "
                "Check the maps and tables before sharing them."
            )
        return (
            "No vessel is named. Map cells, table cells and plotted points that rest on fewer than three vessels are "
            "left blank, in the saved figure data too. The yearly index is exempt."
        )

    @property
    def enough(self) -> pl.Expr:
        """Whether a group of rows may be shown."""
        return enough_vessels() if self.applies else pl.lit(True)

    def hides(self, columns: Iterable[str]) -> bool:
        """Whether any of these columns has values that may never be shown."""
        return not set(columns).isdisjoint(self.secret)

    def summarise(self, rows: pl.DataFrame, by: Sequence[str], /, *values: pl.Expr, **named: pl.Expr) -> pl.DataFrame:
        """One row for each group that may be shown. The others leave no trace, not even their names."""
        groups = rows.drop_nulls(by).group_by(by).agg(*values, **named, _shown=self.enough & (not self.hides(by)))
        return groups.filter("_shown").drop("_shown").sort(by)

    def restrict(self, table: pl.DataFrame, rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
        """The part of a table of model output whose groups have enough vessels in the rows."""
        if not self.applies:
            return table
        shown = self.summarise(rows, by).cast({name: table.schema[name] for name in by})
        return table.join(shown, on=list(by), how="semi", maintain_order="left")

    def thin(self, rows: pl.DataFrame, column: str) -> list:
        """The values of a column that have too few vessels."""
        return sorted(set(rows[column].drop_nulls()) - set(self.summarise(rows, [column])[column]))

    def blank(self, table: pl.DataFrame, values: Sequence[str]) -> pl.DataFrame:
        """Empty the values of a table that comes with its own count of `vessels`. A cell with none hides nothing."""
        if self.applies:
            thin = pl.col("vessels").is_between(1, LEAST_VESSELS - 1).fill_null(True)
            table = table.with_columns(pl.when(~thin).then(pl.col(name)) for name in values)
        return table.drop("vessels", strict=False)


def ranked_groups(rows: pl.DataFrame, column: str, score: pl.Expr, most: int = 8) -> pl.Series:
    """For each row, its level's group when the levels are ranked by a score: 1 holds the lowest.

    This is how vessels and trips are shown without being named. Groups hold at least three levels, and six where
    there are enough, so that most keep three vessels in any one year.
    """
    levels = rows.drop_nulls(column).group_by(column).agg(_score=score).sort("_score", column)
    groups = max(1 + (levels.height >= 2 * LEAST_VESSELS), min(most, levels.height // (2 * LEAST_VESSELS)))
    ranked = levels.select(column, _group=pl.int_range(pl.len()) * groups // pl.len() + 1)
    return rows.select(column).join(ranked, on=column, how="left", maintain_order="left")["_group"]

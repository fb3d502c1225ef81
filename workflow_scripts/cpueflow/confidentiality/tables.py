"""The result tables as they may be shared: with gaps where an observed sum rests on fewer than three vessels.

The index's tables hold text, so that each number is passed on just as it was written.
"""

from collections.abc import Mapping

import polars as pl

from cpueflow.confidentiality.identities import LEAST_VESSELS

OF_INDEX = ("n", "nominal", "nominal_cpue")
OF_FILTERS = ("rows", "effort", "catch", "vessels")
"""The columns that are summed from the records. The standardised index is an estimate, and is never blank."""


def index_with_gaps(table: pl.DataFrame, shown: pl.DataFrame, span: tuple[int, int] | None) -> pl.DataFrame:
    """`shown` has the times, and regions, whose sums may be given.

    The nominal index is scaled anew, since a mean of 1 over all its times would give away the one that is blank.
    """
    keys = shown.cast(pl.String).with_columns(_shown=True)
    marked = table.join(keys, shown.columns, "left", nulls_equal=True, maintain_order="left")
    is_hidden = pl.col("_shown").is_null() & (pl.col("n") != "0")
    if not marked.select(is_hidden.any()).item():
        return table
    table = marked.with_columns(pl.when(~is_hidden).then(pl.col(OF_INDEX))).drop("_shown")
    nominal, counts = pl.col("nominal").cast(pl.Float64), pl.col("year").cast(pl.Int64).is_between(*span or (0, 9999))
    mean = pl.coalesce(nominal.filter(counts).mean(), nominal.mean())
    scaled = nominal / (mean.over("region") if "region" in table else mean)
    return table.with_columns(scaled.fill_nan(None).round_sig_figs(12).cast(pl.String))


def telling_years(runs: Mapping[str, pl.DataFrame]) -> dict[str, list[int]]:
    """For each run, the years in which it differs from an earlier one by the rows of one or two vessels.

    Each table sums a run's rows by year, vessel and whatever else. The difference of two runs' sums would be theirs.
    """
    found: dict[str, list[int]] = {}
    for name, own in runs.items():
        years: set[int] = set()
        for other in (runs[earlier] for earlier in found):
            shared = [column for column in own.columns if column in other]
            both = pl.concat([own[shared], other[shared]], how="vertical_relaxed")
            changed = both.filter(both.is_unique()).group_by("year").agg(pl.col("vessel").drop_nulls().n_unique())
            years |= set(changed.filter(pl.col("vessel") < LEAST_VESSELS)["year"])
        found[name] = sorted(years)
    return found


def filters_with_gaps(accounts: pl.DataFrame) -> pl.DataFrame:
    return accounts.with_columns(pl.when(pl.col("vessels") >= LEAST_VESSELS).then(pl.col(OF_FILTERS)))


def without_sums(table: pl.DataFrame) -> pl.DataFrame:
    """For a table whose vessels cannot be counted."""
    return table.with_columns(pl.lit(None, pl.String).alias(name) for name in (*OF_INDEX, *OF_FILTERS) if name in table)

"""Naming a factor's levels in notices, which the shared report prints as they are."""

import polars as pl

from cpueflow.errors import listing

IDENTITIES = ("vessel", "trip")
"""Columns whose values name somebody."""
LEAST_VESSELS = 3
_MOST_NAMED = 40


def nameable(levels: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The levels that are no vessel or trip, less those that only one or two vessels fished."""
    if set(IDENTITIES) & set(levels.columns):
        return levels.clear()
    if "vessel" not in rows.columns:
        return levels
    fished = rows.group_by(levels.columns).agg(_vessels=pl.col("vessel").drop_nulls().n_unique())
    thin = fished.filter(pl.col("_vessels") < LEAST_VESSELS)
    return levels.join(thin, on=levels.columns, how="anti", maintain_order="left")


def level_names(levels: pl.DataFrame, rows: pl.DataFrame, confidential: bool) -> str:
    """The levels as a list in a sentence. Those that must stay confidential are counted."""
    shown = nameable(levels, rows) if confidential else levels
    names = [listing((" × ".join(map(str, level)) for level in shown.rows()), _MOST_NAMED)] if shown.height else []
    if hidden := levels.height - shown.height:
        names.append(f"{hidden} with under three vessels (confidential: false names them)")
    return ", and ".join(names)

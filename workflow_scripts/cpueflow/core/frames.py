"""Matching and crossing the rows of tables, in their order."""

from functools import reduce

import numpy as np
import polars as pl


def positions(rows: pl.DataFrame, levels: pl.DataFrame) -> np.ndarray:
    """Where each row stands in `levels`, whose columns are some of the rows'; −1 if it is not there."""
    keys, numbered = levels.columns, levels.with_columns(_position=pl.int_range(pl.len()))
    found = rows.select(keys).join(numbered, keys, "left", nulls_equal=True, maintain_order="left")
    return found["_position"].fill_null(-1).to_numpy()


def among(rows: pl.DataFrame, groups: pl.DataFrame) -> np.ndarray:
    """Which rows belong to one of these groups, whose columns are some of theirs."""
    return positions(rows, groups.unique()) >= 0


def crossed(*tables: pl.DataFrame) -> pl.DataFrame:
    """Every combination of their rows. The last table's change fastest."""
    return reduce(lambda left, right: left.join(right, how="cross", maintain_order="left_right"), tables)


def at(row: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """The row, repeated with each of these values."""
    others = row.drop(values.columns, strict=False)
    return crossed(values, others) if others.width else values


def joined(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
    """On the columns that they share or, if there are none, each row with each."""
    shared = [column for column in right.columns if column in left]
    return left.join(right, on=shared or None, how="inner" if shared else "cross", maintain_order="left_right")

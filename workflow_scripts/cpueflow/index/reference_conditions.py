"""The fixed mix of conditions at which years are compared."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.config.observers import AS_OBSERVED, SOURCE
from cpueflow.core.frames import at, crossed, joined
from cpueflow.index.fitted import dispersion_terms, factors_of
from cpueflow.model.model import Model


def typical_row(rows: pl.DataFrame, factors: Sequence[str]) -> pl.DataFrame:
    """One row: median effort, the mean of other numbers, and the commonest mix of factors among rows with a catch.

    Where there are observers, it is one of theirs.
    """
    caught = rows.filter(pl.col("catch") > 0) if (rows["catch"] > 0).any() else rows
    row = caught.slice(caught.select(pl.len().over(factors).arg_max()).item() if factors else 0, 1)
    numbers = [name for name, kind in rows.schema.items() if kind.is_numeric() and name not in (*factors, "year")]
    row = row.with_columns(
        pl.lit(rows[name].median() if name == "effort" else rows[name].mean(), pl.Float64).alias(name)
        for name in numbers
    )
    return row.with_columns(pl.lit(value).alias(name) for name, value in AS_OBSERVED.items() if SOURCE in row)


def dispersion_by_time(model: Model, rows: pl.DataFrame, times: pl.DataFrame, equal: bool) -> sparse.csr_array | None:
    """The dispersion formula's matrix at each time, averaged over its factors as the means are; or the trials."""
    terms = dispersion_terms(model)
    if not (terms or model.spec.trials):
        return None
    factors = list(dict.fromkeys(c for term in terms for c in factors_of(term, rows) if c not in times.columns))
    cells = rows.group_by(factors).len("_rows").sort(factors) if factors else pl.DataFrame({"_rows": [1]})
    weights = np.ones(cells.height) if equal else cells["_rows"].to_numpy()
    frame = at(typical_row(rows, factors), crossed(times, cells))
    averaging = sparse.kron(sparse.eye_array(times.height), (weights / weights.sum())[None, :])
    return sparse.csr_array(averaging @ model.dispersion.matrix(frame))


def linked(groups: Sequence[tuple[str, ...]]) -> list[list[tuple[str, ...]]]:
    """The groups of factors, gathered into sets that share none."""
    blocks: list[list[tuple[str, ...]]] = []
    for group in groups:
        touching = [block for block in blocks if any(set(group) & set(other) for other in block)]
        blocks = [block for block in blocks if block not in touching]
        blocks.append([group, *(other for block in touching for other in block)])
    return blocks


def observed_cells(rows: pl.DataFrame, groups: Sequence[tuple[str, ...]]) -> pl.DataFrame:
    """Every mix of the factors in which each group's own cell occurs in the rows."""
    cells = reduce(joined, (rows.select(group).unique() for group in groups))
    return cells.sort(cells.columns)


def empty_cells(rows: pl.DataFrame, group: Sequence[str]) -> pl.DataFrame:
    """The mixes of these factors that no row has."""
    every = observed_cells(rows, [(column,) for column in group])
    return every.join(rows.select(group).unique(), on=list(group), how="anti").sort(group)


def margin_weights(rows: pl.DataFrame, cells: pl.DataFrame) -> np.ndarray:
    """The product of each level's share of the rows."""
    weights = np.ones(cells.height)
    for column in cells.columns:
        counts = rows.group_by(column).len()
        weights *= cells[column].replace_strict(counts[column], counts["len"], default=0).to_numpy() / rows.height
    return weights

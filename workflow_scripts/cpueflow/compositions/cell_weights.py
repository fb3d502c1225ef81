"""What each cell counts for in the composition of its region and step."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpueflow.compositions.replicates import DRAWS
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import positions
from cpueflow.data.geography.grid import REGION
from cpueflow.data.sizes.cells import CELL, GROUP, Strata
from cpueflow.index.estimator import Estimator
from cpueflow.index.grid_index import GridIndex


@dataclass(frozen=True)
class CellWeights:
    cells: pl.DataFrame
    """The columns of GROUP and CELL."""
    values: np.ndarray
    draws: np.ndarray
    """By draws and cells. Weights that are known have one row."""

    def of_rows(self, rows: np.ndarray) -> "CellWeights":
        return CellWeights(self.cells[rows], self.values[rows], self.draws[:, rows])


def by_catch(fished: pl.DataFrame) -> CellWeights:
    return _summed(fished, pl.col("catch").sort().sum())


def by_index(estimator: Estimator, fished: pl.DataFrame, strata: Strata, rng: np.random.Generator) -> CellWeights:
    """Each cell's part of the index. An index that is no sum over cells leaves only their own catch rates."""
    if not isinstance(estimator.definition, GridIndex):
        tell(Kind.WEIGHTED_BY_CATCH_RATES)
        sizes = estimator.settings.area_sizes
        area = pl.col("area").first().replace_strict(sizes, default=1.0) if sizes and strata.by_area else 1.0
        size = pl.col("lat").first().radians().cos().fill_null(area)
        return _summed(fished, size * pl.col("catch").sort().sum() / pl.col("effort").sort().sum())
    places, estimand = index_places(estimator, strata), estimator.estimand
    cells = places.select(*GROUP, *CELL).unique(maintain_order=True)
    weights = np.where(np.isfinite(estimand.row_values()), estimand.weights, 0)
    by_cell = replace(estimand, keys=cells, key_of_row=positions(places, cells), weights=weights)
    plain = by_cell.values()
    parts = by_cell.corrected() if estimator.corrects_bias else plain
    parts = np.where(np.isfinite(parts), parts, plain)
    draws = np.array([by_cell.values(draw) for draw in estimator.model.draws(rng, DRAWS)])
    with np.errstate(invalid="ignore"):
        return CellWeights(cells, parts, np.nan_to_num(draws * parts / draws.mean(axis=0)))


def index_places(estimator: Estimator, strata: Strata) -> pl.DataFrame:
    """The rows of the index's estimand, each in its cell."""
    assert isinstance(estimator.definition, GridIndex)
    parts = estimator.definition.parts()
    named = parts.with_columns(pl.col(REGION).cast(pl.String).alias(by)) if (by := strata.index.by) else parts
    return strata.place(named, estimator.model.data)


def _summed(fished: pl.DataFrame, weight: pl.Expr) -> CellWeights:
    cells = fished.group_by(*GROUP, *CELL).agg(_weight=weight).sort(pl.all())
    values = cells["_weight"].to_numpy()
    return CellWeights(cells.drop("_weight"), values, values[None])

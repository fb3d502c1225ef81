"""What lies behind an index: the first part of a two-part model, and the precision of each cell of a grid."""

from copy import copy
from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.index.estimator import Estimator
from cpueflow.index.grid_index import GridIndex
from cpueflow.index.means_index import MeansIndex
from cpueflow.index.reference import positions

_CELLS_AT_ONCE = 1000
"""The covariance of that many cells is held to read its diagonal."""


def first_part(estimator: Estimator) -> pl.DataFrame:
    """By year, the `chance` that the second part decides the catch, under the conditions at which the index stands."""
    definition = estimator.definition
    with np.errstate(invalid="ignore"):
        by_time = _over_grid(definition) if isinstance(definition, GridIndex) else _at_means(definition)
    # The adjustment for a missing season is a ratio, which knows no upper bound.
    return pl.DataFrame({"year": estimator.years, "chance": np.minimum(estimator.yearly(by_time), 1)}).fill_nan(None)


def _over_grid(index: GridIndex) -> np.ndarray:
    projection = index._projection
    chances = projection._centre.passing * projection._mask
    return projection.summed(chances) / np.maximum(projection.summed(np.ones_like(chances)), 1e-300)


def _at_means(index: MeansIndex) -> np.ndarray:
    if index._additive:
        return -np.expm1(-np.exp(index._own[0].values + index._offsets[0]))
    first = copy(index)
    first._family = "binomial"  # whose back-transformation stops at the chance
    return first.truth(index.model)


def cell_cv(index: GridIndex) -> pl.DataFrame:
    """By the delta method, the `cv` of each cell's density, averaged over the years."""
    projection, places = index._projection, index._cells.select("lon", "lat")
    cells = places.unique(maintain_order=True)
    batch, output = np.divmod(positions(places, cells), _CELLS_AT_ONCE)
    # A year with no estimate would leave every cell without one.
    weights, variances = projection.areas * np.isfinite(projection.means()), []
    for number, keys in enumerate(cells.iter_slices(_CELLS_AT_ONCE)):
        inside = batch == number
        own = replace(projection, keys=keys, outputs=output * inside, areas=weights * inside)
        variances.append(np.diag(own.log_covariance()))
    with np.errstate(over="ignore", invalid="ignore"):
        cv = np.sqrt(np.expm1(np.concatenate(variances)))
    return cells.with_columns(cv=np.where(np.isfinite(cv), cv, np.nan)).fill_nan(None)

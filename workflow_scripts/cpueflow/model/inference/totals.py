"""The tables that are made from a projection: the index, the centre of gravity and the area occupied."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.syntax import Node
from cpueflow.model.inference.projection import Projection


def index(projection: Projection, bias_correct: bool) -> pl.DataFrame:
    totals = projection.corrected() if bias_correct else projection.totals()
    return _table(projection, estimate=totals, se_log=_errors(projection.log_covariance()))


def centre_of_gravity(projection: Projection, grid: pl.DataFrame, xy: Sequence[str]) -> pl.DataFrame:
    """The mean of each coordinate, weighted by the expected catch."""
    means, totals, centres, errors = projection.means(), _positive(projection.totals()), {}, {}
    for name in xy:
        places = np.resize(Expression(Node("name", name)).numbers(grid), len(means))
        centres[name] = centre = projection.summed(means * places) / totals
        slopes = projection.areas * (places - centre[projection.outputs]) / totals[projection.outputs]
        errors[f"se_{name}"] = _errors(projection.covariance(slopes)) + 0 * centre
    return _table(projection, **centres, **errors)


def area_occupied(projection: Projection) -> pl.DataFrame:
    """The total over the mean density that a fish meets (Thorson and others 2016). As in sdmTMB, cells count alike
    in that mean."""
    means, counted = projection.means(), (projection.areas > 0).astype(float)
    total = _positive(projection.totals())
    plain, squares = (_positive(projection.summed(each, counted)) for each in (means, means**2))
    rows = projection.outputs
    slopes = projection.areas / total[rows] + counted * (1 / plain[rows] - 2 * means / squares[rows])
    area = total * plain / squares
    return _table(projection, estimate=area, se_log=_errors(projection.covariance(slopes)) + 0 * area)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _errors(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def _table(projection: Projection, /, **columns: np.ndarray) -> pl.DataFrame:
    for name in set(columns) & set(projection.keys.columns):
        raise UserError(f"The result has a column called {name!r} already. Give the grid's regions another name.")
    return projection.keys.hstack(pl.DataFrame(columns).fill_nan(None))

"""The tables that are made from a grid's totals: the index, the centre of gravity and the area occupied."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError
from cpueflow.core.frames import positions
from cpueflow.model.estimand import Estimand
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.syntax import Node


def index(totals: Estimand, bias_correct: bool) -> pl.DataFrame:
    return _table(totals, estimate=totals.corrected() if bias_correct else totals.values(), se_log=totals.log_errors())


def composition(totals: Estimand, category: str, bias_correct: bool) -> pl.DataFrame:
    """Each category's share of the total of its step and region, with the delta method's error.

    `n_effective` is the size of the multinomial sample whose shares would have the same summed variance.
    """
    values, others = totals.corrected() if bias_correct else totals.values(), totals.keys.drop(category)
    groups = positions(others, others.unique(maintain_order=True))
    log_covariance = np.where(np.outer(values, values) == 0, 0, totals.log_covariance())
    shares, variances, sizes = np.full((3, len(values)), np.nan)
    for own in (np.flatnonzero(groups == group) for group in range(groups.max() + 1)):
        shares[own] = share = values[own] / _positive(values[own].sum())
        slopes = np.diag(share) - np.outer(share, share)
        variances[own] = np.maximum(np.diag(slopes @ log_covariance[np.ix_(own, own)] @ slopes), 0)
        sizes[own] = share @ (1 - share) / _positive(variances[own].sum())
    return _table(totals, proportion=shares, se=np.sqrt(variances), n_effective=sizes)


def centre_of_gravity(totals: Estimand, grid: pl.DataFrame, xy: Sequence[str]) -> pl.DataFrame:
    """The mean of each coordinate, weighted by the expected catch. Its error is that of its linear approximation."""
    catch, total, centres, errors = totals.row_values(), _positive(totals.values()), {}, {}
    for name in xy:
        places = np.resize(Expression(Node("name", name)).numbers(grid), len(catch))
        centres[name] = totals.summed(catch * places) / total
        deviations = places - centres[name][totals.key_of_row]
        errors[f"se_{name}"] = totals.weighted(totals.weights * deviations).errors() / total
    return _table(totals, **centres, **errors)


def area_occupied(totals: Estimand) -> pl.DataFrame:
    """The total over the mean density that a fish meets (Thorson and others 2016). As in sdmTMB, cells count alike
    in that mean."""
    catch, alike, key = totals.row_values(), totals.weighted(np.sign(totals.weights)), totals.key_of_row
    total, plain, squares = map(_positive, (totals.values(), alike.values(), alike.summed(catch**2)))
    log_slopes = totals.weights / total[key] + alike.weights * (1 / plain[key] - 2 * catch / squares[key])
    area = total * plain / squares
    return _table(totals, estimate=area, se_log=np.where(area > 0, totals.weighted(log_slopes).errors(), np.nan))


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _table(totals: Estimand, /, **columns: np.ndarray) -> pl.DataFrame:
    for name in set(columns) & set(totals.keys.columns):
        raise UserError(f"The result has a column called {name!r} already. Give the grid's regions another name.")
    return totals.keys.hstack(pl.DataFrame(columns).fill_nan(None))

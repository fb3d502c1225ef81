"""Fits in which each cell and step has the same weight, however many rows it has."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.model.model import Model
from cpueflow.model.solution import Solution

_STEP = 1e-3


def equal_weights(rows: pl.DataFrame, place: str, time: str) -> np.ndarray:
    """Their mean is 1."""
    weights = 1 / rows.select(pl.len().over(place, time)).to_series().to_numpy()
    return weights / weights.mean()


def with_sandwich(model: Model) -> Model:
    """The engine takes a weight for a count of rows. A row that stands for its stratum is still one row, so the
    covariance of the coefficients is the sandwich H⁻¹ (Σ w² h x xᵀ) H⁻¹. An unweighted model is left as it is."""
    if (model.sample.weights == 1).all() or model.theta_covariance is None:
        return model
    solutions = [_sandwiched(solution) for solution in model.estimate.solutions]
    return replace(model, estimate=replace(model.estimate, solutions=solutions))


def _sandwiched(solution: Solution) -> Solution:
    component, rows = solution.component, solution.component.observed
    assert solution.uncertainty is not None
    matrices, used = [matrix[rows.used] for matrix in rows.covariates.fixed], rows.used
    places = zip(matrices, component.structure.fixed_of, rows.offsets, strict=True)
    links = np.array([matrix @ solution.effects[own] + offset[used] for matrix, own, offset in places])
    psi = component.dispersion.psi(solution.theta, None if rows.dispersion is None else rows.dispersion[used])
    censored = None if rows.censored is None else rows.censored[used]

    def loss(step: np.ndarray) -> np.ndarray:
        return component.family.loss(np, list(links + step[:, None]), rows.y[used], psi, censored)

    def block(k: int, m: int) -> sparse.sparray:
        a, b = _STEP / 2 * np.eye(len(links))[[k, m]]
        curvature = (loss(a + b) - loss(a - b) - loss(b - a) + loss(-a - b)) / _STEP**2
        return matrices[k].T @ sparse.diags_array(rows.weights[used] ** 2 * curvature) @ matrices[m]

    filling = sparse.block_array([[block(k, m) for m in range(len(links))] for k in range(len(links))])
    bread = solution.uncertainty.conditional
    covariance = bread @ (filling @ bread + component.ridge @ bread)
    if component.dispersion.parameters:  # Heavy rows are fitted closely, which leaves the dispersion too low.
        total = rows.weights.sum()
        covariance *= total / max(total - np.trace(filling @ bread), 1)
        covariance *= np.trace(bread) / np.trace(solution.conditional)  # which has its own allowance
    return replace(solution, uncertainty=replace(solution.uncertainty, conditional=covariance))

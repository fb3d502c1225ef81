"""Standard errors for weights that say what each row stands for, and not how often it occurs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cpueflow.engine.results import Estimate
from cpueflow.model.solution import Solution

_STEP = 1e-3


def with_robust_errors(estimate: Estimate) -> Estimate:
    """The engine takes a weight for a count of rows. A row that stands for its stratum is still one row, so the
    covariance of the coefficients is the sandwich H⁻¹ (Σ w² h x xᵀ) H⁻¹. An unweighted fit is left as it is."""
    if estimate.covariance is None or (estimate.solutions[0].component.observed.weights == 1).all():
        return estimate
    return replace(estimate, solutions=[_sandwiched(solution) for solution in estimate.solutions])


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
    covariance = bread @ (filling @ bread + component.penalty[0] @ bread)
    if component.dispersion.parameters:  # Heavy rows are fitted closely, which leaves the dispersion too low.
        total = rows.weights.sum()
        covariance *= total / max(total - np.trace(filling @ bread), 1)
        # `Solution.conditional` scales a linear model's covariance by n / (n − p), which this allowance replaces.
        covariance *= np.trace(bread) / np.trace(solution.conditional)
    return replace(solution, uncertainty=replace(solution.uncertainty, conditional=covariance))

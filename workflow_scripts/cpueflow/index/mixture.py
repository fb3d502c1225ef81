"""A finite mixture of normal regressions, by EM from seeded starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

# The likelihood has no maximum where a component shrinks onto a few rows, so such starts are given up.
LEAST_WEIGHT = 0.05
LEAST_SIGMA_RATIO = 0.02
# With fewer rows than this for each coefficient, a component can thread a line through rows that it picks.
LEAST_SUPPORT = 5
_ROUGH = 1e-6


@dataclass(frozen=True)
class MixtureFit:
    """Components in order of their mean."""

    coefficients: np.ndarray  # components by columns
    sigmas: np.ndarray
    weights: np.ndarray
    loglik: float
    membership: np.ndarray  # rows by components
    converged: bool
    starts: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the log-likelihood that each start reached

    @property
    def scores(self) -> dict[str, float]:
        count, deviance = self.coefficients.size + 2 * len(self.weights) - 1, -2 * self.loglik
        bic = float(count * np.log(len(self.membership)) + deviance)
        return {"n_parameters": count, "loglik": self.loglik, "aic": 2 * count + deviance, "bic": bic}

    @property
    def support(self) -> np.ndarray:
        """Each component's rows for each of its coefficients."""
        return self.weights * len(self.membership) / self.coefficients.shape[1]

    @property
    def merit(self) -> tuple[bool, float]:
        """A fit with a thin component ranks below all others, however high its likelihood."""
        return bool(self.support.min() >= LEAST_SUPPORT), self.loglik


def fit_mixture(
    x: sparse.csr_array,
    y: np.ndarray,
    components: int,
    restarts: int,
    rng: np.random.Generator,
    groups: Sequence[np.ndarray] = (),
) -> MixtureFit | None:
    """The best fit found, or None if every start collapsed. `x` has full column rank.

    `groups` are masks of rows that have a coefficient of their own, such as years. Each can settle on a poor local
    maximum independently, which random starts alone seldom mend, so the best start is tried afresh in each.
    """
    climb = partial(_expect_and_maximise, x, _products(x), y)
    pooled = climb(np.ones((len(y), 1)), np.inf)
    if components == 1 or pooled is None:
        return pooled
    residuals = (y - x @ pooled.coefficients[0]) / pooled.sigmas[0]
    rough = [climb(_start(residuals, components, rng), _ROUGH) for _ in range(restarts)]
    found = sorted(filter(None, rough), key=lambda fit: fit.merit, reverse=True)
    for best in found:
        for group in groups:
            for membership in (np.roll(best.membership, 1, axis=1), _start(residuals, components, rng)):
                trial = climb(np.where(group[:, None], membership, best.membership), _ROUGH)
                best = trial if trial and trial.merit > best.merit else best
        if polished := climb(best.membership, 1e-11):
            return replace(polished, starts=np.array([fit.loglik for fit in found]))
    return None


def _products(x: sparse.csr_array) -> sparse.csr_array:
    """Each row's outer product with itself, as a column, so that X'WX is one product with the weights."""
    columns = x.T.tocsr()
    return sparse.vstack([columns.multiply(columns[[j]]) for j in range(x.shape[1])], format="csr")


def _start(residuals: np.ndarray, components: int, rng: np.random.Generator) -> np.ndarray:
    """Memberships from normal curves of random place and width, so that starts differ in kind."""
    centres = np.quantile(residuals, rng.uniform(0.05, 0.95, components))
    widths = np.exp(rng.uniform(-1.5, 0.3, components))
    density = np.exp(-0.5 * ((residuals[:, None] - centres) / widths) ** 2) / widths + 0.02
    return density / density.sum(axis=1, keepdims=True)


def _expect_and_maximise(
    x: sparse.csr_array, products: sparse.csr_array, y: np.ndarray, membership: np.ndarray, tolerance: float
) -> MixtureFit | None:
    """Iterate until the log-likelihood gains less than `tolerance` a row."""
    transposed, loglik, width = x.T.tocsr(), -np.inf, x.shape[1]
    shares = np.ascontiguousarray(membership.T)  # sums over a short last axis are several times slower
    for _ in range(5000):
        # The floor keeps a level's coefficient defined in a component to which none of its rows belongs.
        equations = [((products @ w).reshape(width, width), transposed @ (w * y)) for w in np.maximum(shares, 1e-10)]
        coefficients = np.array([np.linalg.solve(*each) for each in equations])
        fitted = np.array([x @ each for each in coefficients])
        squares, weights = (y - fitted) ** 2, shares.mean(axis=1)
        sigmas = np.sqrt((shares * squares).mean(axis=1) / weights)
        if weights.min() < LEAST_WEIGHT or sigmas.min() <= LEAST_SIGMA_RATIO * sigmas.max():
            return None
        joint = np.log(weights / sigmas / np.sqrt(2 * np.pi))[:, None] - squares * (0.5 / sigmas**2)[:, None]
        largest = joint.max(axis=0)
        shares = np.exp(joint - largest)
        totals = shares.sum(axis=0)
        shares /= totals
        before, loglik = loglik, float((largest + np.log(totals)).sum())
        if converged := loglik - before < tolerance * len(y):
            break
    order = np.argsort(fitted.mean(axis=1))
    return MixtureFit(coefficients[order], sigmas[order], weights[order], loglik, shares[order].T, converged)


def information(fit: MixtureFit, x: sparse.csr_array, y: np.ndarray) -> np.ndarray:
    """The observed information, by Louis's identity.

    The parameters are each component's coefficients, then each log σ, then the weights' log ratios to the last.
    """
    rows, count = fit.membership.shape
    z = (y[:, None] - x @ fit.coefficients.T) / fit.sigmas
    # A row's log-likelihood depends on 3 × count − 1 predictors; differentiate in those first.
    size = 3 * count - 1
    curvature, mean_score = np.zeros((rows, size, size)), np.zeros((rows, size))
    for k, (share, sigma) in enumerate(zip(fit.membership.T, fit.sigmas, strict=True)):
        score = np.zeros((rows, size))
        score[:, k], score[:, count + k] = z[:, k] / sigma, z[:, k] ** 2 - 1
        score[:, 2 * count :] = (np.eye(count)[k] - fit.weights)[:-1]
        curvature -= share[:, None, None] * score[:, :, None] * score[:, None, :]
        curvature[:, k, k] += share / sigma**2
        curvature[:, [k, count + k], [count + k, k]] += (share * 2 * z[:, k] / sigma)[:, None]
        curvature[:, count + k, count + k] += share * 2 * z[:, k] ** 2
        mean_score += share[:, None] * score
    curvature += mean_score[:, :, None] * mean_score[:, None, :]
    curvature[:, 2 * count :, 2 * count :] += (np.diag(fit.weights) - np.outer(fit.weights, fit.weights))[:-1, :-1]

    designs = [x] * count + [sparse.csr_array(np.ones((rows, 1)))] * (size - count)
    return np.block(
        [
            [(left.T @ right.multiply(curvature[:, [a], b])).toarray() for b, right in enumerate(designs)]
            for a, left in enumerate(designs)
        ]
    )


def mean_rates(fit: MixtureFit, reference: np.ndarray, covariance: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The mean of exp(y) at each reference row, with its log covariance: for each component, then pooled."""
    count, width = fit.coefficients.shape
    means = np.exp(reference @ fit.coefficients.T + fit.sigmas**2 / 2)
    jacobians = np.zeros((count, len(reference), len(covariance)))
    for k in range(count):
        jacobians[k, :, k * width : (k + 1) * width] = reference
        jacobians[k, :, count * width + k] = fit.sigmas[k] ** 2
    pooled = means @ fit.weights
    shares = means * fit.weights / pooled[:, None]
    pooled_jacobian = np.einsum("yk,kyp->yp", shares, jacobians)
    pooled_jacobian[:, count * (width + 1) :] = (shares - fit.weights)[:, :-1]
    series = [*zip(means.T, jacobians, strict=True), (pooled, pooled_jacobian)]
    return [(values, jacobian @ covariance @ jacobian.T) for values, jacobian in series]

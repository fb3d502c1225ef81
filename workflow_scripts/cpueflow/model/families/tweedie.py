"""The Tweedie distribution: a Poisson number of gamma variables."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import expit, gammainc, gammaln

from cpueflow.engine.parameters import Parameter
from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.special import special_functions

_LEAST_POWER = -4.6
_ROWS_AT_ONCE, _MOST_TERMS = 8192, 64


class Tweedie(Likelihood):
    """Variance φμ^p, with 1 < p < 2."""

    extremes = (0,)

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        p = 1 + 1 / (1 + xp.exp(-psi[1]))
        return xp.exp((2 - p) * eta - psi[0]) / (2 - p) + y * xp.exp((1 - p) * eta - psi[0]) / (p - 1)

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        phi, p = self._natural(psi, xp := y.__array_namespace__())
        series = _series_in_lots(y, np.broadcast_to(phi, y.shape), p) if xp is np else _series(xp, y, phi, p)
        return series[0] - xp.log(xp.where(y > 0, y, 1)), series[1], series[2] * (p - 1) * (2 - p)

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        return _cdf(y, np.exp(eta), *self._natural(psi))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        phi, p = self._natural(psi)
        events = rng.poisson(np.exp((2 - p) * eta) / (phi * (2 - p)))
        return rng.gamma(events * (2 - p) / (p - 1), phi * (p - 1) * np.exp((p - 1) * eta))

    def parameters(self, y: Array) -> list[Parameter]:
        start = 1.5 * np.sqrt(y.mean() or 1)
        power = Parameter("tweedie_p", 0, _LEAST_POWER, 6.9, lambda x: 1 + expit(x))  # from 1.01 to 1.999
        return [Parameter.positive("phi", start, 1e-6 * start, 1e6 * start), power]

    def fault(self, psi: Psi) -> str | None:
        if psi[1] > _LEAST_POWER:
            return None
        return (
            "The Tweedie power ran to 1, where the density is a spike at each whole number and the likelihood has no "
            "maximum. Use a count family."
        )

    def _natural(self, psi: Psi, xp: ModuleType = np) -> tuple[Any, float]:
        return xp.exp(psi[0]), 1 + special_functions(xp).expit(psi[1])


def _series_in_lots(y: Array, phi: Array, p: float) -> Array:
    """Zero where y is."""
    series, positive = np.zeros((3, len(y))), np.flatnonzero(y > 0)
    for start in range(0, len(positive), _ROWS_AT_ONCE):
        rows = positive[start : start + _ROWS_AT_ONCE]
        series[:, rows] = _series(np, y[rows], phi[rows], p)
    return series


def _series(xp: ModuleType, y: Any, phi: Any, p: Any) -> Any:
    """For positive y, three rows: the log of Dunn and Smyth's series W, and its derivatives in log φ and in p.

    The terms form a bell around a peak that grows with y. A wide bell is summed at a stride, which is exact to
    rounding error, so every value costs at most 64 terms. A compiled kernel always takes so many.
    """
    special, alpha = special_functions(xp), (2 - p) / (p - 1)
    peak = y ** (2 - p) / (phi * (2 - p))
    width = xp.sqrt(peak / (1 + alpha))
    stride = xp.maximum(1, xp.floor(width / 1.5))
    first = xp.maximum(1, xp.floor(peak - 8 * width - 1))
    terms = int(np.max((peak + 8 * width + 10 - first) / stride)) + 1 if xp is np else _MOST_TERMS
    j = (first + stride * np.arange(terms)[:, None]).astype(int)
    values, places = (np.arange(1, j.max() + 1), j - 1) if xp is np and j.max() < j.size else (j, ...)
    ratio, log_gammas = xp.log(y / (phi * (p - 1))), special.gammaln(1 + values) + special.gammaln(alpha * values)
    logs = j * (alpha * ratio - xp.log(phi * (2 - p))) - log_gammas[places]
    top = logs.max(0)
    weights = xp.exp(logs - top)
    total = weights.sum(0)
    mean_j = (weights * j).sum(0) / total
    mean_digamma = (weights * (values * special.digamma(alpha * values))[places]).sum(0) / total
    in_power = (mean_digamma - mean_j * ratio) / (p - 1) ** 2 + mean_j * (1 / (2 - p) - alpha / (p - 1))
    return top + xp.log(total * stride), -(1 + alpha) * mean_j, in_power


def _cdf(y: Array, mean: Array, phi: Any, p: float) -> Array:
    """A Poisson mixture of gamma distribution functions, summed at a stride like the density's series."""
    alpha, rate = (2 - p) / (p - 1), mean ** (2 - p) / (phi * (2 - p))
    scaled = np.maximum(y, 0) / (phi * (p - 1) * mean ** (p - 1))
    stride = np.maximum(1, np.floor(np.sqrt(rate / (1 + alpha)) / 1.5))
    j, last = np.maximum(1, np.floor(rate - 8 * np.sqrt(rate))), rate + 8 * np.sqrt(rate) + 10
    total = np.exp(-rate)
    while len(rows := np.flatnonzero(j <= last)):
        k, r = j[rows], rate[rows]
        total[rows] += stride[rows] * np.exp(k * np.log(r) - r - gammaln(k + 1)) * gammainc(alpha * k, scaled[rows])
        j += stride
    return np.where(y < 0, 0, np.minimum(total, 1))

"""Special functions that the likelihoods need more accurately than a library's log-gamma gives them."""

from types import ModuleType
from typing import Any

import numpy as np

_SHIFT = 6
_ROWS_AT_ONCE = 8192


def log_rising_excess(xp: ModuleType, a: Any, y: Any) -> Any:
    """log Γ(a + y) − log Γ(a) − y log a, without cancellation when a is large. `xp` is NumPy or JAX's NumPy."""
    shifted = a + _SHIFT
    steps = 1.0
    for i in range(_SHIFT):
        steps = steps * (1 + y / (a + i))
    stirling = (shifted + y - 0.5) * xp.log1p(y / shifted) - y + _stirling_tail(shifted + y) - _stirling_tail(shifted)
    return stirling + y * xp.log1p(_SHIFT / a) - xp.log(steps)


def _stirling_tail(x: Any) -> Any:
    r = 1 / x
    s = r * r
    return r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))


def tweedie_series(y: np.ndarray, phi: float, p: float) -> np.ndarray:
    """For positive y, three rows: the log of Dunn and Smyth's series W, and its derivatives in log φ and in p.

    The terms form a bell around a peak that grows with y. A wide bell is summed at a stride, which is exact to
    rounding error, so every value costs at most 64 terms.
    """
    from scipy.special import digamma, gammaln

    alpha = (2 - p) / (p - 1)
    result = np.empty((3, len(y)))
    for start in range(0, len(y), _ROWS_AT_ONCE):
        some = y[start : start + _ROWS_AT_ONCE]
        peak = some ** (2 - p) / (phi * (2 - p))
        width = np.sqrt(peak / (1 + alpha))
        stride = np.maximum(1, np.floor(width / 1.5))
        first = np.maximum(1, np.floor(peak - 8 * width - 1))
        terms = int(np.max((peak + 8 * width + 10 - first) / stride)) + 1
        j = (first + stride * np.arange(terms)[:, None]).astype(int)
        values, places = (np.arange(1, j.max() + 1), j - 1) if j.max() < j.size else (j, ...)
        ratio = np.log(some / (phi * (p - 1)))
        logs = j * (alpha * ratio - np.log(phi * (2 - p))) - (gammaln(1 + values) + gammaln(alpha * values))[places]
        top = logs.max(0)
        weights = np.exp(logs - top)
        total = weights.sum(0)
        mean_j = (weights * j).sum(0) / total
        mean_digamma = (weights * (values * digamma(alpha * values))[places]).sum(0) / total
        result[:, start : start + len(some)] = (
            top + np.log(total * stride),
            -(1 + alpha) * mean_j,
            (mean_digamma - mean_j * ratio) / (p - 1) ** 2 + mean_j * (1 / (2 - p) - alpha / (p - 1)),
        )
    return result


def tweedie_cdf(y: np.ndarray, mean: np.ndarray, phi: float, p: float) -> np.ndarray:
    """A Poisson mixture of gamma distribution functions, summed at a stride like the density's series."""
    from scipy.special import gammainc, gammaln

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

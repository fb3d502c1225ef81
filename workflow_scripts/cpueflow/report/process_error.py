"""Process error for an exported index: the part of its scatter about the stock that no sample, however large, shows."""

import numpy as np
from scipy.optimize import brentq

from cpueflow.config.reporting import Assessment
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell

_FEWEST_NEIGHBOURS = 4  # With three, the farthest has no weight and the line fits the other two exactly.


def with_process_error(name: str, asked: Assessment, time: np.ndarray, index: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Each way adds one variance to all steps, so a poorly sampled step stays the less certain."""
    mean = _scatter(name, time, index, asked.se_smoother) if asked.se_smoother else asked.se_mean
    if mean and mean <= se.mean():
        tell(Kind.NO_PROCESS_ERROR, name=name, mean=mean)
        return se
    added = brentq(lambda more: np.hypot(se, more).mean() - mean, 0, 2 * mean) if mean else asked.se_added
    if added:
        tell(Kind.PROCESS_ERROR, name=name, added=added, before=se.mean(), after=np.hypot(se, added).mean())
    return np.hypot(se, added)


def _scatter(name: str, time: np.ndarray, index: np.ndarray, span: float) -> float:
    """Francis (2011): the lognormal's standard deviation, by maximum likelihood, with a lowess curve as its mean."""
    if (neighbours := int(span * len(time) + 1e-7)) < _FEWEST_NEIGHBOURS:
        raise UserError(
            f"{name}: assessment.se_smoother takes {neighbours} of the index's {len(time)} values at a time, and needs "
            f"{_FEWEST_NEIGHBOURS}. Raise it, or use se_mean."
        )
    if (curve := _lowess(time, index, neighbours)).min() <= 0:
        raise UserError(f"{name}: the curve of assessment.se_smoother falls below zero. Lower it, or use se_mean.")
    return float(np.sqrt(2 * np.sqrt(1 + np.mean(np.log(index / curve) ** 2)) - 2))


def _lowess(x: np.ndarray, y: np.ndarray, neighbours: int) -> np.ndarray:
    """As R's: a line through each point's neighbours, fitted three more times with less weight on outliers."""
    apart = x - x[:, None]
    reach = np.sort(abs(apart))[:, [neighbours - 1]]
    near, trust = np.clip(1 - (abs(apart) / reach) ** 3, 0, None) ** 3, np.ones(len(x))
    for _ in range(4):
        curve = np.array([_height(apart[i], near[i] * trust, y, y[i]) for i in range(len(x))])
        if (limit := 6 * np.median(misses := abs(y - curve))) <= 1e-7 * misses.mean():
            break
        trust = np.clip(1 - (misses / limit) ** 2, 0, None) ** 2
    return curve


def _height(apart: np.ndarray, weights: np.ndarray, y: np.ndarray, own: float) -> float:
    """The height of the weighted least-squares line where `apart` is zero."""
    used = int(np.count_nonzero(weights))
    return float(np.polyfit(apart, y, min(used - 1, 1), w=np.sqrt(weights))[-1]) if used else own

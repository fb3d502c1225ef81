"""Scaling an index, and its 95% intervals from a covariance or from replicates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cpueflow.core.errors import UserError

Z = 1.96  # as the working papers round it
_STEP = 1e-5


@dataclass(frozen=True)
class Limits:
    """The uncertainty of each entry of a series; NaN where there is none."""

    lower: np.ndarray
    upper: np.ndarray
    se_log: np.ndarray

    @property
    def cv(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.sqrt(np.expm1(self.se_log**2))

    def withheld(self, where: np.ndarray) -> "Limits":
        return Limits(*(np.where(where, np.nan, values) for values in (self.lower, self.upper, self.se_log)))


def scaling_base(years: np.ndarray, values: np.ndarray, span: tuple[int, int] | None) -> np.ndarray:
    """Which entries the mean is taken over: those with an estimate, within the stated years."""
    base = np.isfinite(values)
    if span:
        base &= (years >= span[0]) & (years <= span[1])
    if not (values[base] > 0).any():
        if span:
            raise UserError(
                f"index.scale_years: no year from {span[0]} to {span[1]} has an index above zero, so there is "
                f"nothing to scale by. Choose years between {years.min()} and {years.max()}, or leave the key out."
            )
        raise UserError(
            "No year has an index that can be estimated: the model's factors are confounded with year, or their "
            "interactions with year have empty cells. Merge levels (merge), take a term out (model.leave_out), "
            "or set model.year_interactions: random."
        )
    return base


def scaled(values: np.ndarray, base: np.ndarray) -> np.ndarray:
    return values / values[base].mean()


def scaled_covariance(values: np.ndarray, log_covariance: np.ndarray, base: np.ndarray) -> np.ndarray:
    """The covariance of log(values / mean): what all years share cancels, and the mean's own error enters."""
    known = (values > 0) & np.isfinite(np.diag(log_covariance))
    share = np.where(base, values, 0) / values[base].sum()
    if (share[~known] > 0).any():
        return np.full_like(log_covariance, np.nan)
    jacobian = np.eye(len(values)) - share
    both = np.outer(known, known)
    return np.where(both, jacobian @ np.where(both, log_covariance, 0) @ jacobian.T, np.nan)


def delta_limits(values: np.ndarray, se_log: np.ndarray) -> Limits:
    """Limits that are symmetric on the log scale. A zero has none."""
    se_log = np.where(values > 0, se_log, np.nan)
    with np.errstate(over="ignore"):
        return Limits(values * np.exp(-Z * se_log), values * np.exp(Z * se_log), se_log)


def log_covariance_of(
    function: Callable[[np.ndarray], np.ndarray], values: np.ndarray, log_covariance: np.ndarray
) -> np.ndarray:
    """That of a function of the values, by the delta method. A zero or a missing value adds no error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [
            function(values * factor) / function(values / factor) for factor in np.exp(_STEP * np.eye(len(values)))
        ]
        jacobian = np.nan_to_num(np.log(ratios).T / (2 * _STEP), posinf=0, neginf=0)
    return jacobian @ np.where(np.outer(values > 0, values > 0), log_covariance, 0) @ jacobian.T


def standard_errors(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def scaled_replicates(values: np.ndarray, replicates: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Each replicate over its own mean. One that lacks some years is matched to the estimate on the rest."""
    shared = base & np.isfinite(replicates)
    own = np.where(shared, replicates, 0).sum(axis=1, keepdims=True)
    target = np.where(shared, scaled(values, base), 0).sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return replicates * target / own


def percentile_limits(values: np.ndarray, replicates: np.ndarray) -> Limits:
    """Efron's bias-corrected percentile limits, from replicates by entries; failed ones are NaN.

    `se_log` is that of a lognormal with the replicates' CV, so that a replicate of zero still counts.
    """
    limits = np.full((3, len(values)), np.nan)
    for entry in np.flatnonzero(values > 0):
        sample = replicates[np.isfinite(replicates[:, entry]), entry]
        if len(sample) < 2 or not sample.any():
            continue
        tied = np.isclose(sample, values[entry], rtol=1e-9, atol=0)
        below = np.mean((sample < values[entry]) & ~tied) + tied.mean() / 2
        bias = ndtri(np.clip(below, 0.5 / len(sample), 1 - 0.5 / len(sample)))
        limits[:2, entry] = np.quantile(sample, ndtr([2 * bias - Z, 2 * bias + Z]), method="weibull")
        limits[2, entry] = np.sqrt(np.log1p(np.var(sample / sample.mean(), ddof=1)))
    return Limits(*limits)

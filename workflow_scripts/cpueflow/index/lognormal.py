"""From the mean of a logarithm back to the catch rate."""

import numpy as np

from cpueflow.model.families import Family
from cpueflow.model.families.likelihood import Array, Likelihood, Psi


class _Antilog(Likelihood):
    """A catch whose logarithm is normal about η."""

    mean_needs_dispersion = True

    def mean(self, eta: Array, psi: Psi) -> Array:
        return np.exp(eta + np.exp(2 * psi[0]) / 2)


OF_CATCH = {"gaussian": Family(_Antilog()), "student": Family(Likelihood())}
"""For the models of a logarithm, what gives the catch. Under Student's t it has no mean, so the median serves."""


def finney(df: float, t: np.ndarray) -> np.ndarray:
    """Finney's series g(t) = 1 + Σ mᵖ(m + 2p) / (m(m + 2)…(m + 2p)) · (m / (m + 1))ᵖ · tᵖ / p!, with m = `df`."""
    p = np.arange(200)
    ratios = np.multiply.outer(t, df**2 / ((df + 1) * (df + 2 * p) * (p + 1)))
    with np.errstate(over="ignore", invalid="ignore"):
        return 1 + np.cumprod(ratios, axis=-1).sum(axis=-1)


def correction(method: str, se: np.ndarray | None, sigma: float | np.ndarray, df: float) -> np.ndarray | float:
    """What multiplies exp(mean log), given the residual standard deviation and that mean's error, if it has one."""
    if method == "standard_error":
        return 1.0 if se is None else np.exp(se**2 / 2)
    if method == "sigma" or se is None:
        return np.exp(sigma**2 / 2)
    t = (df + 1) / (2 * df) * (sigma**2 - se**2)
    factor = finney(df, t)
    # When the mean is barely known the series alternates, and ends negative or as rounding error.
    return np.where((factor > 0) & (t > -10), factor, np.nan)

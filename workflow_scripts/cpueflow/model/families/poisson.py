"""The Poisson distribution, and its upper tail for counts that are only a lower bound."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.special import log_factorial, log_gamma_rest, log_gamma_share


class Poisson(Likelihood):
    discrete = True
    extremes = (0,)

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return xp.exp(eta) - y * eta

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        return (-log_factorial(y),)

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        return np.where(y < 0, 0, special.pdtr(np.floor(np.maximum(y, 0)), np.exp(eta)))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return rng.poisson(np.exp(eta)).astype(float)

    def unit_deviance(self, eta: Array, y: Array, psi: Psi) -> Array:
        return 2 * (special.xlogy(y, y) - y + self.loss(np, eta, y, psi))

    def log_tail(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return xp.where(y > 0, log_gamma_share(xp, xp.maximum(y, 1), eta), 0)


class BoundedPoisson(Poisson):
    """A censored count has an upper bound too. ψ is the least count that is ruled out, or 0 if none is.

    A simulated catch may lie above that bound, which then limits nothing.
    """

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        return *super().constant(y, psi), np.zeros(len(y))

    def log_tail(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        """From the tails on the side away from the mean, whose difference keeps its digits."""
        end = xp.floor(xp.maximum(psi[0], y + 1) + 0.5)  # Rounding stops a derivative, which the gamma function lacks.
        from_start, from_end = super().log_tail(xp, eta, y, psi), log_gamma_share(xp, end, eta)
        below_end, below_start = log_gamma_rest(xp, end, eta), log_gamma_rest(xp, xp.maximum(y, 1), eta)
        with np.errstate(all="ignore"):
            high = from_start + xp.log(-xp.expm1(from_end - from_start))
            low = below_end + xp.where(y > 0, xp.log(-xp.expm1(below_start - below_end)), 0)
        return xp.where(psi[0] > y + 0.5, xp.where(eta < xp.log(end), high, low), from_start)

    def cdf_of_censored(self, eta: Array, psi: Psi) -> Any:
        return np.where(psi[0] > 0, self.cdf(eta, psi[0] - 1, psi), 1)

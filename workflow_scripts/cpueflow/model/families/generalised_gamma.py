"""The generalised gamma distribution, in Prentice's form: lognormal as Q nears 0, and gamma where Q equals φ."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.engine.parameters import Parameter
from cpueflow.model.families.gaussian import Lognormal
from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.special import log_rising_excess, stirling_error


class GeneralisedGamma(Likelihood):
    """η is the log of the mean, and φ the scale of log y. With k = 1/Q², k·exp(z) is a gamma variable of shape k."""

    positive = True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        z, k = self._standardised(xp, eta, xp.log(y), psi), psi[1] ** -2
        return k * (xp.expm1(z) - z) + stirling_error(xp, k) + psi[0] + xp.log(y) + np.log(2 * np.pi) / 2

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        k = psi[1] ** -2
        with np.errstate(divide="ignore", over="ignore"):
            variable = k * np.exp(self._standardised(np, eta, np.log(np.maximum(y, 0)), psi))
        return (special.gammainc if psi[1] > 0 else special.gammaincc)(k, variable)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        k, power = psi[1] ** -2, np.exp(psi[0]) / psi[1]
        variable = np.maximum(rng.gamma(k, 1 / k, len(eta)), np.finfo(float).tiny)
        return np.maximum(np.exp(eta - log_rising_excess(np, k, power) + power * np.log(variable)), 1e-300)

    def parameters(self, y: Array) -> list[Parameter]:
        return [*Lognormal().parameters(y), Parameter("gengamma_Q", 0.3, -10, 10)]

    def _standardised(self, xp: ModuleType, eta: Any, log_y: Any, psi: Psi) -> Any:
        power = xp.exp(psi[0]) / psi[1]
        return (log_y - eta + log_rising_excess(xp, psi[1] ** -2, power)) / power

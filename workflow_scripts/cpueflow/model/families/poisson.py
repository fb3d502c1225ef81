"""The Poisson distribution, and its upper tail for counts that are only a lower bound."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.special import log_gamma_share


class Poisson(Likelihood):
    discrete = True
    extremes = (0,)

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return xp.exp(eta) - y * eta

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        return (-special.gammaln(y + 1),)

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        return np.where(y < 0, 0, special.pdtr(np.floor(np.maximum(y, 0)), np.exp(eta)))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return rng.poisson(np.exp(eta)).astype(float)

    def unit_deviance(self, eta: Array, y: Array, psi: Psi) -> Array:
        return 2 * (special.xlogy(y, y) - y + self.loss(np, eta, y, psi))

    def log_tail(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return xp.where(y > 0, log_gamma_share(xp, xp.maximum(y, 1), eta), 0)

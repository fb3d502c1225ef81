"""The gamma distribution."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.engine.parameters import Parameter
from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.special import special_functions


class Gamma(Likelihood):
    """φ is the shape."""

    positive = scaled_deviance = True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return xp.exp(psi[0]) * (eta + y * xp.exp(-eta))

    def information(self, xp: ModuleType, y: Any, psi: Psi) -> Any:
        return xp.exp(psi[0])

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        special = special_functions(xp := y.__array_namespace__())
        shape, log_y = xp.exp(psi[0]), xp.log(y)
        value = shape * (psi[0] + log_y) - special.gammaln(shape) - log_y
        return value, shape * (psi[0] + log_y + 1 - special.digamma(shape))

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        return special.gammainc(np.exp(psi[0]), np.maximum(y, 0) * np.exp(psi[0] - eta))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return np.maximum(rng.gamma(np.exp(psi[0]), np.exp(eta - psi[0])), np.finfo(float).tiny)

    def parameters(self, y: Array) -> list[Parameter]:
        return [Parameter.positive("phi", 1, 1e-3, 1e5)]

    def unit_deviance(self, eta: Array, y: Array, psi: Psi) -> Array:
        return 2 * (y * np.exp(-eta) - 1 + eta - np.log(y))

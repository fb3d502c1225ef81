"""The normal distribution, of the response or of its logarithm."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.engine.parameters import Parameter
from cpueflow.model.families.likelihood import Array, Likelihood, Psi

_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


class Gaussian(Likelihood):
    identity_link = True
    quadratic = True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return (y - eta) ** 2 * xp.exp(-2 * psi[0]) / 2 + psi[0] + _LOG_ROOT_2PI

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        return special.ndtr((y - eta) / np.exp(psi[0]))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return rng.normal(eta, np.exp(psi[0]))

    def parameters(self, y: Array) -> list[Parameter]:
        spread = self.spread(y)
        return [Parameter.positive("phi", 0.8 * spread, 1e-7 * spread, 1e7 * spread)]

    def centre(self, y: Array, offset: Array) -> float:
        return float(np.mean(y - offset))

    def spread(self, y: Array) -> float:
        return float(y.std()) or 1.0

    def unit_deviance(self, eta: Array, y: Array, psi: Psi) -> Array:
        return (y - eta) ** 2


class Lognormal(Likelihood):
    """η is the log of the mean."""

    quadratic = positive = True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        log_y = xp.log(y)
        return _NORMAL.loss(xp, eta - xp.exp(2 * psi[0]) / 2, log_y, psi) + log_y

    def information(self, xp: ModuleType, y: Any, psi: Psi) -> Any:
        return xp.exp(-2 * psi[0])

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        with np.errstate(divide="ignore"):
            return _NORMAL.cdf(eta - np.exp(2 * psi[0]) / 2, np.log(np.maximum(y, 0)), psi)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return np.exp(_NORMAL.sample(rng, eta - np.exp(2 * psi[0]) / 2, psi))

    def parameters(self, y: Array) -> list[Parameter]:
        return [Parameter.positive("phi", 0.8 * _NORMAL.spread(np.log(y)), 1e-4, 30)]

    def unit_deviance(self, eta: Array, y: Array, psi: Psi) -> Array:
        return (np.log(y) - eta + np.exp(2 * psi[0]) / 2) ** 2


_NORMAL = Gaussian()

"""Likelihoods of weights and rates."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.model.likelihoods.base import Array, Likelihood
from cpueflow.model.likelihoods.special import tweedie_cdf, tweedie_series
from cpueflow.model.parameters import Parameter

_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
_LEAST_POWER = -4.6


class Gaussian(Likelihood):
    quadratic = True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        return (y - eta) ** 2 * xp.exp(-2 * psi[0]) / 2 + psi[0] + _LOG_ROOT_2PI

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        return special.ndtr((y - eta) / np.exp(psi[0]))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        return rng.normal(eta, np.exp(psi[0]))

    def parameters(self, y: Array) -> list[Parameter]:
        spread = self.spread(y)
        return [Parameter.positive("phi", 0.8 * spread, 1e-7 * spread, 1e7 * spread)]

    def mean(self, eta: Array, psi: Array) -> Array:
        return eta

    def centre(self, y: Array, offset: Array) -> float:
        return float(np.mean(y - offset))

    def spread(self, y: Array) -> float:
        return float(y.std()) or 1.0

    def unit_deviance(self, eta: Array, y: Array, psi: Array) -> Array:
        return (y - eta) ** 2


class Lognormal(Likelihood):
    """η is the log of the mean."""

    quadratic = True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        log_y = xp.log(y)
        return _NORMAL.loss(xp, eta - xp.exp(2 * psi[0]) / 2, log_y, psi) + log_y

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        with np.errstate(divide="ignore"):
            return _NORMAL.cdf(eta - np.exp(2 * psi[0]) / 2, np.log(np.maximum(y, 0)), psi)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        return np.exp(_NORMAL.sample(rng, eta - np.exp(2 * psi[0]) / 2, psi))

    def parameters(self, y: Array) -> list[Parameter]:
        return [Parameter.positive("phi", 0.8 * _NORMAL.spread(np.log(y)), 1e-4, 30)]

    def unit_deviance(self, eta: Array, y: Array, psi: Array) -> Array:
        return (np.log(y) - eta + np.exp(2 * psi[0]) / 2) ** 2


class Gamma(Likelihood):
    """φ is the shape."""

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        return xp.exp(psi[0]) * (eta + y * xp.exp(-eta))

    def constant(self, y: Array, psi: Array) -> tuple[Array, ...]:
        shape, log_y = np.exp(psi[0]), np.log(y)
        value = shape * (psi[0] + log_y) - special.gammaln(shape) - log_y
        return value, shape * (psi[0] + log_y + 1 - special.digamma(shape))

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        return special.gammainc(np.exp(psi[0]), np.maximum(y, 0) * np.exp(psi[0] - eta))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        return np.maximum(rng.gamma(np.exp(psi[0]), np.exp(eta - psi[0])), np.finfo(float).tiny)

    def parameters(self, y: Array) -> list[Parameter]:
        return [Parameter.positive("phi", 1, 1e-3, 1e5)]

    def unit_deviance(self, eta: Array, y: Array, psi: Array) -> Array:
        return 2 * (y * np.exp(-eta) - 1 + eta - np.log(y))


class Tweedie(Likelihood):
    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        p = 1 + 1 / (1 + xp.exp(-psi[1]))
        return xp.exp((2 - p) * eta - psi[0]) / (2 - p) + y * xp.exp((1 - p) * eta - psi[0]) / (p - 1)

    def constant(self, y: Array, psi: Array) -> tuple[Array, ...]:
        phi, p = self._natural(psi)
        series = np.zeros((3, len(y)))
        series[:, y > 0] = tweedie_series(y[y > 0], phi, p)
        return series[0] - np.log(np.where(y > 0, y, 1)), series[1], series[2] * (p - 1) * (2 - p)

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        return tweedie_cdf(y, np.exp(eta), *self._natural(psi))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        phi, p = self._natural(psi)
        events = rng.poisson(np.exp((2 - p) * eta) / (phi * (2 - p)))
        return rng.gamma(events * (2 - p) / (p - 1), phi * (p - 1) * np.exp((p - 1) * eta))

    def parameters(self, y: Array) -> list[Parameter]:
        start = 1.5 * np.sqrt(y.mean() or 1)
        power = Parameter("tweedie_p", 0, _LEAST_POWER, 6.9, lambda x: 1 + special.expit(x))  # from 1.01 to 1.999
        return [Parameter.positive("phi", start, 1e-6 * start, 1e6 * start), power]

    def fault(self, psi: Array) -> str | None:
        if psi[1] > _LEAST_POWER:
            return None
        return (
            "The Tweedie power ran to 1, where the density is a spike at each whole number and the likelihood has no "
            "maximum. Use a count family."
        )

    def _natural(self, psi: Array) -> tuple[float, float]:
        return np.exp(psi[0]), 1 + special.expit(psi[1])


_NORMAL = Gaussian()

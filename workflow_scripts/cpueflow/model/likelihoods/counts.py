"""Likelihoods of presence and of counts."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.model.likelihoods.base import Array, Likelihood
from cpueflow.model.likelihoods.special import log_rising_excess
from cpueflow.model.parameters import Parameter


class Bernoulli(Likelihood):
    discrete = True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        return xp.log1p(xp.exp((1 - 2 * y) * eta))

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        return np.where(y >= 1, 1, special.expit(-eta)) * (y >= 0)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        return (rng.random(len(eta)) < special.expit(eta)).astype(float)

    def mean(self, eta: Array, psi: Array) -> Array:
        return special.expit(eta)

    def centre(self, y: Array, offset: Array) -> float:
        return float(special.logit((y.sum() + 0.5) / (len(y) + 1)) - offset.mean())


class Poisson(Likelihood):
    discrete = True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        return xp.exp(eta) - y * eta

    def constant(self, y: Array, psi: Array) -> tuple[Array, ...]:
        return (-special.gammaln(y + 1),)

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        return special.pdtr(np.floor(np.maximum(y, 0)), np.exp(eta)) * (y >= 0)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        return rng.poisson(np.exp(eta)).astype(float)

    def unit_deviance(self, eta: Array, y: Array, psi: Array) -> Array:
        return 2 * (special.xlogy(y, y) - y + self.loss(np, eta, y, psi))


class _NegativeBinomial(Likelihood):
    discrete = True

    def log_size(self, eta: Array, psi: Array) -> Array:
        raise NotImplementedError

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        log_size = self.log_size(eta, psi)
        below = special.betainc(np.exp(log_size), np.floor(np.maximum(y, 0)) + 1, special.expit(log_size - eta))
        return below * (y >= 0)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        log_size = self.log_size(eta, psi)
        return rng.poisson(rng.gamma(np.exp(log_size), np.exp(eta - log_size))).astype(float)


class NB1(_NegativeBinomial):
    """Variance μ(1 + φ)."""

    def log_size(self, eta: Array, psi: Array) -> Array:
        return eta - psi[0]

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        size = xp.exp(eta - psi[0])
        return (y + size) * xp.log1p(xp.exp(psi[0])) - y * eta - log_rising_excess(xp, size, y)

    def constant(self, y: Array, psi: Array) -> tuple[Array, ...]:
        return -special.gammaln(y + 1), np.zeros(len(y))

    def parameters(self, y: Array) -> list[Parameter]:
        return [Parameter.positive("phi", 0.5 + y.mean() / 2, 1e-6, 1e9)]


class NB2(_NegativeBinomial):
    """Variance μ + μ²/φ."""

    def log_size(self, eta: Array, psi: Array) -> Array:
        return psi[0]

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        return (y + xp.exp(psi[0])) * xp.log1p(xp.exp(eta - psi[0])) - y * eta

    def constant(self, y: Array, psi: Array) -> tuple[Array, ...]:
        size = np.exp(psi[0])
        value = log_rising_excess(np, size, y) - special.gammaln(y + 1)
        return value, size * (special.digamma(y + size) - special.digamma(size)) - y

    def parameters(self, y: Array) -> list[Parameter]:
        return [Parameter.positive("phi", 1, 1e-5, 1e6)]


class TruncatedNB2(NB2):
    """NB2 given that the count is not zero. η is the log mean before truncation."""

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        return super().loss(xp, eta, y, psi) + xp.log(self._above_zero(xp, eta, psi))

    def mean(self, eta: Array, psi: Array) -> Array:
        return np.exp(eta) / self._above_zero(np, eta, psi)

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        above = special.betainc(np.floor(np.maximum(y, 0)) + 1, np.exp(psi[0]), special.expit(eta - psi[0]))
        return np.clip(1 - above / self._above_zero(np, eta, psi), 0, 1) * (y >= 1)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        # A gamma-mixed Poisson process on (0, 1): the time of its first event, then the events that follow.
        size = np.exp(psi[0])
        waited = np.expm1(-np.log1p(-rng.random(len(eta)) * self._above_zero(np, eta, psi)) / size)
        left = np.maximum(np.exp(eta - psi[0]) - waited, 0)
        return 1.0 + rng.poisson(rng.gamma(size + 1, left / (1 + waited)))

    def _above_zero(self, xp: ModuleType, eta: Any, psi: Any) -> Any:
        return -xp.expm1(-xp.exp(psi[0]) * xp.log1p(xp.exp(eta - psi[0])))

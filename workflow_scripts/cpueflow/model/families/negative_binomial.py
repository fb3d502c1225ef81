"""The negative binomial distributions, whole and without their zeros."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.engine.parameters import Parameter
from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.special import log_factorial, log_rising_excess, special_functions


class NegativeBinomial(Likelihood):
    discrete = True
    extremes = (0,)

    def log_size(self, eta: Any, psi: Psi) -> Any:
        raise NotImplementedError

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        log_size = self.log_size(eta, psi)
        below = special.betainc(np.exp(log_size), np.floor(np.maximum(y, 0)) + 1, special.expit(log_size - eta))
        return np.where(y < 0, 0, below)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        log_size = self.log_size(eta, psi)
        return rng.poisson(rng.gamma(np.exp(log_size), np.exp(eta - log_size))).astype(float)


class NB1(NegativeBinomial):
    """Variance μ(1 + φ)."""

    def log_size(self, eta: Any, psi: Psi) -> Any:
        return eta - psi[0]

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        size = xp.exp(eta - psi[0])
        return (y + size) * xp.log1p(xp.exp(psi[0])) - y * eta - log_rising_excess(xp, size, y)

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        return -log_factorial(y), np.zeros(len(y))

    def parameters(self, y: Array) -> list[Parameter]:
        return [Parameter.positive("phi", 0.5 + y.mean() / 2, 1e-6, 1e9)]


class NB2(NegativeBinomial):
    """Variance μ + μ²/φ."""

    def log_size(self, eta: Any, psi: Psi) -> Any:
        return psi[0]

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return (y + xp.exp(psi[0])) * xp.log1p(xp.exp(eta - psi[0])) - y * eta

    def information(self, xp: ModuleType, y: Any, psi: Psi) -> Any:
        return y / (1 + y * xp.exp(-psi[0]))

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        special = special_functions(xp := y.__array_namespace__())
        size = xp.exp(psi[0])
        value = log_rising_excess(xp, size, y) - log_factorial(y)
        return value, size * (special.digamma(y + size) - special.digamma(size)) - y

    def parameters(self, y: Array) -> list[Parameter]:
        return [Parameter.positive("phi", 1, 1e-5, 1e6)]


class Truncated(Likelihood):
    """A negative binomial count, given that it is not zero. η is the log mean before truncation."""

    discrete = positive = mean_needs_dispersion = True
    extremes = (1,)

    def __init__(self, whole: NegativeBinomial) -> None:
        self.whole = whole

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return self.whole.loss(xp, eta, y, psi) + xp.log(self._above_zero(xp, eta, psi))

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        return self.whole.constant(y, psi)

    def parameters(self, y: Array) -> list[Parameter]:
        return self.whole.parameters(y)

    def mean(self, eta: Array, psi: Psi) -> Array:
        return np.exp(eta) / self._above_zero(np, eta, psi)

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        log_size = self.whole.log_size(eta, psi)
        above = special.betainc(np.floor(np.maximum(y, 0)) + 1, np.exp(log_size), special.expit(eta - log_size))
        return np.where(y < 1, 0, np.clip(1 - above / self._above_zero(np, eta, psi), 0, 1))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        # A gamma-mixed Poisson process on (0, 1): the time of its first event, then the events that follow.
        log_size = self.whole.log_size(eta, psi)
        waited = np.expm1(-np.log1p(-rng.random(len(eta)) * self._above_zero(np, eta, psi)) / np.exp(log_size))
        left = np.maximum(np.exp(eta - log_size) - waited, 0)
        return 1.0 + rng.poisson(rng.gamma(np.exp(log_size) + 1, left / (1 + waited)))

    def _above_zero(self, xp: ModuleType, eta: Any, psi: Psi) -> Any:
        log_size = self.whole.log_size(eta, psi)
        return -xp.expm1(-xp.exp(log_size) * xp.log1p(xp.exp(eta - log_size)))

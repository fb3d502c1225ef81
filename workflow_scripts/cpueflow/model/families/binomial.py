"""The successes in a known number of trials, such as the hooks that caught a fish."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.links import ChanceLink
from cpueflow.model.families.special import special_functions


class Binomial(Likelihood):
    """ψ is each row's number of trials."""

    discrete = mean_needs_dispersion = True
    extremes = (0,)

    def __init__(self, link: ChanceLink) -> None:
        self.link: ChanceLink = link

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return -y * self.link.log_chance(xp, eta, 1) - (psi[0] - y) * self.link.log_chance(xp, eta, 0)

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        special = special_functions(xp := y.__array_namespace__())
        return -special.betaln(y + 1, psi[0] - y + 1) - xp.log1p(psi[0]), np.zeros(len(y))

    def mean(self, eta: Array, psi: Psi) -> Array:
        return psi[0] * self.link.inverse(eta)

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        successes = np.clip(np.floor(y), 0, psi[0])
        return np.where(y < 0, 0, special.bdtr(successes, psi[0].astype(int), self.link.inverse(eta)))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return rng.binomial(psi[0].astype(int), self.link.inverse(eta)).astype(float)

    def centre(self, y: Array, offset: Array) -> float:
        return float(-offset.mean())

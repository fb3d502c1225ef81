"""Presence or absence."""

from types import ModuleType
from typing import Any

import numpy as np

from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.links import ChanceLink


class Bernoulli(Likelihood):
    discrete = True
    extremes = (0, 1)

    def __init__(self, link: ChanceLink) -> None:
        self.link = link

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return -self.link.log_chance(xp, eta, y)

    def mean(self, eta: Array, psi: Psi) -> Array:
        return self.link.inverse(eta)

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        return np.select([y < 0, y < 1], [0, np.exp(self.link.log_chance(np, eta, 0))], 1)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return (rng.random(len(eta)) < self.link.inverse(eta)).astype(float)

    def centre(self, y: Array, offset: Array) -> float:
        return float(self.link((y.sum() + 0.5) / (len(y) + 1)) - offset.mean())

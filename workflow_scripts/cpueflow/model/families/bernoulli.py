"""Presence or absence, with a logit link."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.model.families.likelihood import Array, Likelihood, Psi


class Bernoulli(Likelihood):
    discrete = True
    extremes = (0, 1)

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return xp.log1p(xp.exp((1 - 2 * y) * eta))

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        return np.select([y < 0, y < 1], [0, special.expit(-eta)], 1)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return (rng.random(len(eta)) < special.expit(eta)).astype(float)

    def mean(self, eta: Array, psi: Psi) -> Array:
        return special.expit(eta)

    def centre(self, y: Array, offset: Array) -> float:
        return float(special.logit((y.sum() + 0.5) / (len(y) + 1)) - offset.mean())

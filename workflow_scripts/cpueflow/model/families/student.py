"""Student's t distribution: a normal one with heavy tails."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cpueflow.engine.parameters import Parameter
from cpueflow.model.families.gaussian import Gaussian
from cpueflow.model.families.likelihood import Array, Psi
from cpueflow.model.families.special import log_rising_excess


class Student(Gaussian):
    """φ is the scale. The degrees of freedom are estimated, and are above 1 so that there is a mean."""

    quadratic, multimodal = False, True

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        df = 1 + xp.exp(psi[1])
        kernel = (df + 1) / 2 * xp.log1p((y - eta) ** 2 * xp.exp(-2 * psi[0]) / df)
        return kernel + psi[0] + np.log(2 * np.pi) / 2 - log_rising_excess(xp, df / 2, 0.5)

    def information(self, xp: ModuleType, y: Any, psi: Psi) -> Any:
        return (2 + xp.exp(psi[1])) / (4 + xp.exp(psi[1])) * xp.exp(-2 * psi[0])

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        return special.stdtr(1 + np.exp(psi[1]), (y - eta) / np.exp(psi[0]))

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        return eta + np.exp(psi[0]) * rng.standard_t(1 + np.exp(psi[1]), len(eta))

    def parameters(self, y: Array) -> list[Parameter]:
        return [*super().parameters(y), Parameter("student_df", 2, -5, 14, lambda x: 1 + np.exp(x))]

    def centre(self, y: Array, offset: Array) -> float:
        return float(np.median(y - offset))

    def spread(self, y: Array) -> float:
        """The tails would rule a standard deviation."""
        return float(np.ptp(np.quantile(y, [0.16, 0.84]))) / 2 or super().spread(y)

    def unit_deviance(self, eta: Array, y: Array, psi: Psi) -> Array:
        return -2 * self.log_density(eta, y, psi)

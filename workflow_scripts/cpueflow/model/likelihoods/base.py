"""The likelihood of one part of a model, given its linear predictor η and its unconstrained parameters ψ.

The log density is `constant(y, ψ) − loss(η, y, ψ)`. The engine differentiates `loss` with JAX, row by row. The
constant holds the special functions, and is worked out once for each distinct y.
"""

from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from cpueflow.model.parameters import Parameter

Array = np.ndarray


class Likelihood:
    discrete: ClassVar[bool] = False
    quadratic: ClassVar[bool] = False
    """Whether the loss is quadratic in η, so that a Newton step of any length is safe."""

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Any) -> Any:
        raise NotImplementedError

    def constant(self, y: Array, psi: Array) -> tuple[Array, ...]:
        """The constant, then its derivative in each of ψ."""
        return tuple(np.zeros((1 + len(psi), len(y))))

    def cdf(self, eta: Array, y: Array, psi: Array) -> Array:
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, eta: Array, psi: Array) -> Array:
        raise NotImplementedError

    def parameters(self, y: Array) -> list[Parameter]:
        return []

    def fault(self, psi: Array) -> str | None:
        """Why a fit that ends at these values is no maximum."""
        return None

    def mean(self, eta: Array, psi: Array) -> Array:
        return np.exp(eta)

    def centre(self, y: Array, offset: Array) -> float:
        """A constant to start the fixed effects from."""
        return float(np.log((y.sum() or 0.5) / np.exp(offset).sum()))

    def spread(self, y: Array) -> float:
        """The size of a large effect."""
        return 1.0

    def unit_deviance(self, eta: Array, y: Array, psi: Array) -> Array:
        """Where there is no classical deviance, −2 log density, whose differences are likelihood ratios."""
        return -2 * self.log_density(eta, y, psi)

    def log_density(self, eta: Array, y: Array, psi: Array) -> Array:
        distinct, rows = np.unique(y, return_inverse=True)
        return self.constant(distinct, psi)[0][rows] - self.loss(np, eta, y, psi)

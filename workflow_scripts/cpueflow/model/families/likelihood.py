"""The distribution of a catch, given its linear predictor η and its unconstrained parameters ψ.

The log density is `constant(y, ψ) − loss(η, y, ψ)`. The engine differentiates `loss` with JAX, row by row, so a new
likelihood may put everything there. The constant is for slow special functions, and is worked out once for each
distinct y above zero. It must be zero at any other y.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from cpueflow.engine.parameters import Parameter

Array = np.ndarray
Psi = Sequence[Any] | np.ndarray
"""The first is the log dispersion, which a dispersion formula gives a value in each row."""


class Likelihood:
    identity_link: bool = False
    """Whether η is the mean itself, not its log, so that the response may be negative."""
    discrete: bool = False
    positive: bool = False
    """Whether it has no density at zero."""
    quadratic: bool = False
    """Whether the loss is quadratic in η, so that a Newton step of any length is safe."""
    scaled_deviance: bool = False
    """Whether deviances are tested by F, against the residual deviance."""
    mean_needs_dispersion: bool = False
    multimodal: bool = False
    """Whether the loss bends down so far that random effects can have several modes. It then needs `information`."""
    extremes: tuple[int, ...] = ()
    """The responses that send a level's coefficient to infinity when all of its rows have them."""

    def is_discrete(self, psi: Psi) -> Any:
        """In each row, where rows differ."""
        return self.discrete

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        raise NotImplementedError

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        """The constant, then its derivative in each of ψ. In a GPU's batch, `y` is JAX's, and is above zero."""
        return tuple(np.zeros((1 + len(psi), len(y))))

    def information(self, xp: ModuleType, y: Any, psi: Psi) -> Any:
        """The expected curvature of the loss in η. Where that depends on the mean, y stands for the mean."""
        raise NotImplementedError

    def log_tail(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        """The log of the chance of y or more. Only a censored family needs it."""
        raise NotImplementedError

    def cdf_of_censored(self, eta: Array, psi: Psi) -> Any:
        """The chance of no more than the most that a censored catch can be."""
        return 1

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        raise NotImplementedError

    def parameters(self, y: Array) -> list[Parameter]:
        return []

    def fault(self, psi: Psi) -> str | None:
        """Why a fit that ends at these values is no maximum."""
        return None

    def mean(self, eta: Array, psi: Psi) -> Array:
        return eta if self.identity_link else np.exp(eta)

    def centre(self, y: Array, offset: Array) -> float:
        """A constant to start the fixed effects from."""
        return float(np.log((y.sum() or 0.5) / np.exp(offset).sum()))

    def spread(self, y: Array) -> float:
        """The size of a large effect."""
        return 1.0

    def unit_deviance(self, eta: Array, y: Array, psi: Psi) -> Array:
        """Where there is no classical deviance, −2 log density, whose differences are likelihood ratios."""
        return -2 * self.log_density(eta, y, psi)

    def constants(self, y: Array, psi: Psi) -> Array:
        """Each row's constant."""
        if any(map(np.ndim, psi)):
            return self.constant(y, psi)[0]
        distinct, rows = np.unique(y, return_inverse=True)
        return self.constant(distinct, psi)[0][rows]

    def log_density(self, eta: Array, y: Array, psi: Psi) -> Array:
        return self.constants(y, psi) - self.loss(np, eta, y, psi)

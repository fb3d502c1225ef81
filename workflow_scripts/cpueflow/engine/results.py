"""What the engine starts from and what it gives back. Reading these needs no JAX."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np


@dataclass(frozen=True, eq=False)
class Uncertainty:
    conditional: np.ndarray
    """The covariance of β, given θ."""
    curvature: np.ndarray
    """The second derivatives of ½ log det H in β."""
    sensitivity: np.ndarray
    """How the effects move with θ, one column a parameter."""
    theta_covariance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Known only once all the problems that share parameters have been measured."""


@dataclass(frozen=True, eq=False)
class Position:
    """One problem's effects and parameters, at the start of a fit or at its end."""

    effects: np.ndarray
    theta: np.ndarray
    tilt: np.ndarray
    steering: np.ndarray | None = None
    """The Hessian in θ that a search from here starts with."""
    loglik: float = np.nan
    uncertainty: Uncertainty | None = None

    def failed(self) -> "Position":
        return Position(np.nan * self.effects, np.nan * self.theta, np.nan * self.tilt, np.eye(len(self.theta)))


Reached = TypeVar("Reached", bound=Position)


@dataclass(frozen=True)
class Estimate(Generic[Reached]):
    solutions: list[Reached]
    max_gradient: float
    reason: str | None
    """Why it is no optimum, if it is none."""
    covariance: np.ndarray | None
    """Of all the problems' parameters, where standard errors were asked for."""
    flat: np.ndarray
    """Marks the parameters that lie at a bound, or along a direction in which the likelihood is flat."""

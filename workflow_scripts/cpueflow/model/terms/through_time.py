"""How a term's effects in one time step follow from those in the step before."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.engine.arrays import namespace
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Independent, Precision, Theta


class _Chain(Precision):
    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal, then the entries beside it."""
        steps = np.arange(self.size)
        return np.r_[steps, steps[:-1], steps[1:]], np.r_[steps, steps[1:], steps[:-1]]

    @cached_property
    def _neighbours(self) -> np.ndarray:
        return np.bincount(self.pattern[0]) - 1

    def _banded(self, diagonal: np.ndarray, beside: Any) -> np.ndarray:
        xp = namespace(beside)
        return xp.concatenate([diagonal, xp.full(2 * self.size - 2, beside)])


@dataclass(frozen=True, eq=False)
class AR1(_Chain):
    """Stationary, with a variance of 1."""

    size: int
    name: str

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter(self.name, 0.3, -4, 4, np.tanh)]

    def values(self, theta: Theta) -> np.ndarray:
        xp = namespace(own := theta[self.name])
        sinh, cosh = xp.sinh(own), xp.cosh(own)
        return self._banded(1 + sinh**2 * self._neighbours, -sinh * cosh)

    def log_determinant(self, theta: Theta) -> Any:
        xp = namespace(own := theta[self.name])
        return 2 * (self.size - 1) * xp.log(xp.cosh(own))

    def following(self, theta: Theta, last: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return np.tanh(theta[self.name]) * last + noise / np.cosh(theta[self.name])


@dataclass(frozen=True, eq=False)
class RandomWalk(_Chain):
    """Steps with a variance of 1. The first value is a step from zero or, if `flat` is 1, may be anything."""

    size: int
    flat: int = 0

    def values(self, theta: Theta) -> np.ndarray:
        diagonal = self._neighbours.astype(float)
        if not self.flat:
            diagonal[0] += 1
        return self._banded(diagonal, -1.0)

    def log_determinant(self, theta: Theta) -> Any:
        return 0.0

    def root(self, theta: Theta) -> Any:
        return np.where(np.arange(self.size) < self.flat, 0, np.tri(self.size))

    def following(self, theta: Theta, last: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return last + noise


def through_time(kind: str, steps: int, correlation: str) -> Precision:
    """`kind` is iid, ar1, rw0 (a walk from zero) or rw (from anywhere)."""
    if kind == "iid":
        return Independent(steps)
    return AR1(steps, correlation) if kind == "ar1" else RandomWalk(steps, flat=int(kind == "rw"))

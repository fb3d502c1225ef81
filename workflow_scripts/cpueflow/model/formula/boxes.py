"""Points in groups that lie close together, and the polynomials that stand in for smooth functions over a group."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

_MOST_POINTS = 1400
"""In a box that is not halved. Small boxes have simple functions, and few boxes have little overhead."""
_SIDE = 10
_NODES = chebyshev.chebpts1(_SIDE)
_GRID = np.stack(np.meshgrid(_NODES, _NODES, indexing="ij"), -1).reshape(-1, 2)
_THROUGH = np.linalg.inv(chebyshev.chebvander(_NODES, _SIDE - 1))


@dataclass(frozen=True, eq=False)
class Box:
    rows: np.ndarray
    axes: np.ndarray
    """(covariates, points)"""

    @classmethod
    def around(cls, points: np.ndarray) -> "Box":
        return cls(np.arange(len(points)), points.T.copy())

    @property
    def points(self) -> np.ndarray:
        return self.axes.T

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return (self.axes.min(1), self.axes.max(1)) if len(self.rows) else (np.zeros(len(self.axes)),) * 2

    @property
    def square(self) -> tuple[np.ndarray, float]:
        """Its middle, and half of its longest side."""
        low, high = self._ends
        return (low + high) / 2, (high - low).max() / 2

    def halves(self) -> list["Box"]:
        """Across its longest side. A small box has none."""
        if len(self.rows) <= _MOST_POINTS:
            return []
        order = np.argpartition(self.axes[np.subtract(*self._ends).argmin()], half := len(self.rows) // 2)
        is_first = np.zeros(len(order), dtype=bool)
        is_first[order[:half]] = True
        return [Box(self.rows[own], self.axes.compress(own, axis=1)) for own in (is_first, ~is_first)]

    def leaves(self) -> Iterator[np.ndarray]:
        """The rows of each small box within it."""
        for half in (halves := self.halves()):
            yield from half.leaves()
        if not halves:
            yield self.rows


@dataclass(frozen=True, eq=False)
class Surface:
    """Polynomials over a square, known by their values at a grid of Chebyshev nodes."""

    middle: np.ndarray
    radius: float
    at_nodes: np.ndarray
    SIDE = _SIDE

    @classmethod
    def through(
        cls, functions: Callable[[np.ndarray], np.ndarray], middle: np.ndarray, radius: float, added: "Surface | None"
    ) -> "Surface":
        """Through the values of these functions, plus those of another surface."""
        values = functions(middle + radius * _GRID)
        if added:
            x, y = added._weights(middle + radius * _NODES[:, None])
            values += (y @ (x @ added.at_nodes.reshape(_SIDE, -1)).reshape(_SIDE, _SIDE, -1)).reshape(values.shape)
        return cls(middle, radius, values)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        x, y = self._weights(points).mT
        return (x[:, None] * y).reshape(-1, len(points)).T @ self.at_nodes

    def _weights(self, points: np.ndarray) -> np.ndarray:
        """(axes, points, nodes)"""
        return (_THROUGH.T @ chebyshev.chebvander((points - self.middle).T / self.radius, _SIDE - 1).mT).mT

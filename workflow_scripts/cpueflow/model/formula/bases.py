"""A learned basis: a few functions of the covariates, and the matrix that mixes them into columns.

It is plain numbers, so it can be saved, and it gives the same columns for any rows.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import pairwise
from math import comb
from typing import Any

import numpy as np

_SLICE = 2**20  # numbers in a working array


@dataclass(frozen=True, eq=False)
class Functions:
    """Called with points, (n, covariates), it gives their values, (n, functions)."""

    def __post_init__(self) -> None:
        # A product's last bits depend on the layout in memory, which a restored array must therefore share.
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | list):
                object.__setattr__(self, name, np.array(value, dtype=float, order="C"))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def record(self) -> dict[str, Any]:
        """Plain JSON values."""
        record: dict[str, Any] = {"kind": type(self).__name__}
        for each in fields(self):
            value = getattr(self, each.name)
            record[each.name] = value.record() if isinstance(value, Functions) else np.asarray(value).tolist()
        return record

    @staticmethod
    def restore(record: dict[str, Any]) -> Any:
        values = {name: Functions.restore(each) if isinstance(each, dict) else each for name, each in record.items()}
        return {kind.__name__: kind for kind in Functions.__subclasses__()}[values.pop("kind")](**values)


@dataclass(frozen=True, eq=False)
class Basis(Functions):
    functions: Functions
    mixing: np.ndarray
    """(functions, columns)"""
    blocks: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The sizes of the penalised blocks of columns, which follow the unpenalised ones."""

    @property
    def width(self) -> int:
        return self.mixing.shape[1]

    @property
    def parts(self) -> list[slice]:
        """The unpenalised columns, then each penalised block."""
        ends = np.cumsum([0, self.width - sum(self.blocks), *self.blocks]).astype(int).tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

    def __call__(self, points: np.ndarray, columns: slice = slice(None)) -> np.ndarray:
        mixing = self.mixing[:, columns]
        values = np.empty((len(points), mixing.shape[1]))
        for rows in _slices(len(points) if mixing.size else 0, len(mixing)):
            values[rows] = self.functions(points[rows]) @ mixing
        return values


@dataclass(frozen=True, eq=False)
class Powers(Functions):
    """1, z, z², ... where z is (x − centre) / scale."""

    centre: float
    scale: float
    degree: int

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.vander((points[:, 0] - self.centre) / self.scale, self.degree + 1, increasing=True)


@dataclass(frozen=True, eq=False)
class BSplines(Functions):
    knots: np.ndarray
    """With `degree` more on or beyond each end."""
    degree: int
    tails: str
    """Beyond the ends: "straight" lines, the "curved" last pieces carried on, or "cyclic"."""

    @classmethod
    def between(cls, knots: np.ndarray, degree: int, tails: str) -> "BSplines":
        return cls(np.pad(knots, degree, mode="edge"), degree, tails)

    @property
    def width(self) -> int:
        return len(self.knots) - self.degree - 1

    @property
    def ends(self) -> np.ndarray:
        return self.knots[[self.degree, self.width]]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        x, (low, high) = points[:, 0], self.ends
        if self.tails != "straight":
            return self.derivative(low + (x - low) % (high - low) if self.tails == "cyclic" else x, 0)
        inside = np.clip(x, low, high)
        values, beyond = self.derivative(inside, 0), x != inside
        values[beyond] += (x - inside)[beyond, None] * self.derivative(inside[beyond], 1)
        return values

    def derivative(self, x: np.ndarray, order: int) -> np.ndarray:
        """The Cox–de Boor recursion, which takes less time to run than scipy.interpolate takes to import."""
        piece = np.clip(np.searchsorted(self.knots, x, side="right") - 1, self.degree, self.width - 1)
        alive = np.ones((1, len(x)))  # only the splines that are not zero on a value's piece
        for degree in range(1, self.degree + 1):
            first = piece + np.arange(1 - degree, 1)[:, None]
            left, right = self.knots[first], self.knots[first + degree]
            rising, falling = (degree, -degree) if degree > self.degree - order else (x - left, right - x)
            share, alive = alive / (right - left), np.zeros((degree + 1, len(x)))
            alive[1:] += rising * share
            alive[:-1] += falling * share
        values = np.zeros((len(x), self.width))
        np.put_along_axis(values, piece[:, None] + np.arange(-self.degree, 1), alive.T, axis=1)
        return values

    def roughness(self, order: int) -> np.ndarray:
        """The integrals, between the ends, of the products of these derivatives. The quadrature is exact."""
        nodes, weights = np.polynomial.legendre.leggauss(self.degree + 1)
        knots = self.knots[self.degree : self.width + 1, None]
        half = np.diff(knots, axis=0) / 2
        values = self.derivative((knots[:-1] + half * (1 + nodes)).ravel(), order)
        return values.T @ ((half * weights).reshape(-1, 1) * values)


@dataclass(frozen=True, eq=False)
class ThinPlate(Functions):
    """Weighted sums of the radial functions about the knots, then the polynomials of degree below `order`."""

    centre: np.ndarray
    knots: np.ndarray
    """Measured from the centre, and sorted."""
    weights: np.ndarray
    order: int

    def __call__(self, points: np.ndarray) -> np.ndarray:
        points = points - self.centre
        sums = np.zeros((len(points), self.weights.shape[1]))
        if len(self.centre) == 1:
            piece = np.searchsorted(self.knots[:, 0], points[:, 0])
            for coefficients in self._pieces:
                sums = sums * points + coefficients[piece]
        else:
            for rows in _slices(len(points), 16 * len(self.knots)):  # small enough for the processor's cache
                sums[rows] = self.radial(points[rows]) @ self.weights
        return np.hstack([sums, self.polynomials(points)])

    def radial(self, points: np.ndarray) -> np.ndarray:
        """Duchon's function of the distance to each knot, less a positive constant factor."""
        squares = sum((points[:, [axis]] - self.knots[:, axis]) ** 2 for axis in range(len(self.centre)))
        if len(self.centre) == 1:
            return (-1) ** self.order * squares ** (self.order - 0.5)
        return (-1) ** self.order * squares ** (self.order - 1) * np.log(np.maximum(squares, 1e-300))

    def polynomials(self, points: np.ndarray) -> np.ndarray:
        powers = [each[::-1] for each in np.ndindex(*[self.order] * len(self.centre)) if sum(each) < self.order]
        return np.stack([np.prod(points**each, axis=1) for each in powers], axis=1)

    @cached_property
    def _pieces(self) -> list[np.ndarray]:
        """On a line the sums are a polynomial between knots. These are its coefficients, highest power first."""
        power, pieces = 2 * self.order - 1, []
        for lower in range(power + 1):
            terms = (-1) ** self.order * comb(power, lower) * (-self.knots) ** lower * self.weights
            passed = np.pad(terms.cumsum(0), ((1, 0), (0, 0)))
            pieces.append(2 * passed - passed[-1])
        return pieces


@dataclass(frozen=True, eq=False)
class Products(Functions):
    """Each function of the first covariate times each of the second."""

    first: Functions
    second: Functions

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return (self.first(points[:, :1])[:, :, None] * self.second(points[:, 1:])[:, None]).reshape(len(points), -1)


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, sorted, and each row's place among them. np.unique by rows is many times slower."""
    distinct, places = np.unique(points[:, 0], return_inverse=True)
    if points.shape[1] == 1:
        return distinct[:, None], places
    second, second_places = np.unique(points[:, 1], return_inverse=True)
    pairs, places = np.unique(places * len(second) + second_places, return_inverse=True)
    return np.stack([distinct[pairs // len(second)], second[pairs % len(second)]], axis=1), places


def _slices(rows: int, width: int) -> list[slice]:
    step = max(_SLICE // width, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]

"""A learned basis: a few functions of the covariates, and the matrix that mixes them into columns.

It is plain numbers, so it can be saved, and it gives the same columns for any rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from math import comb, prod
from typing import Any, NamedTuple

import numpy as np

from cpueflow.engine.patchwork import Patch, Patchwork, Values
from cpueflow.model.formula.boxes import Box, Surface

_SLICE = 2**20  # numbers in a working array
_MANY_POINTS, _MANY_FUNCTIONS = 20_000, 25
"""With fewer of either, patches save less than they cost."""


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

    def mixed(self, points: np.ndarray, mixing: np.ndarray) -> np.ndarray:
        """Its values times a matrix, without holding them all at once."""
        values = np.empty((len(points), mixing.shape[1]))
        for rows in slices(len(points) if mixing.size else 0, len(mixing)):
            values[rows] = self(points[rows]) @ mixing
        return values

    def in_boxes(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows of each group of points that lie close together, and the values there."""
        return ((rows, self(points[rows])) for rows in Box.around(points).leaves())

    def held(self, points: np.ndarray, count: int) -> Values:
        """The values of its `count` functions, in the form that is quickest to multiply."""
        if len(points) < _MANY_POINTS or count < _MANY_FUNCTIONS:
            return self(points)
        return Patchwork([Patch.of(*each) for each in self.in_boxes(points)], (len(points), count))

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


class Evaluated(NamedTuple):
    values: Values
    """At the distinct points."""
    places: np.ndarray
    """Each point's place among those."""
    unpenalised: np.ndarray
    """The first columns again. Seven digits would not show that other terms' columns add up to them."""


@dataclass(frozen=True, eq=False)
class Basis(Functions):
    functions: Functions
    mixing: np.ndarray
    """(functions, columns)"""
    blocks: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The sizes of the penalised blocks of columns, which follow the unpenalised ones."""
    penalties: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Where one block has a penalty for each margin, the diagonal of each."""

    @property
    def width(self) -> int:
        return self.mixing.shape[1]

    @property
    def parts(self) -> list[slice]:
        """The unpenalised columns, then each penalised block."""
        ends = np.cumsum([0, self.width - sum(self.blocks), *self.blocks]).astype(int).tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.functions.mixed(points, self.mixing)

    def at(self, points: np.ndarray) -> Evaluated:
        if self._last and np.array_equal(self._last[0], points):
            return self._last[1]
        distinct, places = distinct_points(points)
        if not len(self.blocks):
            return Evaluated(values := self(distinct), places, values)
        return self.remember(points, distinct, places, self.functions.held(distinct, len(self.mixing)))

    def remember(self, points: np.ndarray, distinct: np.ndarray, places: np.ndarray, functions: Values) -> Evaluated:
        """What `at` gives for these points, from its functions' values at the distinct ones."""
        values, own = functions @ self.mixing, self.parts[0]
        is_patched = isinstance(values, Patchwork)
        unpenalised = self.functions.mixed(distinct, self.mixing[:, own]) if is_patched else values[:, own]
        self._last[:] = points, Evaluated(values, places, unpenalised)
        return self._last[1]

    @cached_property
    def _last(self) -> list[Any]:
        """A smooth's last points and answer. It is dear to evaluate, and a fit asks for the same rows many times."""
        return []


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
        if len(self.centre) > 1:
            values = np.empty((len(points), self.weights.shape[1] + self.polynomials(points[:0]).shape[1]))
            for rows, own in self.in_boxes(points):
                values[rows] = own
            return values
        points = points - self.centre
        sums, piece = np.zeros((len(points), self.weights.shape[1])), np.searchsorted(self.knots[:, 0], points[:, 0])
        for coefficients in self._pieces:
            sums = sums * points + coefficients[piece]
        return np.hstack([sums, self.polynomials(points)])

    def mixed(self, points: np.ndarray, mixing: np.ndarray) -> np.ndarray:
        of_sums, of_polynomials = np.vsplit(mixing, [self.weights.shape[1]])
        if of_sums.any():
            return super().mixed(points, mixing)
        return self.polynomials(points - self.centre) @ of_polynomials

    def in_boxes(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if len(self.centre) == 1:
            return super().in_boxes(points)
        return self._in_box(Box.around(points - self.centre), None)

    def _in_box(self, box: Box, far: Surface | None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The far knots' sum is so smooth that a polynomial gives it to nine digits. Each half takes that over."""
        near, (middle, radius) = self, box.square
        if radius and len(box.rows) >= 2 * Surface.SIDE**2:
            is_near = (np.abs(self.knots - middle) < 3 * radius).all(1)
            near, rest = (
                replace(self, knots=self.knots[own], weights=self.weights[own]) for own in (is_near, ~is_near)
            )
            far = Surface.through(rest._summed, middle, radius, far)
        for half in (halves := box.halves()):
            yield from near._in_box(half, far)
        if not halves:
            sums = near._summed(box.points) + (far(box.points) if far else 0)
            yield box.rows, np.hstack([sums, self.polynomials(box.points)])

    def _summed(self, points: np.ndarray) -> np.ndarray:
        some = slices(len(points), 4 * len(self.knots) + 1)  # small enough for the processor's cache
        return np.vstack([self.weights[:0], *(self.radial(points[rows]) @ self.weights for rows in some)])

    def radial(self, points: np.ndarray) -> np.ndarray:
        """Duchon's function of the distance to each knot, less a positive constant factor."""
        if len(self.centre) == 1:
            roots = np.abs(points - self.knots[:, 0])
            values, squares = (-1) ** self.order * roots, roots * roots
        else:  # |p − k|² = |p|² − 2 p·k + |k|², as one matrix product
            squares = np.column_stack([(points**2).sum(1), points, np.ones(len(points))]) @ self._expanded_knots
            values = np.log(np.maximum(squares, 1e-300, out=squares))
            values *= (-1) ** self.order
        for _ in range(self.order - 1):
            values *= squares
        return values

    @cached_property
    def _expanded_knots(self) -> np.ndarray:
        return np.vstack([np.ones(len(self.knots)), -2 * self.knots.T, (self.knots**2).sum(1)])

    def polynomials(self, points: np.ndarray) -> np.ndarray:
        powers = [each[::-1] for each in np.ndindex(*[self.order] * len(self.centre)) if sum(each) < self.order]
        return np.stack([prod(axis**power for axis, power in zip(points.T, each, strict=True)) for each in powers], 1)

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
    """Each function of the first covariates times each of the rest."""

    first: Functions
    second: Functions
    split: int = 1
    """How many covariates the first takes."""

    def __call__(self, points: np.ndarray) -> np.ndarray:
        (left, at_left), (right, at_right) = self.sides(points)
        return (self.first(left)[at_left, :, None] * self.second(right)[at_right, None]).reshape(len(points), -1)

    def sides(self, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the first and the second, its distinct points and each point's place among them."""
        return [distinct_points(each) for each in np.hsplit(points, [self.split])]


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, sorted, and each row's place among them. np.unique by rows is many times slower."""
    places = np.unique(points[:, 0], return_inverse=True)[1]
    for column in points.T[1:]:
        values, own = np.unique(column, return_inverse=True)
        places = np.unique(places * len(values) + own, return_inverse=True)[1]
    distinct = np.empty((places.max(initial=-1) + 1, points.shape[1]))
    distinct[places] = points
    return distinct, places.astype(np.int32)


def slices(rows: int, width: int) -> list[slice]:
    step = max(_SLICE // width, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]

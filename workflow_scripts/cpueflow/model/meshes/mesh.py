"""The triangles on which the random fields live."""

import warnings
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from cpueflow.core.errors import UserError, listing
from cpueflow.model import inputs
from cpueflow.model.formula.bases import distinct_points

_FEW, _NEAR = 0.02, 0.01
"""The share of a grid that may miss the mesh, and by what share of a triangle's edge."""


class Mesh:
    """`vertices` are (m, 2) plane coordinates, and `triangles` (k, 3) zero-based vertex numbers.

    `barrier` is true for each triangle on land, where a field's range is `range_fraction` of that at sea.
    """

    def __init__(
        self,
        vertices: Any,
        triangles: Any,
        knots: int | None = None,
        *,
        barrier: Any = None,
        range_fraction: float = 0.1,
    ) -> None:
        self.vertices = _table(vertices, 2, "vertices")
        corners = _table(triangles, 3, "triangles")
        self.triangles = corners.astype(int)
        self.knots = len(self.vertices) if knots is None else inputs.whole_number("knots", knots, 1)
        numbers = np.arange(len(self.vertices))
        if not np.isin(corners, numbers).all():
            raise UserError(
                f"A mesh's triangles must hold vertex numbers from 0 to {numbers[-1]}, but they run from "
                f"{corners.min():g} to {corners.max():g}. Subtract 1 from numbers that come from R."
            )
        if len(unused := np.setdiff1d(numbers, self.triangles)):
            raise UserError(f"The mesh's vertices {listing(unused)} are in no triangle. Remove them.")
        if len(flat := np.flatnonzero(self.areas <= 1e-12 * (self.edges**2).sum((1, 2)))):
            raise UserError(f"The mesh's triangles {listing(flat)} have no area. Remove them.")
        if isinstance(range_fraction, bool) or not isinstance(range_fraction, Real) or not 0 < range_fraction <= 1:
            raise UserError(f"A barrier's range_fraction must be above 0 and at most 1, not {range_fraction!r}.")
        self.range_fraction: float = float(range_fraction)
        self.barrier: np.ndarray | None = None if barrier is None else np.array(barrier)
        if self.barrier is not None and (self.barrier.dtype != bool or self.barrier.shape != (len(corners),)):
            raise UserError(
                f"A mesh's barrier must be true or false for each of its {len(corners):,} triangles. "
                "To find it from polygons, use mesh.with_barrier(polygons)."
            )

    @classmethod
    def from_points(cls, xy: Any, knots: int, buffer: float = 0.15, cover: Any = None) -> "Mesh":
        """Spread knots among the positions, inside a ring that lies `buffer` times their extent beyond them.

        There are no more knots than distinct positions. The ring also encloses the points of `cover`.
        """
        from cpueflow.model.meshes.triangulation import triangulate

        points = _table(xy, 2, "positions")
        extra = points[:0] if cover is None else _table(cover, 2, "points to cover")
        knots, buffer = inputs.whole_number("knots", knots, 1), inputs.positive_number("buffer", buffer)
        return cls(*triangulate(points, knots, buffer, extra))

    def with_barrier(self, polygons: Any, range_fraction: float = 0.1) -> "Mesh":
        """A mesh on which correlation hardly crosses land: the triangles whose centres are in the polygons.

        `polygons` is a shapely geometry, anything with `__geo_interface__`, a table of a ring's coordinates, or a
        list of those, in the mesh's coordinates.
        """
        from cpueflow.model.meshes.barrier import on_land

        land = on_land(self.vertices[self.triangles].mean(1), polygons)
        if land.all() or not land.any():
            remedy = "the land and not the sea" if land.any() else "land wider than a triangle, or use no barrier"
            raise UserError(
                f"{'Every' if land.any() else 'No'} triangle of the mesh has its centre in the barrier's polygons. "
                f"The mesh spans {_span(self.vertices)}. Give polygons in the same coordinates that cover {remedy}."
            )
        return Mesh(self.vertices, self.triangles, self.knots, barrier=land, range_fraction=range_fraction)

    @cached_property
    def edges(self) -> np.ndarray:
        """(k, 3, 2): in each triangle, the edge that faces each corner."""
        return self.vertices[self.triangles[:, [2, 0, 1]]] - self.vertices[self.triangles[:, [1, 2, 0]]]

    @cached_property
    def areas(self) -> np.ndarray:
        return np.abs(np.linalg.det(self.edges[:, :2])) / 2

    @cached_property
    def mass(self) -> np.ndarray:
        """The diagonal of the lumped mass matrix."""
        return np.bincount(self.triangles.ravel(), np.repeat(self.areas / 3, 3))

    @cached_property
    def typical_edge(self) -> float:
        return float(np.median(np.linalg.norm(self.edges, axis=2)))

    @cached_property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.vertices, axis=0)))

    def stiffness(self, edge_weights: np.ndarray) -> sparse.csr_array:
        """The stiffness matrix, with a 2 × 2 matrix between each pair of edge vectors."""
        return self._assemble(self.edges @ edge_weights @ self.edges.mT / (4 * self.areas[:, None, None]))

    def barrier_matrices(self) -> tuple[np.ndarray, sparse.csr_array, sparse.csr_array]:
        """The pieces c (m,), d (m, m) and g (m, m) of the barrier model of Bakka and others (2019).

        With κ = √8 / r, a field of range r and unit variance in open water has the precision

            Q = (κ²d + g) diag(1/c) (κ²d + g) / (4πκ²).

        d is the full mass matrix. c is the lumped mass and g the stiffness, each with the triangles on land weighted
        by range_fraction². This is sdmTMB's Q. It is the usual one but for d, which there is diag(c).
        """
        land = np.zeros(len(self.triangles), dtype=bool) if self.barrier is None else self.barrier
        weights = np.where(land, self.range_fraction**2, 1)
        c = np.bincount(self.triangles.ravel(), np.repeat(weights * self.areas / 3, 3))
        d = self._assemble(self.areas[:, None, None] * (1 + np.eye(3)) / 12)
        return c, d, self.stiffness(weights[:, None, None] * np.eye(2))

    def _assemble(self, blocks: np.ndarray) -> sparse.csr_array:
        """The sum of a 3 × 3 block for each triangle."""
        places = np.repeat(self.triangles, 3, axis=1).ravel(), np.tile(self.triangles, 3).ravel()
        return sparse.csr_array((blocks.ravel(), places), shape=(len(self.vertices),) * 2)

    def locate(self, xy: np.ndarray, lenient: bool = False, anywhere: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each point's three vertices and their weights. A point off the mesh is an error.

        If `lenient`, a few points that only just miss it get no weight, as in sdmTMB, and a warning. With
        `anywhere`, so do any number at any distance, unless that is all of them.
        """
        points, places = distinct_points(xy)
        x, y = points.T.copy()
        found, weights = np.full(len(points), -1), np.zeros((len(points), 3))
        corners, margin = self.vertices[self.triangles], 1e-9 * self.extent
        low, high = corners.min(1) - margin, corners.max(1) + margin
        to_weights = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        for k, (first, last) in enumerate(zip(x.searchsorted(low[:, 0]), x.searchsorted(high[:, 0]), strict=True)):
            near = first + np.flatnonzero((y[first:last] >= low[k, 1]) & (y[first:last] <= high[k, 1]))
            u, v = ((points[near] - corners[k, 0]) @ to_weights[k]).T
            inside = (u >= -1e-9) & (v >= -1e-9) & (u + v <= 1 + 1e-9)
            near, u, v = near[inside], u[inside], v[inside]
            found[near], weights[near] = k, np.stack([1 - u - v, u, v], axis=1)
        found, weights = found[places], weights[places]
        outside = np.flatnonzero(found < 0)
        is_allowed = anywhere and 0 < len(outside) < len(xy) and np.isfinite(xy).all()
        if is_allowed or (lenient and 0 < len(outside) <= _FEW * len(xy) and self._all_near(xy[outside])):
            warnings.warn(
                f"{len(outside):,} of the grid's {len(xy):,} rows lie {'' if is_allowed else 'just '}outside the mesh "
                "(counted from 1: "
                f"{listing(outside + 1)}). As in sdmTMB, the fields are taken to be zero there, which is their mean. "
                "Extend the mesh so that it covers every cell.",
                stacklevel=2,
            )
        elif len(outside):
            raise UserError(
                f"{len(outside):,} of {len(xy):,} rows have no position or lie outside the mesh (counted from 1: "
                f"{listing(outside + 1)}). The rows span {_span(xy)}; the mesh spans {_span(self.vertices)}. "
                "Give both in the same units, and use a mesh that covers every row."
            )
        return self.triangles.astype(np.int32)[found], weights

    def _all_near(self, xy: np.ndarray) -> bool:
        starts, edges = self.vertices[self.triangles[:, [1, 2, 0]]].reshape(-1, 2), self.edges.reshape(-1, 2)

        def distance(point: np.ndarray) -> float:
            along = np.clip(((point - starts) * edges).sum(1) / (edges**2).sum(1), 0, 1)
            return np.linalg.norm(point - starts - along[:, None] * edges, axis=1).min()

        return all(distance(point) < _NEAR * self.typical_edge for point in np.unique(xy, axis=0))


def _span(xy: np.ndarray) -> str:
    known = xy[np.isfinite(xy).all(1)]
    if not len(known):
        return "nothing"
    (left, bottom), (right, top) = known.min(0), known.max(0)
    return f"x {left:.7g} to {right:.7g} and y {bottom:.7g} to {top:.7g}"


def _table(values: Any, width: int, what: str) -> np.ndarray:
    try:
        table = np.array(values.to_numpy() if hasattr(values, "to_numpy") else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise UserError(f"A mesh's {what} must be a table of numbers with {width} columns.") from error
    if table.ndim != 2 or table.shape[1] != width or not len(table):
        raise UserError(f"A mesh's {what} must be a table with {width} columns, not of shape {table.shape}.")
    if len(bad := np.flatnonzero(~np.isfinite(table).all(1))):
        raise UserError(f"A mesh's {what} have missing values in rows {listing(bad + 1)} (counted from 1).")
    return table

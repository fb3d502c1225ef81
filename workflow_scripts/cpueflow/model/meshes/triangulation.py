"""Builds a mesh from positions: k-means knots, a ring outside them, and Delaunay triangles."""

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from cpueflow.core import limits
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.model.formula.bases import distinct_points

_MOST_POINTS = 20_000


def triangulate(xy: np.ndarray, knots: int, buffer: float, cover: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The vertices, the triangles, and how many of the vertices are knots."""
    if knots > limits.KNOTS:
        raise UserError(f"A mesh needs 1 to {limits.KNOTS:,} knots, not {knots:,}.")
    origin, extent = xy.min(0), np.linalg.norm(np.ptp(xy, axis=0))
    if extent == 0:
        raise UserError("All rows have the same position, so there is no field to fit. Use a model without one.")
    # Rounded and sorted, so that neither the rows' order nor the last bits of a projection can break a tie.
    points, cover = (distinct_points(np.round((each - origin) / extent, 6))[0] for each in (xy, cover))
    if knots > len(points):
        tell(Kind.FEWER_KNOTS, count=len(points), knots=knots)
    centres = _k_means(points, knots) if knots < len(points) else points
    spacing = np.median(KDTree(centres).query(centres, 2)[0][:, 1])
    ring = _ring(np.concatenate([points, cover]), buffer, min(max(2.5 * spacing, buffer / 2), 1.5 * buffer))
    vertices = np.concatenate([centres, ring])
    triangles = Delaunay(vertices).simplices
    # A straight stretch of the ring can leave a triangle of no area.
    areas = np.abs(np.linalg.det(vertices[triangles[:, 1:]] - vertices[triangles[:, :1]]))
    triangles = triangles[(triangles < len(centres)).any(1) | (areas > 1e-3 * buffer**2)]
    return origin + extent * vertices, triangles, len(centres)


def _k_means(points: np.ndarray, k: int) -> np.ndarray:
    """Lloyd's iteration from a farthest-point start, which needs no seed."""
    points = points[:: -(-len(points) // _MOST_POINTS)]
    centres, distances = np.empty((k, 2)), np.full(len(points), np.inf)
    for j in range(k):
        centres[j] = points[distances.argmax()]
        distances = np.minimum(distances, ((points - centres[j]) ** 2).sum(1))
    for _ in range(25):
        nearest = KDTree(centres).query(points)[1]
        counts = np.bincount(nearest, minlength=k)[:, None]
        sums = np.stack([np.bincount(nearest, axis, k) for axis in points.T], axis=1)
        centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
    return centres


def _ring(points: np.ndarray, distance: float, spacing: float) -> np.ndarray:
    """Evenly spaced points at a distance outside the convex hull."""
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    hull = points[ConvexHull(points, qhull_options="QJ").vertices] if len(points) > 3 else points
    grown = (hull[:, None] + distance * directions).reshape(-1, 2)
    outline = grown[ConvexHull(grown).vertices]
    outline = np.concatenate([outline, outline[:1]])
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(outline, axis=0), axis=1))])
    places = np.linspace(0, along[-1], int(np.ceil(along[-1] / spacing)), endpoint=False)
    return np.stack([np.interp(places, along, axis) for axis in outline.T], axis=1)

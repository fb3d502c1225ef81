"""Land on a mesh, and the barrier model of Bakka and others (2019)."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import shapely
from scipy.spatial import Delaunay

from cpueflow import Mesh, UserError

WALL = [(9, -1), (11, -1), (11, 16), (9, 16)]


def square(cells, jitter=0.0):
    points = np.stack(np.meshgrid(*[np.linspace(0, 20, cells + 1)] * 2), axis=-1).reshape(-1, 2)
    inner = ((points > 0) & (points < 20)).all(1, keepdims=True)
    points += inner * np.random.default_rng(0).uniform(-jitter, jitter, points.shape)
    return Mesh(points, Delaunay(points).simplices)


def precision(mesh, distance):
    """The closed form in the docstring of barrier_matrices."""
    (c, d, g), kappa = mesh.barrier_matrices(), np.sqrt(8) / distance
    operator = (kappa**2 * d + g).toarray()
    return operator @ np.diag(1 / c) @ operator / (4 * np.pi * kappa**2)


def test_the_precision_is_the_published_one():
    """u − ∇·(r²/8)∇u = r √(π/2) W, with a smaller r on land, by finite elements: Q = A C⁻¹ A."""
    mesh, distance = square(8, jitter=0.7).with_barrier(WALL, range_fraction=0.2), 6.0
    operator, noise = np.zeros((81, 81)), np.zeros(81)
    for corners in mesh.triangles:
        x, y = mesh.vertices[corners].mean(0)
        r = 0.2 * distance if 9 <= x <= 11 and y <= 16 else distance
        plane = np.column_stack([np.ones(3), mesh.vertices[corners]])
        area, gradients = abs(np.linalg.det(plane)) / 2, np.linalg.inv(plane)[1:].T
        for i, row in enumerate(corners):
            noise[row] += np.pi / 2 * r**2 * area / 3
            for j, column in enumerate(corners):
                operator[row, column] += area / (6 if i == j else 12) + r**2 / 8 * area * gradients[i] @ gradients[j]
    np.testing.assert_allclose(precision(mesh, distance), operator @ np.diag(1 / noise) @ operator, atol=1e-12)


def test_correlation_does_not_cross_land_and_open_water_keeps_its_variance():
    sea = square(30)
    west, east, middle = (np.argmin(np.hypot(*(sea.vertices - at).T)) for at in ([8, 6], [12, 6], [10, 10]))
    open_water, walled = (np.linalg.inv(precision(mesh, 8)) for mesh in (sea, sea.with_barrier(WALL)))
    correlations = [each[west, east] / np.sqrt(each[west, west] * each[east, east]) for each in (open_water, walled)]
    assert correlations[0] == pytest.approx(0.444, abs=0.05)  # Matérn: κd K₁(κd) at half the range
    assert correlations[1] < 0.05
    assert open_water[middle, middle] == pytest.approx(1, abs=0.1)
    assert sea.barrier is None


FEATURE = {"type": "Feature", "geometry": shapely.Polygon(WALL).__geo_interface__}


@pytest.mark.parametrize(
    "polygons",
    [
        WALL,
        [np.array(WALL)],
        pl.DataFrame(WALL, orient="row"),
        shapely.Polygon(WALL),
        [shapely.box(9, -1, 11, 9), shapely.box(9, 5, 11, 16)],
        shapely.MultiPolygon([shapely.Polygon(WALL), shapely.box(50, 50, 60, 60)]),
        shapely.Polygon([(9, -1), (11, -1), (11, 30), (9, 30)], holes=[[(9.1, 16), (10.9, 16), (10.9, 29), (9.1, 29)]]),
        SimpleNamespace(__geo_interface__={"type": "FeatureCollection", "features": [FEATURE]}),
    ],
    ids=lambda polygons: type(polygons).__name__,
)
def test_a_triangle_is_on_land_if_its_centre_is(polygons):
    mesh = square(10).with_barrier(polygons, 0.3)
    x, y = mesh.vertices[mesh.triangles].mean(1).T
    np.testing.assert_array_equal(mesh.barrier, (abs(x - 10) < 1) & (y < 16))
    loaded = Mesh(mesh.vertices, mesh.triangles, barrier=mesh.barrier.tolist(), range_fraction=mesh.range_fraction)
    np.testing.assert_array_equal(precision(loaded, 5), precision(mesh, 5))


@pytest.mark.parametrize(
    ("polygons", "fraction", "message"),
    [
        (shapely.box(100, 100, 200, 200), 0.1, "No triangle"),
        ([], 0.1, "No triangle"),
        (shapely.box(-1, -1, 21, 21), 0.1, "Every triangle"),
        (shapely.LineString(WALL), 0.1, "not a LineString"),
        ("coast.shp", 0.1, "not a str"),
        (None, 0.1, "must be polygons"),
        (WALL[:2], 0.1, "must be polygons"),
        ({"kind": "land"}, 0.1, "must be polygons"),
        ([*WALL, (np.nan, np.nan), *WALL], 0.1, "missing"),
        (WALL, 0, "range_fraction"),
        (WALL, "0.1", "range_fraction"),
    ],
)
def test_a_barrier_that_makes_no_sense_is_refused(polygons, fraction, message):
    with pytest.raises(UserError, match=message):
        square(10).with_barrier(polygons, fraction)


def test_triangle_numbers_are_not_taken_for_a_mask():
    with pytest.raises(UserError, match="true or false for each of its 2 triangles"):
        Mesh(square(1).vertices, square(1).triangles, barrier=[0, 1])

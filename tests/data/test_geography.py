import numpy as np
import polars as pl
import pytest
from pyproj import Geod

from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.geography.coast import land, on_land, sea_area
from cpueflow.data.geography.coordinates import MapProjection, default_cell_size, unwrap, wrap
from cpueflow.data.geography.grid import fished_cells, share_fished, users_grid

GLOBE = Geod(a=6371.0088, b=6371.0088)


@pytest.mark.parametrize("lon", [[179.5, -179.5], [179.5, 180.5], [-0.5, 0.5], [359.5, 0.5]])
def test_a_degree_across_the_date_line_or_greenwich_is_111_km(lon):
    lon, lat = np.array(lon), np.zeros(2)
    first, second = MapProjection.around(lon, lat).forward(lon, lat)
    assert np.linalg.norm(first - second) == pytest.approx(111.195, abs=0.005)


@pytest.mark.parametrize(
    ("west", "east", "south", "north", "most"),
    [(20, 140, -45, 25, 0.2), (120, 290, -45, 45, 0.2), (-132, -124, 48, 55, 0.001), (0, 360, -50, -30, 0.25)],
)
def test_one_projection_holds_across_a_basin_and_reports_its_distortion(west, east, south, north, most):
    rng = np.random.default_rng(1)
    lon, lat = wrap(rng.uniform(west, east, 3000)), rng.uniform(south, north, 3000)
    projection = MapProjection.around(lon, lat)
    near_lon, near_lat, _ = GLOBE.fwd(lon, lat, rng.uniform(0, 360, len(lon)), np.full(len(lon), 50.0))
    xy = projection.forward(lon, lat)
    measured = np.abs(np.linalg.norm(projection.forward(near_lon, near_lat) - xy, axis=1) / 50 - 1).max()
    assert measured < most
    assert projection.distortion(lon, lat) == pytest.approx(measured, rel=0.15, abs=3e-4)
    back_lon, back_lat = projection.inverse(xy)
    np.testing.assert_allclose([wrap(back_lon), back_lat], [lon, lat], atol=1e-4)


def test_longitudes_are_cut_in_their_widest_gap():
    assert unwrap(np.array([170, -170, 185])).tolist() == [170, 190, 185]
    assert unwrap(np.array([350, 10])).tolist() == [-10, 10]


def test_open_sea_has_the_area_of_its_part_of_the_sphere():
    expected = 6371.0088**2 * np.radians(5) * (np.sin(np.radians(45)) - np.sin(np.radians(40)))
    np.testing.assert_allclose(sea_area(np.array([177.5, -177.5]), np.array([42.5, 42.5]), 5), expected)


def test_the_land_in_a_cell_is_taken_off():
    # The 5° square from 15°N 160°W and its northern neighbour hold Hawaii's main islands, of about 16,600 km².
    lon, lat = np.array([-157.5, -157.5, -152.5]), np.array([17.5, 22.5, 17.5])
    assert (sea_area(lon + 20, lat, 5) - sea_area(lon, lat, 5)).sum() == pytest.approx(16_600, rel=0.06)


def test_land_is_found_on_both_sides_of_the_date_line():
    # Chukotka to the west and east of 180°, and the Bering Sea.
    assert on_land(np.array([178, -177, 180]), np.array([67, 67, 58])).tolist() == [True, True, False]
    assert land(170, 200, 60, 70).area == pytest.approx(land(-190, -160, 60, 70).area)


def test_cells_shrink_with_the_extent_but_not_below_the_datas_own():
    rng = np.random.default_rng(2)
    assert default_cell_size(pl.DataFrame({"lon": rng.uniform(20, 120, 500), "lat": rng.uniform(-40, 0, 500)})) == 5
    assert (
        default_cell_size(pl.DataFrame({"lon": rng.uniform(-132, -126, 500), "lat": rng.uniform(49, 54, 500)})) == 0.5
    )
    assert default_cell_size(pl.DataFrame({"lon": np.array([2.5, 7.5, 12.5]), "lat": np.array([2.5, 2.5, -2.5])})) == 5


ROWS = pl.DataFrame({"year": [1, 1, 1, 2], "lon": [176.0, 179, -179, -140], "lat": [41.0, 42, 41, 1]})


def test_the_default_grid_is_the_fished_cells_at_their_mean_fished_positions():
    grid = fished_cells(ROWS, 5)
    assert grid.select("lon", "lat").rows() == [(-179, 41), (-140, 1), (177.5, 41.5)]
    weights = np.cos(np.radians([42.5, 2.5, 42.5]))
    np.testing.assert_allclose(
        share_fished(grid, ROWS)["share"], np.array([2 * weights[0], weights[1]]) / weights.sum()
    )


def test_a_cell_on_land_is_left_out_with_a_warning():
    with findings.collecting() as given:
        assert len(fished_cells(pl.DataFrame({"lon": [12.0, -30], "lat": [22.0, 22]}), 5)) == 1
    assert [(it.kind, it.facts) for it in given] == [(Kind.GRID_ON_LAND, {"dry": 1, "cells": 2})]


def test_a_users_lattice_is_weighted_by_area_unless_it_has_its_own():
    table = pl.DataFrame({"Longitude": [177.5, 182.5, 177.5], "Lat": [42.5, 42.5, 37.5]})
    grid, size = users_grid(table, ROWS, None, "grid.csv")
    assert size == 5
    assert grid["area"][0] / grid["area"][2] == pytest.approx(np.cos(np.radians(42.5)) / np.cos(np.radians(37.5)))
    assert users_grid(table.with_columns(Area=2), ROWS, None, "grid.csv")[0]["area"].to_list() == [2, 2, 2]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"X": [1.0], "Y": [1.0]}, "one `lon` and one `lat`"),
        ({"lon": [177.5, 5e5], "lat": [42.5, 1.0]}, "lon is missing or impossible in data rows 2"),
        ({"lon": [177.5, 170], "lat": [42.5, None]}, "lat is missing or impossible in data rows 2"),
        ({"lon": [177.5], "lat": [42.5], "area": [-1]}, "area is missing or impossible"),
        ({"lon": [177.5, 177.5], "lat": [42.5, 42.5]}, "repeat a position"),
        ({"lon": [177.5], "lat": [-42.5], "area": [1]}, "no set lies in or near the grid"),
    ],
)
def test_a_grid_that_cannot_be_right_is_refused(columns, message):
    with pytest.raises(UserError, match=f"grid.csv.*{message}"):
        users_grid(pl.DataFrame(columns), ROWS, None, "grid.csv")

"""The mesh and the ground, as the data set them."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from cpueflow.config.layers import Layer
from cpueflow.config.modelling import Index
from cpueflow.core.findings import Kind
from cpueflow.data.geography.grid import REGION
from cpueflow.index.ground import Ground, whole
from cpueflow.selection.refining import Move
from cpueflow.workflow.project import Stack
from fleets import fleet, found_by
from standardising import standardise

YEARS = range(2001, 2021)


@pytest.mark.parametrize(
    ("move", "se", "matters"), [(0.08, 0.1, True), (0.08, 0.5, False), (0.01, 0.01, False), (0.2, 2, True)]
)
def test_a_move_matters_if_it_is_large_or_beyond_the_errors(move, se, matters):
    own = np.array([1.0, 1.0, 0.0, np.nan])
    found = Move.between(own, 7 * own * np.exp([move, -move, 0, 0]), np.eye(4) * 2 * se**2)
    assert (found.typical, found.in_errors) == pytest.approx((move, move / se), rel=0.01) and found.matters == matters


def world(is_fished, density=1.0, variance=1.0, regions=False):
    """Ten squares in a row, each of which gives a catch of 10 when it is fished."""
    grid = pl.DataFrame({"lon": 2.5 + 5 * np.arange(10), "lat": 2.5, "area": 1.0, "cell": range(10)})
    grid = grid.with_columns((pl.col("cell") % 2).alias(REGION)) if regions else grid
    cells = grid.join(pl.DataFrame({"year": YEARS}), how="cross")
    rows = cells.filter(is_fished).with_columns(catch=10.0, effort=1000.0)
    parts = cells.with_columns(_weight=1.0, _part=pl.when(is_fished).then(1.0).otherwise(density), _variance=variance)
    return Ground(rows, 5), grid, parts


CELL, YEAR = pl.col("cell"), pl.col("year")
ABANDONED = (CELL < 7) | (YEAR < 2010)


@pytest.mark.parametrize(
    ("is_fished", "density", "variance", "counted"),
    [
        (ABANDONED, 1.0, 1.0, 7),
        (ABANDONED, 1.0, 0.1, 10),  # The neighbours tell enough.
        (ABANDONED, 5.0, 0.1, 7),  # Far beyond anything caught.
        (ABANDONED, 0.01, 1.0, 10),  # Too few fish to matter.
        (YEAR > 0, 1.0, 9.0, 10),  # The error of sampling.
        ((CELL + YEAR) % 2 == 0, 1.0, 1.0, 10),  # A survey of alternate halves.
        ((CELL < 2) | (YEAR < 2010), 1.0, 1.0, 4),  # Half of the catch, of 112 square-years.
    ],
)
def test_ground_is_cut_only_where_the_index_is_a_lasting_guess(is_fished, density, variance, counted):
    ground, grid, parts = world(is_fished, density, variance)
    known = ground.known(grid, parts)
    assert (known["area"] > 0).to_list() == [cell < counted for cell in range(10)]
    assert whole(known).equals(grid)


def test_a_region_that_loses_ground_keeps_its_share_of_the_stock():
    ground, grid, parts = world(ABANDONED, regions=True)
    assert ground.known(grid, parts).group_by(REGION).agg(pl.sum("area"))["area"].to_list() == pytest.approx([5, 5])


def test_the_core_is_what_was_fished_in_two_thirds_of_the_years():
    ground, grid, _ = world(YEAR < 2012 + CELL)
    assert ground.core(grid)["area"].to_list() == [0] * 3 + [1] * 7


@pytest.mark.parametrize(
    ("is_fished", "density", "kind"),
    [(ABANDONED, 3.0, Kind.BEYOND_CATCHES), ((CELL < 1) | (YEAR < 2010), 1.0, Kind.UNFISHED)],
)
def test_years_that_rest_on_the_model_alone_are_withheld(is_fished, density, kind):
    ground, _, parts = world(is_fished, density)
    found = found_by(lambda: ground.check(parts, Index(), withholds=True))[1]
    assert found[kind].withholds and found[kind].years == tuple(range(2010, 2021))


def sets_on_patches(rng, size):
    """A stock that never changes, in small patches that the fleet learns to find."""
    lon, lat, year = rng.uniform(60, 100, 1500), rng.uniform(-35, -10, 1500), rng.integers(4, size=1500)
    lon = np.where(rng.random(1500) < year / 4, 60 + (lon - 60) / 2, lon)
    patches = size * np.sin(lon / 2.5) * np.sin(lat / 2.5)
    keep = rng.random(1500) < np.exp((year - 1.5) * patches / 2).clip(max=1)
    rows = pl.DataFrame(
        {"lon": lon, "lat": lat, "year": year + 2001, "effort": 1000.0, "catch": rng.poisson(8 * np.exp(patches))}
    )
    return rows.filter(keep).cast({"catch": pl.Float64})


def on_patches(size, most_knots):
    roles = {name: name for name in ("catch", "effort", "year", "lon", "lat")}
    keys = {"model": {"family": "poisson", "spatiotemporal": "off"}, "mesh": {"knots": 12, "most_knots": most_knots}}
    settings = fleet("standard", data="none.csv", columns=roles, **keys)
    return found_by(lambda: standardise(sets_on_patches(np.random.default_rng(1), size), settings))


@pytest.mark.slow
def test_refining_the_mesh_takes_out_a_false_trend():
    coarse, refined = (on_patches(1.5, most_knots)[0].index["index"].to_numpy() for most_knots in (12, 96))
    assert np.abs(refined - 1).max() < 0.04 and np.abs(coarse - 1).max() > 0.1


def test_an_even_ground_needs_no_fine_mesh():
    result, found = on_patches(0, 96)
    assert result.model.spec.mesh.knots <= 24 and Kind.MESH_SETTLED in found


def test_a_stated_number_of_knots_is_obeyed_and_a_fleet_with_no_recipe_gets_standard():
    assert fleet("standard", mesh={"knots": 30}).mesh.most_knots == 30
    assert Stack((Layer({"simulate": {}}),), Path()).resolve() == fleet("standard")

import numpy as np
import polars as pl
import pytest

from cpueflow.config.preparing import Simulate
from cpueflow.data.geography.coast import on_land
from cpueflow.data.simulate import simulate


def fleet(seed=1, **settings):
    return simulate(Simulate(**settings), np.random.default_rng(seed))


def nominal_error(simulated):
    years = simulated.sets.group_by(year=pl.col("date").dt.year()).agg(cpue=pl.sum("BSH") / pl.sum("hooks"))
    error = np.log(years.sort("year")["cpue"] / simulated.truth["index"]).to_numpy()
    return error - error.mean()


def test_a_seed_gives_one_fleet():
    assert fleet(1).sets.equals(fleet(1).sets)
    assert not fleet(1).truth.equals(fleet(2).truth)


def test_with_nothing_awkward_a_large_fleets_nominal_index_is_the_truth():
    simulated = fleet(vessels=2000)
    assert simulated.truth["index"].mean() == pytest.approx(1)
    assert np.abs(nominal_error(simulated)).max() < 0.04


@pytest.mark.parametrize(
    ("scenario", "sign"), [("contraction", 1), ("target_shift", 1), ("better_vessels", 1), ("under_reporting", -1)]
)
def test_each_scenario_bends_the_nominal_trend_its_own_way(scenario, sign):
    error = nominal_error(fleet(scenario=scenario, vessels=200))
    assert sign * (error[-1] - error[0]) > 0.3


def test_correlated_trips_vary_more_than_plain_ones():
    def spread(scenario):
        trips = fleet(scenario=scenario, vessels=100).sets.group_by("trip").agg(pl.sum("BSH"))
        return np.log1p(trips["BSH"].to_numpy()).var()

    assert spread("trip_correlation") > spread("plain") + 0.2


@pytest.mark.parametrize("ocean", ["indian", "atlantic", "pacific"])
def test_the_fleets_fish_at_sea(ocean):
    sets = fleet(ocean=ocean).sets
    assert on_land(sets["lon"].to_numpy(), sets["lat"].to_numpy()).mean() < 0.005

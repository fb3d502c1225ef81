"""The screen of units: it finds the very rows that were changed, and is silent on sound data."""

import numpy as np
import polars as pl
import pytest

from cpueflow.config.preparing import Simulate
from cpueflow.config.reading import Source
from cpueflow.core import findings
from cpueflow.data.read.ingest import read_source
from cpueflow.data.screen.doubts import screen_units
from cpueflow.data.simulate import SCENARIOS, simulate

YEAR, LINE = pl.col("year"), pl.col("line")
SEVEN = pl.col("vessel") <= "V007"
LATE = YEAR >= 2021


def logbook(scenario="plain", seed=1, weight=False):
    rows = simulate(Simulate(scenario=scenario), np.random.default_rng(seed)).rows(weight)
    depth = np.random.default_rng(seed).lognormal(5, 0.3, len(rows))
    return rows.with_columns(file=pl.format("{}.csv", YEAR), line=pl.int_range(pl.len()) + 2, depth=depth)


def screened(rows):
    with findings.collecting() as given:
        return screen_units(rows), given


def assert_found(rows, column, factor, where):
    changed = rows.filter(where, pl.col(column) > 0)
    doubts, given = screened(rows.with_columns(pl.col(column) * pl.when(where).then(factor).otherwise(1)))
    assert set(doubts["column"]) == {column}
    assert sorted(doubts["line"]) == changed["line"].to_list()
    assert [list(it.years) for it in given] == [sorted(set(changed["year"]))]


@pytest.mark.parametrize(
    ("column", "factor", "where"),
    [
        ("effort", 0.001, SEVEN & LATE),
        ("effort", 0.01, ~SEVEN & (YEAR >= 2016)),
        ("effort", 0.1, (YEAR == 2019) & (pl.col("month") > 6)),
        ("effort", 1000, pl.col("file") == "2017.csv"),
        ("effort", 0.001, LINE % 9 == 0),
        ("catch", 30, LATE),
        ("catch", 30, YEAR >= 2016),
        ("catch", 30, SEVEN & LATE),
        ("catch", 30, SEVEN),
        ("catch", 30, pl.col("date") >= pl.date(2021, 7, 1)),
        ("catch", 0.03, YEAR == 2018),
        ("swordfish", 50, LATE),
        ("hbf", 100, SEVEN & LATE),
        ("depth", 100, YEAR == 2015),
    ],
)
def test_the_rows_in_another_unit_are_named_and_their_years_flagged(column, factor, where):
    assert_found(logbook(), column, factor, where)


def test_tonnes_among_kilograms():
    assert_found(logbook(weight=True), "catch", 0.001, SEVEN & LATE)


def test_one_enormous_catch_is_named_on_the_console_alone():
    rows = logbook()
    doubts, (notice,) = screened(rows.with_columns(rows["catch"].scatter(1000, 100_000)))
    assert doubts.rows() == [("2018.csv", 1002, "catch", 100_000)]
    assert notice.years == (2018,)
    for private in ("2018.csv, line 1002", rows["vessel"][1000], "100,000"):
        assert private in notice.detail and private not in notice.message


def test_a_slip_too_small_to_move_a_year_flags_nothing():
    rows = logbook()
    doubts, (notice,) = screened(rows.with_columns(rows["depth"].scatter(5, 15_000)))
    assert doubts["line"].to_list() == [7]
    assert not notice.years


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_simulated_fleet_raises_nothing(scenario):
    assert screened(logbook(scenario, seed=2, weight=len(scenario) % 2))[1] == []


@pytest.mark.parametrize("rate", [0.05 ** np.linspace(0, 1, 10), np.repeat([1, 0.1], 5)])
def test_a_stock_that_really_collapses_raises_nothing(rate):
    rows, rng = logbook(), np.random.default_rng(3)
    catch = rng.poisson(rng.gamma(2, rows["effort"] / 500 * rate[rows["year"] - 2014]))
    assert screened(rows.with_columns(catch=catch.astype(float)))[1] == []


def test_a_turn_from_shallow_gear_to_deep_raises_nothing():
    depth = pl.when(LATE).then(300 + LINE % 100).otherwise(30 + LINE % 20)
    assert screened(logbook().with_columns(depth=depth))[1] == []


def test_trips_among_sets_raise_nothing():
    summed = pl.col("effort", "catch") * pl.when(LATE).then(30).otherwise(1)
    assert screened(logbook().with_columns(summed))[1] == []


FLAGS = {"effort": "hooks", "year": "year", "quarter": "quarter", "vessel": "flag"}
SURVEY = {"effort": "hook_count", "year": "year", "catch": "catch_count"}
REAL = {
    "iattc/blue_shark.csv": {**FLAGS, "catch": "BSH", "targets": ["ALB", "BET", "YFT", "SWO"]},
    "wcpfc/south_albacore.csv": {**FLAGS, "catch": "ALB", "swordfish": "SWO"},
    "iphc/sets_wide.csv": {"effort": "hooks_observed", "date": "date", "vessel": "vessel", "catch": "blue_shark"},
    "dfo_dogfish/sets.csv": SURVEY,
    "bc_yelloweye/sets.csv": SURVEY,
    "bc_dogfish/sets.csv": {"effort": "area_swept", "year": "year", "catch": "catch_weight"},
    "mixed_fishery/sets_5.csv.gz": {"effort": "effort", "year": "year", "vessel": "vessel", "catch": "sp4"},
}


def real(shared, name):
    return read_source(Source(columns=REAL[name]), {name: shared / "data" / name}).rows


@pytest.mark.parametrize("name", REAL)
def test_sound_public_data_raise_nothing(shared, name):
    assert screened(real(shared, name))[1] == []


@pytest.mark.parametrize(
    ("column", "factor", "where"),
    [("effort", 0.01, (pl.col("vessel") == "TW") & (YEAR >= 2015)), ("catch", 30, YEAR >= 2022)],
)
def test_a_change_of_unit_shows_in_data_summed_by_cell(shared, column, factor, where):
    assert_found(real(shared, "wcpfc/south_albacore.csv"), column, factor, where)


def test_an_enormous_catch_in_a_little_fished_cell(shared):
    rows = real(shared, "iattc/blue_shark.csv")
    at = rows["effort"].arg_min()
    doubts, _ = screened(rows.with_columns(rows["catch"].scatter(at, 2 * rows["catch"].max())))
    assert doubts["line"].to_list() == [rows["line"][at]]

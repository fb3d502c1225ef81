"""The index, the reporting rate and the total catch of simulated fleets with observers, against their truth."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cpueflow.core.findings import Kind
from observers import COLUMNS, SCENARIOS, errors, run, simulate

pytestmark = pytest.mark.slow

EFFORT_ONLY = {
    "columns": {role: name for role, name in COLUMNS.items() if role != "catch"},
    "observer": {"data": "observers.csv", "columns": {"catch": "catch"}},
}


def fleet(name, **changes):
    return simulate(replace(SCENARIOS[name], **changes), np.random.default_rng(5))


def kinds(result):
    return {finding.kind: finding for finding in result.findings}


def inside(table, truth):
    return int(((table["lower"] <= truth + 1e-9) & (truth - 1e-9 <= table["upper"])).sum())


@pytest.mark.parametrize("name", ["step", "unmatched"])
def test_a_rise_in_reporting_is_not_taken_for_abundance(name):
    logbooks, observed, truth = fleet(name)
    result = run(logbooks, observed)
    nominal, own = errors(result.index.with_columns(index="nominal"), truth), errors(result.index, truth)
    own_bias, nominal_bias = (np.polyfit(it["year"], it["error"], 1)[0] for it in (own, nominal))
    assert abs(own_bias) < nominal_bias / 2 and own["covered"].sum() >= 10
    assert inside(result.totals["totals"], truth["total"]) >= 10
    assert inside(result.totals["reporting"], truth["rate"]) >= 10
    assert kinds(result)[Kind.RATE_BORROWED].years == (2016, 2017)


def test_silent_trips_that_the_logbooks_alone_do_not_show_are_found_by_the_observers():
    logbooks, observed, truth = simulate(SCENARIOS["step"], np.random.default_rng(1011))
    result = run(logbooks, observed)
    assert Kind.SILENT_BESIDE_OBSERVERS in kinds(result)
    assert result.totals["totals"]["total"].sum() == pytest.approx(truth["total"].sum(), rel=0.2)


def test_complete_logbooks_give_their_own_index_and_their_own_total():
    logbooks, observed, truth = fleet("complete")
    result, alone = run(logbooks, observed), run(logbooks, None)
    np.testing.assert_allclose(result.index["index"], alone.index["index"], rtol=0.01)
    np.testing.assert_allclose(result.index["cpue"], alone.index["cpue"], rtol=0.02)
    np.testing.assert_allclose(result.totals["totals"]["total"], truth["total"], rtol=0.005)


def test_the_index_is_at_the_observers_level_with_no_positions_too():
    logbooks, observed, truth = fleet("all in part", vessel_sd=0)
    result = run(logbooks, observed, columns={role: COLUMNS[role] for role in ("catch", "effort", "year", "trip")})
    rate = 1000 * truth["total"].sum() / logbooks["hooks"].sum()
    # The index is that of the median trip, which lies below the mean.
    assert 0.7 * rate < result.index["cpue"].mean() < 1.05 * rate


def test_crews_who_report_all_only_when_watched_do_not_pass_for_complete():
    result = run(*fleet("honest when watched")[:2])
    found = kinds(result)
    assert (found.get(Kind.OBSERVED_TRIPS_DIFFER) or found[Kind.OBSERVED_TRIPS_DRIFT]).withholds
    assert result.totals["totals"]["total"].is_null().all()


def test_years_far_from_any_observer_are_withheld():
    logbooks, observed, _ = fleet("trend")
    result = run(logbooks, observed.filter(pl.col("year") >= 2012))
    for table, name in ((result.index, "index"), (result.totals["totals"], "total")):
        assert table.filter(pl.col(name).is_null())["year"].to_list() == [2008, 2009]


def test_effort_alone_gives_totals_by_region_and_fate_that_add_up():
    logbooks, observed, truth = fleet("trend")
    observed = observed.with_columns(kept=pl.col("catch") // 2, released=pl.col("catch") - pl.col("catch") // 2)
    keys = EFFORT_ONLY | {"observer": {"data": "observers.csv", "columns": {"catch": ["kept", "released"]}}}
    keys["columns"] = keys["columns"] | {"area": "side"}
    logbooks, observed = (it.with_columns(side=pl.col("lon") < 80) for it in (logbooks, observed))
    logbooks = logbooks.with_columns(pl.when(pl.int_range(pl.len()) % 50 > 0).then("side"))
    tables = run(logbooks.drop("catch"), observed, **keys).totals
    assert tables["totals_by_region"]["region"].n_unique() == 2
    totals = tables["totals"]
    assert inside(totals, truth["total"]) >= 10 and totals["reported"].is_null().all()
    assert totals.filter(flag="no observer")["cv"].min() > totals["cv"].median()
    for name in ("totals_by_region", "totals_by_fate"):
        summed = tables[name].group_by("year").agg(pl.sum("total")).sort("year")
        np.testing.assert_allclose(summed["total"], totals["total"])


@pytest.mark.parametrize("name", ["better vessels", "one part of the ground"])
def test_effort_alone_gives_no_total_where_observers_kept_to_part_of_the_fleet(name):
    logbooks, observed, _ = fleet(name)
    totals = run(logbooks.drop("catch"), observed, **EFFORT_ONLY).totals["totals"]
    assert totals["total"].null_count() >= 9


def test_the_shared_sums_do_not_give_away_a_vessel_that_was_dropped():
    logbooks = fleet("complete")[0].filter(pl.col("year") < 2011, (pl.col("vessel") != "V3") | (pl.col("year") == 2009))
    observed = logbooks.filter(pl.col("trip").str.ends_with("0"))
    tables = run(logbooks, observed, filters={"drop": {"vessel": ["V3"]}}, confidential=True).totals
    totals = tables["totals"]
    for name in ("observed", "reported", "coverage", "ratio_estimate"):
        assert totals.filter(pl.col(name).is_null())["year"].to_list() == [2009]
    assert logbooks.filter(vessel="V3")["catch"].sum() > 0.005 * logbooks.filter(year=2009)["catch"].sum()
    assert tables["reporting"].filter(pl.col("rate").is_null())["year"].to_list() == [2009]
    # The model predicts far more for this vessel than its 8 fish, so only the lower limit is the logbooks' sum.
    total, lower = totals.filter(year=2009).select("total", "lower").row(0)
    assert total - logbooks.filter(year=2009)["catch"].sum() > 8 and total % 10 == 0 and lower % 50 == 0
    assert totals.filter(pl.col("year") != 2009)["total"].count() == 2


def test_a_fleet_that_is_wholly_observed_has_the_observed_total():
    logbooks = fleet("complete")[0].filter(pl.col("year") < 2011)
    totals = run(logbooks, logbooks).totals["totals"]
    assert totals["lower"].equals(totals["observed"]) and totals["upper"].equals(totals["observed"])


@pytest.mark.parametrize(("accept", "withheld"), [([], [2009]), (["trips_untraced"], [])])
def test_trips_that_may_count_twice_withhold_their_years_total_and_not_its_index(accept, withheld):
    logbooks = fleet("complete")[0].filter(pl.col("year") < 2011)
    name = pl.when(pl.col("year") == 2009).then(pl.format("cruise {}", "trip")).otherwise("trip")
    observed = logbooks.filter(pl.col("trip").str.ends_with("0")).with_columns(trip=name)
    result = run(logbooks, observed, assessment={"accept": accept})
    assert result.totals["totals"].filter(pl.col("total").is_null())["year"].to_list() == withheld
    assert not result.index["index"].has_nulls()


@pytest.mark.parametrize("use", ["joint", "alone"])
def test_the_rule_of_three_holds_for_observers_who_name_vessels_beside_logbooks_that_do_not(use):
    logbooks = fleet("complete")[0].filter(pl.col("year") < 2012)
    is_few = (pl.col("year") != 2009) | pl.col("vessel").is_in(logbooks.filter(year=2009)["vessel"][[0, -1]].implode())
    observed = logbooks.filter(is_few, pl.col("trip").str.contains("[05]$") | (pl.col("year") == 2009))
    keys = {"observer": {"data": "observers.csv", "columns": {"vessel": "vessel"}}, "reporting": {"observers": use}}
    columns = {role: name for role, name in COLUMNS.items() if role != "vessel"}
    result = run(logbooks.drop("vessel"), observed, columns=columns, confidential=True, **keys)
    totals = result.totals["totals"]
    for name in ("observed", "coverage", "ratio_estimate"):
        assert totals.filter(pl.col(name).is_null())["year"].to_list() == [2009]
    assert totals["total"].sum() == pytest.approx(logbooks["catch"].sum(), rel=0.3)

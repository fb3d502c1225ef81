"""Under-reporting is corrected only where nothing else explains it, on fleets whose truth is known."""

import re

import numpy as np
import polars as pl
import pytest
import yaml

from cpueflow.core.findings import Kind
from cpueflow.data.prepare.rows import prepare
from cpueflow.data.prepare.silence import variances_between_trips
from fleets import fleet, found_by
from standardising import standardise

ROLES = {role: role for role in ("catch", "effort", "year", "vessel", "trip")}
SINCE = np.resize([2, 3, 4, 5, 6, 8, 8, 8], 24)


def settings(**keys):
    return fleet("standard", data="none.csv", columns=ROLES, model={"family": "nb2"}, **keys)


def logbook(step=1.0, empty=0.0, other=1.0, vessels=24, seed=0):
    """A flat stock over eight years. Some vessels' catches are times `step` from a year of their own, a share `empty`
    of each year's trips has none, and the one other species is times `other` wherever either holds."""
    rng, (year, vessel, trip) = np.random.default_rng(seed), np.indices((8, vessels, 3)).reshape(3, -1)
    is_empty, has_stepped = rng.random(len(year)) < np.broadcast_to(empty, 8)[year], year >= SINCE[vessel]
    trips = {"year": 2010 + year, "vessel": vessel.astype(str), "trip": np.arange(len(trip)).astype(str)}
    means = {
        "catch": 4 * np.where(has_stepped, step, 1) * ~is_empty,
        "species_A": 4 * np.where(is_empty | (has_stepped & (step != 1)), other, 1),
    }
    counts = {name: rng.negative_binomial(3, 3 / (3 + mean.repeat(6))).astype(float) for name, mean in means.items()}
    return pl.DataFrame({name: values.repeat(6) for name, values in trips.items()} | counts | {"effort": 1000.0})


def prepared(rows, **keys):
    made, found = found_by(lambda: prepare(rows, settings(**keys), 1, optional=["trip"]))
    return made, {kind for kind in found if kind.value.topic == "reporting" or kind is Kind.STEPS_OF_TACTIC}


def fall(index):
    return np.exp(7 * np.polyfit(range(8), np.log(index["index"]), 1)[0])


def answers(finding):
    return [yaml.safe_load(line) for line in re.findall(r"`(reporting: .*?)`", finding.message)]


def test_a_step_in_one_species_is_corrected():
    result, found = found_by(lambda: standardise(logbook(step=0.4), settings()))
    assert found[Kind.LAPSES_CORRECTED].facts["reported"] == pytest.approx(0.4, abs=0.08)
    assert fall(result.index) == pytest.approx(1, abs=0.12) and not any(it.withholds for it in found.values())


@pytest.mark.parametrize("other", [0.4, 0.7, 2.5])
def test_a_step_in_two_species_is_a_change_of_tactic(other):
    made, kinds = prepared(logbook(step=0.4, other=other))
    assert kinds == {Kind.STEPS_OF_TACTIC} and made.rows["under_reporting"].max() == 0 and not made.unsettled


def test_the_species_under_another_name_is_no_witness_of_its_own_step():
    rows = logbook(step=0.4).with_columns(species_weight=30 * pl.col("catch"))
    assert prepared(rows, clusters=None)[1] == {Kind.LAPSES_CORRECTED}


def test_blanks_in_another_species_are_no_evidence():
    rows = logbook(step=0.4, empty=0.2).with_columns(pl.when(pl.col("year") > 2011).then("species_A"))
    assert prepared(rows)[1] == {Kind.LAPSES_CORRECTED, Kind.EMPTY_TRIPS_KEPT}


@pytest.mark.slow
def test_a_step_with_no_other_species_is_put_to_the_analyst_whose_answer_settles_it():
    rows = logbook(step=0.4).drop("species_A")
    result, found = found_by(lambda: standardise(rows, settings()))
    question = found[Kind.REPORTING_UNSETTLED]
    assert question.withholds and not question.years and fall(result.index) < 0.7
    assert question.facts["other"] == pytest.approx(0, abs=0.02)
    as_true, as_lapses = (found_by(lambda it=it: standardise(rows, settings(**it))) for it in answers(question))
    assert as_true[0].index["index"].to_numpy() == pytest.approx(result.index["index"].to_numpy())
    assert np.log(fall(as_lapses[0].index)) / 7 == pytest.approx(np.log1p(question.facts["other"]), abs=1e-4)
    assert not any(it.withholds for _, found in (as_true, as_lapses) for it in found.values())


@pytest.mark.slow
def test_ever_more_empty_trips_are_put_to_the_analyst_and_either_answer_gives_its_truth():
    shares = np.linspace(0, 0.6, 8)
    rows = logbook(empty=shares)
    result, found = found_by(lambda: standardise(rows, settings()))
    assert result.model.n == rows.height and Kind.LAPSES_CORRECTED not in found
    as_true, as_silent = (standardise(rows, settings(**it)).index for it in answers(found[Kind.REPORTING_UNSETTLED]))
    assert fall(as_true) == pytest.approx(fall({"index": 1 - shares}), rel=0.15)
    truth = (1 - shares) / (1 - shares).mean()
    assert ((as_true["lower"] < truth) & (as_true["upper"] > truth)).sum() >= 7  # of eight 95% intervals
    reported = standardise(rows.filter(pl.sum("catch").over("trip") > 0), settings()).index
    assert fall(as_silent) == pytest.approx(fall(reported), rel=0.02)
    assert as_true.equals(result.index)


def test_empty_trips_that_leave_the_trend_alone_are_exported():
    rows = logbook().with_columns(pl.col("catch") * (pl.col("trip").cast(int) % 9 > 0))
    _, found = found_by(lambda: standardise(rows, settings()))
    assert Kind.REPORTING_IMMATERIAL in found and not any(it.withholds for it in found.values())


def test_empty_trips_that_caught_other_species_differently_are_a_tactic():
    rows = logbook(empty=np.linspace(0, 0.6, 8), other=3)
    made, kinds = prepared(rows)
    assert kinds == {Kind.EMPTY_BY_TACTIC} and made.rows.height == rows.height and not made.unsettled


def test_totals_and_surveys_get_no_correction_and_no_question():
    scale = 10.0 ** (pl.int_range(pl.len()) % 3)
    totals = logbook(step=0.3).drop("trip").with_columns(pl.col("catch", "effort", "species_A") * scale)
    survey = logbook(empty=0.4, vessels=4).drop("trip").with_columns(pl.col("catch") * (pl.col("vessel") != "0"))
    for rows in (totals, survey):
        made, kinds = prepared(rows)
        assert not kinds and not made.unsettled and made.rows.height == rows.height
    assert prepared(totals, reporting={"lapses": True})[1] == {Kind.LAPSES_CORRECTED}


def test_the_variance_between_trips_is_that_of_a_binomial_share():
    """Half of 72 trips are empty, so the log of their share has a variance of 1/72. Sets alone account for a sixth."""
    rows = logbook().with_columns(catch=5.0 * (pl.col("trip").cast(int) % 2))
    assert variances_between_trips(rows) == pytest.approx(np.full(8, 5 / 6 / 72))


def test_one_bad_year_of_one_vessel_is_no_lapse_but_its_lasting_fall_is():
    rows, is_one = logbook(), pl.col("vessel") == "0"

    def with_share(since, share):
        thinned = pl.Series(np.random.default_rng(0).binomial(rows["catch"].cast(int), share).astype(float))
        return rows.with_columns(catch=pl.when(is_one, pl.col("year") >= since).then(thinned).otherwise("catch"))

    assert Kind.LAPSES_CORRECTED not in prepared(with_share(2017, 0.35))[1]
    assert prepared(with_share(2014, 0.2))[1] == {Kind.LAPSES_CORRECTED}

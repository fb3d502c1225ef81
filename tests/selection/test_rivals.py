"""Years in which the candidates' indices disagree."""

import numpy as np
import polars as pl
import pytest

from cpueflow.core.findings import Kind
from cpueflow.selection.ranking import rivals
from fleets import fleet, found_by
from standardising import standardise

KEYS = {"selection": {"families": ["delta_gamma", "delta_lognormal"]}, "intervals": {"method": "delta"}}


def steady_rows():
    rng = np.random.default_rng(0)
    catch = rng.lognormal(1, 0.5, 3000) * (rng.random(3000) < 0.8)
    return pl.DataFrame({"year": np.repeat(np.arange(2001, 2007), 500), "effort": 1000.0, "catch": catch})


def test_a_year_whose_mean_and_geometric_mean_part_ways_is_flagged_and_no_other():
    # One catch in twenty is 60 times as large: the mean is four times as high, and the geometric mean 1.2 times.
    large = (pl.col("year") == 2005) & (pl.int_range(pl.len()) % 20 == 0)
    rows = steady_rows().with_columns(pl.col("catch") * pl.when(large).then(60).otherwise(1))
    true = [{"column": "catch", "years": 2005, "above": 30, "action": "keep"}]
    result, found = found_by(lambda: standardise(rows, fleet("taiwan_glm", suspect=true, **KEYS)))
    assert result.index.drop_nulls("flag")["year"].to_list() == [2005]
    assert found[Kind.CANDIDATES_DISAGREE].years == (2005,)


def test_candidates_that_agree_draw_no_comment():
    result, found = found_by(lambda: standardise(steady_rows(), fleet("taiwan_glm", **KEYS)))
    assert result.index["flag"].is_null().all()
    assert Kind.CANDIDATES_DISAGREE not in found


def family(name, **own):
    terms = {"settings": {"formula": "factor(year) + s(depth)"}, "fields": "spatial"}
    scores = {"aic": 100, "bic": 120, "log_score": -2.0, "log_score_se": 0.01}
    state = {"stage": 1, "converged": True, "selectable": True, "selected": name == "winner", "discrete": True}
    return {"model": name} | terms | scores | state | own


@pytest.mark.parametrize(
    ("own", "stands"),
    [
        ({"log_score": -2.01, "aic": 900, "bic": 900}, True),
        ({"log_score": -2.05}, False),
        ({"fields": None}, None),
        ({"settings": {"formula": "factor(year) + depth"}}, None),
        ({"settings": {"formula": "factor(year) + s(depth) + log(effort)"}}, True),
        ({"log_score_se": None, "aic": 3451, "bic": 3471}, False),
        ({"log_score_se": None, "aic": 3451, "bic": 3471, "discrete": False}, True),
    ],
)
def test_only_a_rival_with_the_same_terms_that_predicts_about_as_well_stands(own, stands):
    assert rivals([family("winner"), family("rival", **own)]).get("rival") is stands


def with_vessels(first_years):
    """Two vessels fish in the first years, and two others in the rest."""
    vessel = 2 * (pl.col("year") < 2001 + first_years) + pl.int_range(pl.len()) % 2
    return steady_rows().with_columns(vessel=vessel.cast(pl.String))


def test_a_year_with_vessels_of_its_own_is_flagged_though_their_effects_are_random():
    settings = fleet("custom", model={"formula": "factor(year) + (1|vessel)", "family": "delta_gamma"})
    result, found = found_by(lambda: standardise(with_vessels(1), settings))
    assert found[Kind.OWN_VESSELS].years == (2001,)
    assert result.index.drop_nulls("flag")["year"].to_list() == [2001]
    result, found = found_by(lambda: standardise(with_vessels(3), settings))
    assert Kind.VESSELS_UNLINKED in found and result.index["flag"].is_null().all()


def test_the_run_says_what_check_says_of_the_rows():
    rows = (
        steady_rows()
        .filter(pl.col("year") != 2003)
        .with_columns(lon=25.0, lat=-25.0, gear=(pl.col("year") < 2003).cast(pl.String))
    )
    settings = fleet("custom", model={"formula": "factor(year)", "family": "delta_gamma"})
    assert {Kind.EMPTY_YEARS, Kind.POSITIONS_ON_LAND, Kind.FACTOR_CONFOUNDED} <= set(
        found_by(lambda: standardise(rows, settings))[1]
    )


def test_trips_are_missed_only_by_a_user_who_asked_for_them():
    keys = {"data": "sets.csv", "columns": {"catch": "n", "effort": "hooks", "year": "year"}}
    assert fleet("standard", **keys).cross_validation.unit == "set"
    assert fleet("standard", **keys, cross_validation={"unit": "trip"}).cross_validation.unit == "trip"
    assert fleet("standard").cross_validation.unit == "trip"

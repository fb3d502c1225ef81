"""Fleets whose fishing changes in a way that a published recipe takes for abundance. The truth is simulated."""

import numpy as np
import polars as pl
import pytest

from cpueflow.config.modelling import Index
from cpueflow.core.errors import UserError
from cpueflow.index.bootstrap import bootstrap
from cpueflow.index.estimator import Estimator
from cpueflow.selection.fitter import Fitter
from fleets import fleet, said, spec
from standardising import standardise

DELTA = {"intervals": {"method": "delta"}}
HURDLE = {
    "model": {"formula": "factor(year)", "spatial": False, "spatiotemporal": "off"},
    "selection": {"strategy": "none"},
    "cross_validation": {"enabled": False},
}


def last_over_first(recipe, variant, rows, **keys):
    result, text = said(lambda: standardise(rows, fleet(recipe, variant=variant, **keys)))
    return result.index["index"][-1] / result.index["index"][0], text


def more_hooks(hooks=(2000, 3000), spread=0.25):
    """Abundance is flat: a hook takes the same number of fish in both years."""
    rng = np.random.default_rng(0)
    year = np.repeat([0, 1], 20_000)
    effort = (np.array(hooks)[year] * rng.uniform(1 - spread, 1 + spread, len(year))).round()
    catch = rng.negative_binomial(3, 3 / (3 + effort / 3000)).astype(float)
    return pl.DataFrame({"year": 2001 + year, "effort": effort, "catch": catch})


def test_more_hooks_raise_the_published_hurdle_with_a_warning_and_leave_the_recommended_one_flat():
    published, text = last_over_first("japan_logbook", "published", more_hooks(), **HURDLE)
    assert published > 1.2
    assert "warning: The mean effort of a row is 2,00" in text
    recommended, text = last_over_first("japan_logbook", "recommended", more_hooks(), **HURDLE)
    assert recommended == pytest.approx(1, abs=0.07)
    assert "mean effort" not in text


@pytest.mark.parametrize("family", ["delta_lognormal", "delta_gamma", "binomial"])
def test_the_effort_term_does_not_turn_more_hooks_into_a_fall(family):
    ratio, _ = last_over_first("us_observer", "recommended", more_hooks(), model={"family": family})
    assert ratio == pytest.approx(1, abs=0.07)


def test_steady_hooks_draw_no_warning_and_hooks_set_by_the_year_keep_theirs():
    assert "mean effort" not in last_over_first("japan_logbook", "published", more_hooks((2000, 2000)), **HURDLE)[1]
    ratio, text = last_over_first("japan_logbook", "recommended", more_hooks(spread=0), **HURDLE)
    assert np.isfinite(ratio)
    assert "no such term can be estimated" in text
    text = last_over_first("japan_logbook", "recommended", more_hooks(spread=0.04), **HURDLE)[1]
    assert "only 1% of its variation is within years" in text


def crowded_area(fall=0.25, n=6000, seed=0, zeros=0.2):
    """The west has 20% of the ground and 80% of the sets. Only there does the stock fall."""
    rng = np.random.default_rng(seed)
    step, west = rng.integers(4, size=n), rng.random(n) < 0.8
    rate = np.where(west, 1 - (1 - fall) * step / 3, 1) * rng.lognormal(0, 0.4, n) * (rng.random(n) >= zeros)
    effort = rng.uniform(900, 1100, n).round()
    return pl.DataFrame(
        {
            "year": 2001 + step,
            "area": np.where(west, "west", "east"),
            "lon": np.where(west, rng.uniform(-150, -140, n), rng.uniform(-140, -100, n)),
            "lat": rng.uniform(-10, -5, n),
            "effort": effort,
            "catch": rate * effort / 100,
        }
    )


@pytest.mark.parametrize("recipe", ["us_observer", "taiwan_glm", "spain_trips"])
def test_a_crowded_area_misleads_the_published_means_with_a_warning_and_not_the_recommended_ones(recipe):
    rows = crowded_area(zeros=0 if recipe == "spain_trips" else 0.2)
    published, text = last_over_first(recipe, "published", rows, **DELTA)
    assert published < 0.6
    assert "not by their size" in text
    recommended, text = last_over_first(recipe, "recommended", rows, **DELTA)
    assert recommended == pytest.approx(0.2 * 0.25 + 0.8, abs=0.07)
    assert "not by their size" not in text


def test_areas_with_one_trend_draw_no_warning():
    assert "by their size" not in last_over_first("us_observer", "published", crowded_area(fall=1))[1]


def by_size(rows, sizes, **model):
    fitter = Fitter(rows)
    return Estimator(fitter.fit(fitter.resolve(spec(**model))), Index(areas="area", area_sizes=sizes))


def test_with_a_coefficient_for_each_area_and_year_the_index_is_the_stratified_mean():
    rows = crowded_area().with_columns(pl.col("catch").round())
    cells = rows.group_by("year", "area").agg(pl.col("catch", "effort").sum()).sort("year", "area")
    catch, effort = (cells[name].to_numpy().reshape(4, 2) for name in ("catch", "effort"))
    sizes = np.array([0.8, 0.2])
    found = by_size(rows, {"east": 8, "west": 2}, formula="factor(year) * area", family="poisson")
    assert found.values() == pytest.approx(1000 * (catch / effort) @ sizes, rel=1e-5)
    poisson_se = np.sqrt((catch / effort**2) @ sizes**2) / ((catch / effort) @ sizes)
    assert np.sqrt(np.diag(found.log_covariance())) == pytest.approx(poisson_se, rel=0.07)


def test_areas_that_never_or_always_have_a_catch_count_by_their_size():
    rows = crowded_area(fall=1).with_columns(effort=1000.0)
    full, bare = crowded_area(1, 600, 1, zeros=0), crowded_area(1, 600, 2, zeros=1)
    extra = [part.with_columns(area=pl.lit(name), effort=1000.0) for name, part in (("full", full), ("bare", bare))]
    sizes = {"east": 1, "west": 1, "full": 4, "bare": 4}
    found = by_size(pl.concat([rows, *extra]), sizes, formula="factor(year) + area", family="delta_gamma")
    assert found.values() == pytest.approx(10 * np.exp(0.08) * (0.2 * 0.8 + 0.4), rel=0.05)


@pytest.mark.parametrize("resample", ["sets", "parametric"])
def test_the_bootstrap_of_an_index_by_size_is_centred_on_it(resample):
    model = {"formula": "factor(year) + area", "family": "delta_lognormal", "area_trends": "area"}
    found = by_size(crowded_area(), {"east": 8, "west": 2}, **model)
    logs = np.log(bootstrap(found, resample, 1, "f", range(30)) / found.values())
    assert logs.mean(axis=0) == pytest.approx(0, abs=0.04)
    assert logs.std(axis=0).mean() == pytest.approx(np.sqrt(np.diag(found.log_covariance())).mean(), rel=0.3)


def test_sizes_that_are_unknown_are_said_to_be_and_a_missing_one_is_refused():
    rows = crowded_area().drop("lon", "lat")
    ratio, text = last_over_first("us_observer", "recommended", rows)
    assert ratio == pytest.approx((0.25 + 1) / 2, abs=0.07)
    assert "warning: The index takes the 2 levels of area to be of one size" in text
    with pytest.raises(UserError, match=r"index\.area_sizes.*'east'"):
        last_over_first("us_observer", "recommended", rows, index={"area_sizes": {"west": 1}})

"""A fleet's own model, from its settings to its index, against simulated truth."""

from typing import get_args

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from cpueflow.confidentiality.censor import Censor
from cpueflow.config.modelling import Family
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, collecting
from cpueflow.model.families import FAMILIES
from cpueflow.selection.fitter import Fitter
from cpueflow.specify.model_spec import ModelSpec
from fleets import fleet, log_error, said
from model.worlds import respond
from standardising import standardise

YEARS = np.arange(2001, 2007)
TREND = np.array([0.5, 0.3, 0.4, 0, -0.3, -0.4])
COLUMNS = {"catch": "BSH", "effort": "hooks"} | {role: role for role in ("year", "quarter", "lon", "lat", "vessel")}


def custom(model, **keys):
    return fleet("custom", data="sets.csv", columns=COLUMNS, covariates=["depth"], model=model, **keys)


def sets(n=2400, seed=0):
    """The fleet moves deeper and east as the years go by, and sets more hooks."""
    rng = np.random.default_rng(seed)
    step = rng.integers(len(YEARS), size=n)
    east = np.where(rng.random(n) < 0.3, rng.random(n), rng.beta(1 + step, 6 - step))
    columns = {"year": YEARS[step], "quarter": rng.integers(1, 5, n), "lon": 70 + 10 * east}
    columns |= {"lat": rng.uniform(-30, -20, n), "depth": rng.normal(0.3 * step - 0.75, 1)}
    columns |= {"vessel": [f"v{number}" for number in rng.integers(12, size=n)], "effort": rng.uniform(900, 1100, n)}
    return pl.DataFrame(columns)


def habitat(rows):
    return (0.5 * (rows["depth"] * 1.2).sin() + 0.8 * ((rows["lon"] - 75) / 4).sin()).to_numpy()


def caught(family, rows, eta, seed=1):
    catch = respond(np.random.default_rng(seed), family, eta, np.log(rows["effort"].to_numpy() / 1000))
    return rows.with_columns(catch=np.exp(catch) if FAMILIES[family].identity_link else catch)


def true_index(family):
    """By simulation over the whole ground, with depth at its mean."""
    ground = pl.DataFrame({"lon": np.linspace(70, 80, 200_000), "depth": 0.0, "effort": 1000})
    summary = np.median if family == "student" else np.mean
    return [summary(caught(family, ground, effect + habitat(ground))["catch"].to_numpy()) for effect in TREND]


@pytest.mark.slow
@pytest.mark.parametrize("family", get_args(Family))
def test_every_family_sees_through_a_fleet_that_moves(family):
    rows = sets()
    rows = caught(family, rows, TREND[rows["year"] - YEARS[0]] + habitat(rows), seed=2)
    model = {"formula": "factor(year) + s(depth, k = 6)", "family": family, "spatial": True}
    if family == "censored_poisson":
        model["censored"], rows = "catch >= 4", rows.with_columns(pl.col("catch").clip(upper_bound=4))
    index = standardise(rows, custom(model, mesh={"knots": 25})).index
    truth = np.array(true_index(family))
    assert log_error(index["nominal"], truth) > 0.1
    assert (np.abs(np.log(index["index"] * truth.mean() / truth)) < 3.5 * index["se_log"]).all()
    assert index["se_log"].max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {"formula": "0 + s(depth, k = 6) + s(lon, k = 6)", "time_varying": "1"},
        {"formula": "factor(year) + s(depth, k = 6) + s(lon, lat, k = 12) + (1 + depth|vessel)"},
        {"formula": "factor(year) + poly(depth, 3)", "spatial": True, "spatial_varying": "0 + factor(quarter)"},
        {"formula": "s(depth, k = 6)", "spatial": True, "spatiotemporal": "rw", "share_range": False},
        {"formula": "factor(year) + bs(depth, 5) + ns(lon, 4)", "dispersion_formula": "factor(quarter)"},
    ],
)
def test_each_term_is_cross_validated_and_bootstrapped(model):
    rows = sets()
    rows = caught("nb2", rows, TREND[rows["year"] - YEARS[0]] + habitat(rows))
    more = {"mesh": {"knots": 20}, "cross_validation": {"enabled": True, "folds": 2, "unit": "set"}}
    found = standardise(rows, custom(model, **more, intervals={"method": "bootstrap", "replicates": 20}))
    assert log_error(found.index["index"], np.exp(TREND)) < 0.1 < log_error(found.index["nominal"], np.exp(TREND))
    assert found.index["se_log"].is_between(0.02, 0.12).all()


def test_a_smooth_of_position_is_summed_over_the_ground_and_not_read_at_its_centre():
    """The stock leaves the middle for the ends, so that the centre falls while the total rises."""
    rows = sets(6000)

    def eta(step, lon):
        return 1 + 0.25 * step * (((lon - 75) / 3) ** 2 - 0.7)

    rows = caught("poisson", rows, eta(rows["year"].to_numpy() - YEARS[0], rows["lon"].to_numpy()))
    model = {"formula": "factor(year) + s(lon, k = 5, by = factor(year))", "family": "poisson"}
    truth = [np.exp(eta(step, np.arange(70.5, 80))).mean() for step in range(len(YEARS))]
    assert log_error(standardise(rows, custom(model, grid={"cell_size": 1})).index["index"], truth) < 0.04


def test_a_model_with_no_year_factor_says_that_its_index_is_smoothed():
    rows = sets()
    rows = caught("nb2", rows, TREND[rows["year"] - YEARS[0]])
    assert "the index is smoothed" in said(lambda: standardise(rows, custom({"formula": "s(year, k = 4)"})))[1]


def test_a_formula_may_use_the_names_that_the_files_use():
    model = custom({"formula": "BSH ~ factor(year) + offset(log(hooks))"}).model
    assert model.formula.replace(" ", "") == "catch~factor(year)+offset(log(effort))"


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"formula": "factor(year) + s(sst)"}, {}, r"covariates: \[sst\]"),
        ({"spatial": [True, False]}, {}, "there is one part in nb2"),
        ({"censored": "depth > 1"}, {}, "needs the family censored_poisson"),
        ({"family": "censored_poisson"}, {}, "needs censored"),
        ({"censored_upper": "effort"}, {}, "needs the family censored_poisson"),
        ({"trials": "effort"}, {}, "needs a binomial family"),
        ({"family": "binomial", "trials": "hooks", "formula": "I(catch > 0) ~ factor(year)"}, {}, "must be catch"),
        ({"family": "binomial", "trials": "depth"}, {"trips": True}, "would be averaged"),
        ({"extra_time": [2030]}, {}, "year is a factor"),
        ({"extra_time": [2030], "formula": "s(step)"}, {"index": {"step": "quarter"}}, "only by year"),
        ({"family": "poisson", "dispersion_formula": "depth"}, {}, "there is no dispersion in poisson"),
        ({"spatial": True, "anisotropy": True}, {"mesh": {"barrier": True}}, "cannot be combined with anisotropy"),
    ],
)
def test_a_model_that_cannot_be_fitted_as_stated_is_refused_before_any_data_are_read(model, keys, message):
    with pytest.raises(UserError, match=message):
        custom(model, **keys)


@pytest.mark.slow
def test_a_fleets_model_takes_priors_and_reml_and_a_mixtures_means_hold_its_extreme_catches():
    rows = sets()
    rows = caught("gamma_mix", rows, TREND[rows["year"] - YEARS[0]] + 0.3 * rows["depth"].to_numpy())
    model = {"formula": "factor(year) + depth", "family": "gamma_mix", "reml": True, "fixed": {"p_extreme": 0.15}}
    model["start"] = {"mix_ratio": 5, "rho": 0.5}
    model["priors"] = {"depth": {"mean": 0.25, "sd": 1e-4}, "sigma_O": {"below": 1}}
    with collecting() as given:
        done = standardise(rows, custom(model))
    found = dict(done.model.parameters.select("term", "estimate").rows())
    assert (found["depth"], found["p_extreme"]) == pytest.approx((0.25, 0.15), abs=1e-3)
    assert done.model.spec.reml
    assert done.index["cpue"].to_numpy() == pytest.approx(np.exp(TREND) * (0.85 + 0.15 * 8), rel=0.15)
    assert {each.levels for each in given if each.kind is Kind.UNUSED_NAME} == {("sigma_O",), ("rho",)}


def test_a_prior_cannot_give_a_vessel_away():
    priors = {"vesselv3": {"mean": 0, "sd": 1}, "sd(vessel)": {"below": 1}}
    assert list(Censor(True).settings({"priors": priors})["priors"])[1:] == ["sd(vessel)"]
    others = {"tied": [["sigma_O", "sigma_Z(vesselv3)"]], "start": {"sigma_Z(vesselv3)": 1}}
    assert "v3" not in str(Censor(True).settings({"priors": priors, **others}))
    model = ModelSpec.of({"formula": "factor(year) + vessel", "priors": priors})
    with pytest.raises(UserError, match="coefficient of a vessel"):
        Fitter(sets(200).with_columns(catch=1)).arguments(model)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "link"), [("binomial", "Logit"), ("binomial_cloglog", "CLogLog")])
def test_fish_on_hooks_give_the_catch_rate_of_a_binomial_glm(family, link):
    rows, link = (
        sets(600).with_columns(effort=20 + 5 * pl.col("quarter") + pl.col("year") % 2),
        getattr(sm.families.links, link)(),
    )
    step, hooks = rows["year"].to_numpy() - YEARS[0], rows["effort"].to_numpy()
    fish = np.random.default_rng(0).binomial(hooks, link.inverse(TREND[step] + 0.3 * rows["depth"].to_numpy() - 1))
    columns = np.c_[np.eye(len(YEARS))[step], rows["depth"] - rows["depth"].mean()]
    peer = sm.GLM(np.c_[fish, hooks - fish], columns, sm.families.Binomial(link)).fit()
    model = {"formula": "factor(year) + depth", "family": family, "trials": "hooks", "encounter_effort": True}
    index = standardise(rows.with_columns(catch=fish), custom(model)).index
    chances = link.inverse(peer.params[:-1])
    assert index["cpue"].to_numpy() == pytest.approx(1000 * chances, rel=1e-4)
    errors = peer.bse[:-1] * link.inverse_deriv(peer.params[:-1]) / chances
    assert index["se_log_unscaled"].to_numpy() == pytest.approx(errors, rel=0.01)


@pytest.mark.slow
def test_catches_between_bounds_keep_the_rows_with_no_upper_one_and_are_bootstrapped():
    rows = sets(900)
    rows, is_full = caught("poisson", rows, 1.5 + TREND[rows["year"] - YEARS[0]]), pl.col("catch") >= 4
    # Large catches are recorded as 4 to 7, or as 8 or more.
    lower = pl.when(pl.col("catch") >= 8).then(8).when(is_full).then(4).otherwise("catch")
    rows = rows.with_columns(catch=lower, depth=pl.when(lower == 4).then(7))
    model = {"family": "censored_poisson", "censored": "catch >= 4", "censored_upper": "depth"}
    more = {"cross_validation": {"enabled": True, "folds": 2}, "intervals": {"method": "bootstrap", "replicates": 20}}
    more["intervals"]["resample"] = "parametric"
    more["suspect"] = [{"column": "catch", "years": [2001, 2006], "where": {"catch": [8]}, "action": "keep"}]
    index = standardise(rows, custom(model, **more)).index
    assert index["n"].sum() == rows.height
    assert (np.abs(np.log(index["cpue"]) - 1.5 - TREND) < 3.5 * index["se_log_unscaled"]).all()
    assert index["se_log_unscaled"].max() < 0.07


def test_a_tailored_model_has_no_term_in_what_bounds_the_catch():
    model = {"family": "censored_poisson", "censored": "baits < 5", "censored_upper": "most"}
    found = fleet("standard", data="sets.csv", columns=COLUMNS, covariates=["depth", "baits", "most"], model=model)
    assert ModelSpec.of(found.model).columns & {"depth", "baits", "most"} == {"depth"}


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{}, {"spatial": True, "spatiotemporal": "iid", "tied": [["sigma_O", "sigma_E"]]}])
def test_a_forecast_is_a_series_of_its_own_and_changes_nothing_in_the_index(fields):
    rows = sets(900)
    rows = caught("nb2", rows, TREND[rows["year"] - YEARS[0]] + habitat(rows)).filter(pl.col("year") != 2003)
    model, keys = {"formula": "0 + depth", "time_varying": "1", **fields}, {"mesh": {"knots": 10}} if fields else {}
    plain = standardise(rows, custom(model, **keys))
    found = standardise(rows, custom(model | {"extra_time": [2006, 2007, 2010]}, **keys))
    assert all(getattr(found, name).equals(getattr(plain, name)) for name in ("index", "indices", "covariance"))
    ahead, last = found.series.filter(kind="forecast"), found.index.row(-1, named=True)
    assert ahead["year"].to_list() == [2007, 2010] and ahead["n"].sum() == 0 and not ahead["flag"].has_nulls()
    assert (ahead["cpue"] / ahead["index"]).to_numpy() == pytest.approx(last["cpue"] / last["index"], rel=1e-3)
    values = dict(found.model.parameters.select("term", "estimate").rows())
    # Each further year of a random walk adds the variance of one step.
    assert np.diff(ahead["se_log_unscaled"] ** 2) == pytest.approx(3 * values["sigma_V(Intercept)"] ** 2, rel=0.01)
    if fields:
        assert values["sigma_O"] == values["sigma_E"]
    else:
        assert ahead["index"].to_numpy() == pytest.approx(last["index"], rel=1e-3)

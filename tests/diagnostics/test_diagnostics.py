"""Each check is quiet where the model is true, and raised where it is wrong in the way that the check is for."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from cpueflow.config.preparing import Grid, MeshSettings, Preparing, Simulate
from cpueflow.data.geography.coordinates import XY
from cpueflow.data.prepare.rows import prepare
from cpueflow.data.simulate import simulate
from cpueflow.diagnostics.residuals import diagnose
from cpueflow.index.domain import build_domain
from cpueflow.model.fitting import fit
from in_memory import as_read

PREPARED = prepare(
    as_read(simulate(Simulate(years=(2020, 2023), vessels=50), np.random.default_rng(1))), Preparing(), 1
)
ROWS = PREPARED.rows
MEAN = (ROWS["effort"] / 1000 * (1 + (ROWS["year"] - 2020) / 4)).to_numpy()


def negative_binomial(rng, mean=MEAN, size=2):
    return rng.negative_binomial(size, size / (size + mean))


def truncated(rng):
    return stats.nbinom.ppf(rng.uniform((2 / (2 + MEAN)) ** 2, 1), 2, 2 / (2 + MEAN))


def sometimes(rng):
    return rng.random(len(MEAN)) < 0.6


TRUE = {
    "gaussian": lambda rng: np.exp(rng.normal(np.log(MEAN), 0.5)),
    "binomial": sometimes,
    "poisson": lambda rng: rng.poisson(MEAN),
    "nb1": lambda rng: negative_binomial(rng, size=MEAN / 1.5),
    "nb2": negative_binomial,
    "tweedie": lambda rng: rng.gamma(rng.poisson(MEAN**0.5), MEAN**0.5),
    "hurdle_nb2": lambda rng: sometimes(rng) * truncated(rng),
    "delta_gamma": lambda rng: sometimes(rng) * rng.gamma(2, MEAN / 2),
    "delta_lognormal": lambda rng: sometimes(rng) * rng.lognormal(np.log(MEAN), 0.7),
    "zinb2": lambda rng: sometimes(rng) * negative_binomial(rng, 3 * MEAN),
}


def diagnosis(catch, family, terms="", **options):
    response = {"gaussian": "log(catch / effort)", "binomial": "I(catch > 0)"}.get(family, "catch")
    rows = ROWS.with_columns(catch=np.asarray(catch, float))
    offset = "log(effort)" if response == "catch" else None
    model = fit(f"{response} ~ factor(year){terms}", rows, family=family, offset=offset, **options)
    assert model.converged
    return diagnose(model, np.random.default_rng(7), 100)


def raised(*arguments, **options):
    checks = diagnosis(*arguments, **options).checks
    return {name for name in checks.filter("raised")["check"] if not name.startswith("nominal")}


@pytest.mark.parametrize("family", TRUE)
def test_every_check_is_quiet_and_residuals_are_uniform_under_a_true_model(family):
    found = diagnosis(TRUE[family](np.random.default_rng(2)), family)
    assert stats.kstest(found.residuals["residual"], "uniform").pvalue > 0.01
    of_model = found.checks.filter(~pl.col("check").str.starts_with("nominal"))
    assert {"uniformity", "dispersion", "outliers", "morans_i", "trip_correlation"} <= set(of_model["check"])
    assert of_model.filter("raised")["sentence"].to_list() == []


def test_residuals_stay_uniform_with_many_poorly_known_random_effects():
    """With two rows to a group, residuals from the effects' modes would be far too narrow."""
    rng = np.random.default_rng(3)
    pair = np.arange(len(ROWS)) // 2
    catch = np.exp(rng.normal(size=len(ROWS))[pair] + rng.normal(size=len(ROWS)))
    model = fit("log(catch) ~ factor(year) + (1|pair)", ROWS.with_columns(catch=catch, pair=pair.astype(str)))
    assert stats.kstest(model.distribution().cdf(model.response), "uniform").pvalue < 0.001
    assert stats.kstest(diagnose(model, rng, 50).residuals["residual"], "uniform").pvalue > 0.01


def test_counts_under_a_continuous_family_are_judged_as_rounded():
    catch = TRUE["delta_lognormal"](np.random.default_rng(4))
    assert raised(np.where(catch > 0, np.maximum(np.round(catch), 1), 0), "delta_lognormal") == set()


def test_overdispersed_counts_raise_dispersion_and_uniformity():
    assert {"dispersion", "uniformity"} <= raised(negative_binomial(np.random.default_rng(5)), "poisson")


def test_extra_zeros_raise_the_zeros_check():
    rng = np.random.default_rng(6)
    assert "zeros" in raised(rng.poisson(3 * MEAN) * (rng.random(len(MEAN)) < 0.8), "nb2")


def test_misplaced_decimal_points_raise_outliers():
    rng = np.random.default_rng(7)
    assert "outliers" in raised(TRUE["gaussian"](rng) * np.where(rng.random(len(MEAN)) < 0.015, 10, 1), "gaussian")


def test_trip_effects_raise_trip_correlation_until_they_are_modelled():
    rng = np.random.default_rng(8)
    catch = rng.poisson(MEAN * rng.lognormal(0, 0.5, len(ROWS))[ROWS["trip"].rank("dense").to_numpy()])
    assert "trip_correlation" in raised(catch, "nb2")
    assert raised(catch, "poisson", " + (1|trip)") == set()


def test_a_spatial_pattern_raises_morans_i_until_it_is_modelled():
    catch = negative_binomial(np.random.default_rng(9), MEAN * np.exp(0.6 * np.sin(ROWS["x_km"].to_numpy() / 700)))
    mesh = build_domain(ROWS, PREPARED.projection, MeshSettings(knots=30), Grid()).mesh
    assert "morans_i" in raised(catch, "nb2")
    assert raised(catch, "nb2", mesh=mesh, xy=XY, time="year", spatial=True) == set()


@pytest.mark.parametrize("family", ["gaussian", "nb2", "delta_lognormal"])
def test_a_better_gear_that_spreads_raises_left_out_until_it_is_modelled(family):
    rng = np.random.default_rng(10)
    rows = ROWS.with_columns(gear=np.where(rng.random(len(MEAN)) < (ROWS["year"].to_numpy() - 2019) / 5, "new", "old"))
    mean = 10 * MEAN * np.where(rows["gear"] == "new", 1.6, 1)
    catch = negative_binomial(rng, mean, 8) if family == "nb2" else rng.lognormal(np.log(mean), 0.4)
    if family == "delta_lognormal":
        catch *= sometimes(rng)
    rows = rows.with_columns(catch=catch.astype(float))
    response, offset = ("log(catch / effort)", None) if family == "gaussian" else ("catch", "log(effort)")
    without, whole = (
        diagnose(fit(f"{response} ~ factor(year){terms}", rows, family=family, offset=offset), rng, 20)
        .checks.filter(check="left_out")
        .row(0, named=True)
        for terms in ("", " + gear")
    )
    assert without["raised"]
    assert "gear" in without["sentence"]
    assert without["statistic"] == pytest.approx(1.6**-0.2 - 1, abs=0.02)  # a fifth of the fleet changes each year
    assert not whole["raised"]


def test_a_year_fished_in_one_corner_raises_coverage():
    rows = ROWS.filter((pl.col("year") < 2023) | (pl.col("lon") < 65))
    found = diagnose(fit("catch ~ factor(year)", rows, family="nb2"), np.random.default_rng(1), 50)
    assert found.coverage["share"][-1] == pytest.approx(1 / 8, abs=0.03)
    assert "2023" in found.checks.filter(check="coverage", raised=True)["sentence"].item()

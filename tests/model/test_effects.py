"""Effect curves, simulation and residuals."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import cpueflow
from cpueflow.model.families import FAMILIES
from model.worlds import respond, survey


def test_the_effects_of_a_slope_and_a_factor_are_statsmodels_contrasts_with_the_mean_row():
    rows = survey("poisson")
    model = cpueflow.fit("catch ~ factor(quarter) + depth", rows, family="poisson")
    peer = smf.poisson("catch ~ C(quarter) + depth", rows.to_pandas()).fit(disp=0)
    means = peer.model.exog.mean(0)
    contrasts = {
        "factor(quarter)": np.c_[np.zeros(4), np.eye(4)[:, 1:] - means[1:4], np.zeros(4)],
        "depth": np.c_[np.zeros((2, 4)), np.array([-1, 2]) - means[4]],
    }
    for term, contrast in contrasts.items():
        ours, theirs = model.effect(term, at={"depth": [-1, 2]} if term == "depth" else None), peer.t_test(contrast)
        expected = np.c_[theirs.effect, theirs.sd, theirs.conf_int()]
        np.testing.assert_allclose(ours.select("estimate", "se", "lower", "upper"), expected, rtol=1e-4)


@pytest.mark.slow
def test_intervals_cover_a_true_curve_and_true_yearly_slopes():
    """Over ten surveys, since the points of one curve miss together."""
    rng, covered = np.random.default_rng(3), {"s(x)": [], "time_varying(depth)": []}
    rows = survey(n=4000, years=range(2001, 2021))
    depth, x, year = (rows[name].to_numpy() for name in ("depth", "x", "year"))
    for _ in range(10):
        slopes = np.cumsum(rng.normal(0, 0.15, 20))
        rows = rows.with_columns(catch=respond(rng, "nb2", 1 + np.sin(x) + slopes[year - 2001] * depth, 0))
        model = cpueflow.fit("catch ~ s(x)", rows, family="nb2", time="year", time_varying="0 + depth")
        for term, shares in covered.items():
            table = model.effect(term)
            truth = np.sin(table["x"]) - np.sin(x).mean() if term == "s(x)" else slopes
            shares.append(((table["lower"] < truth) & (table["upper"] > truth)).mean())
            assert table["se"].median() < 0.1
    assert all(0.9 < np.mean(shares) < 0.99 for shares in covered.values()), covered


def test_an_unknown_term_is_answered_with_the_nearest():
    with pytest.raises(cpueflow.UserError, match=r"Did you mean 's\(depth\)'"):
        cpueflow.fit("catch ~ s(depth)", survey()).effect("s(dept)")


@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"censored_poisson"}))
def test_simulated_catches_have_the_predicted_mean_and_normal_residuals(family):
    rows = survey(family, field=0, vessel=0)
    model = cpueflow.fit("catch ~ depth", rows, family=family, offset="log(hooks/1000)")
    simulated = model.simulate(100, seed=1)
    assert simulated.shape == (900, 100)
    assert simulated.equals(model.simulate(100, seed=1))
    assert simulated.to_numpy().mean() == pytest.approx(model.predict()["estimate"].mean(), rel=0.03)
    assert stats.kstest(model.refit(response=simulated["sim_1"]).residuals(), "norm").pvalue > 0.01


def test_residuals_show_a_wrong_family():
    model = cpueflow.fit("catch ~ depth", survey("nb2"), family="poisson")
    assert stats.kstest(model.residuals(), "norm").pvalue < 1e-6

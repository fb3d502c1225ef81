"""Priors, fixed and tied parameters, and REML, against algebra and the dense Laplace calculation."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import cpueflow
from cpueflow.index.fitted import fit_again
from cpueflow.model.fitting import prepare, solved
from cpueflow.model.spec import Spec
from model import dense
from model.exactness import assert_gradient_is_the_slope
from model.worlds import by_age, lattice, spatial_fit, survey

ROWS = survey("gaussian", n=60)
X, Y = np.c_[np.ones(60), ROWS["depth"]], ROWS["catch"].to_numpy()


def values(model):
    return dict(model.parameters.select("term", "estimate").rows())


def test_a_normal_prior_and_a_known_variance_give_the_conjugate_posterior(tmp_path):
    model = cpueflow.fit("catch ~ depth", ROWS, priors={"depth": {"mean": 2, "sd": 0.1}}, fixed={"phi": 0.8})
    covariance = np.linalg.inv(X.T @ X / 0.64 + np.diag([0, 100]))
    mean = covariance @ (X.T @ Y / 0.64 + [0, 200])
    model.save(tmp_path)
    for each in (model, cpueflow.load(tmp_path)):
        assert each.parameters["estimate"].to_numpy() == pytest.approx([*mean, 0.8], rel=1e-5)
        assert each.parameters["se"][:2].to_numpy() == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
        assert each.loglik == pytest.approx(stats.norm.logpdf(Y, X @ mean, 0.8).sum(), abs=1e-4)
        assert each.log_prior == pytest.approx(stats.norm.logpdf(mean[1], 2, 0.1), abs=1e-4)
        assert (each.n_parameters, each.warnings) == (2, [])


@pytest.mark.parametrize(
    ("prior", "peer"),
    [
        ({"mean": 0.2, "sd": 0.1}, stats.norm(0.2, 0.1)),
        ({"mean": 0.5, "cv": 0.1}, stats.gamma(100, scale=0.005)),
        ({"below": 0.1, "chance": 0.01}, stats.expon(scale=0.1 / np.log(100))),
    ],
)
def test_a_prior_on_a_deviation_moves_it_to_the_posterior_mode(prior, peer):
    errors = Y - X @ np.linalg.lstsq(X, Y)[0]
    mode = optimize.minimize_scalar(
        lambda sd: -stats.norm.logpdf(errors, 0, sd).sum() - peer.logpdf(sd), bounds=(0.1, 3)
    )
    model = cpueflow.fit("catch ~ depth", ROWS, priors={"phi": prior})
    assert values(model)["phi"] == pytest.approx(mode.x, rel=1e-3)
    assert model.loglik + model.log_prior == pytest.approx(-mode.fun, abs=1e-4)


@pytest.mark.slow
def test_categories_count_a_shared_prior_once_and_take_ties():
    options = {"category": "age", "mesh": lattice(), "xy": ("x", "y"), "family": "nb2", "share_dispersion": True}
    options |= {
        "priors": {"range": {"above": 20}},
        "tied": [["sigma_O(1)", "sigma_O(2)"]],
        "fixed": {"sigma_O(3)": 0.5},
    }
    apart, joined = (cpueflow.fit(f"catch ~ {one} + age", by_age("nb2"), **options) for one in (0, 1))
    found = values(apart)
    assert found["sigma_O(1)"] == found["sigma_O(2)"] != found["sigma_O(3)"] == pytest.approx(0.5)
    assert (found["range"], found["phi"]) == pytest.approx((values(joined)["range"], values(joined)["phi"]), rel=2e-3)
    assert apart.n_parameters == 6
    assert apart.log_prior == pytest.approx(stats.invgamma.logpdf(found["range"], 1, scale=20 * np.log(20)))
    assert_gradient_is_the_slope(joined.estimate.solutions[0])


@pytest.mark.slow
def test_reml_integrates_out_the_coefficients_of_a_count_model():
    model = spatial_fit(survey(), "nb2", reml=True)
    rows, (fixed, designs, covariance) = model.data, dense.predictors(model)[:3]
    columns, wide = model.parts[0].predictor.design.matrix(rows).toarray(), 1e6
    both = np.block([[covariance, np.zeros((len(covariance), 5))], [np.zeros((5, len(covariance))), wide * np.eye(5)]])
    y, found = rows["catch"].to_numpy(), values(model)
    peer = dense.laplace(
        lambda links: dense.log_density("nb2", y, links, found), fixed, np.c_[designs[0], columns][None], both
    )
    assert model.converged
    assert model.loglik == pytest.approx(peer[0] + 5 * np.log(2 * np.pi * wide) / 2, abs=1e-3)
    assert peer[1][-5:] == pytest.approx(0, abs=1e-4), "the coefficients are at the joint mode"
    assert_gradient_is_the_slope(model.estimate.solutions[0])


def test_a_pair_gives_each_part_its_own_prior():
    rows, prior = survey("delta_gamma", n=200), {"mean": 3, "sd": 1e-3}
    model = cpueflow.fit("catch ~ depth", rows, family="delta_gamma", priors={"depth": (None, prior)}, start={"phi": 2})
    first, second = model.parameters.filter(pl.col("term") == "depth")["estimate"]
    assert first < 1 and second == pytest.approx(3, abs=0.01)


def test_tied_deviations_cannot_be_given_two_values():
    with pytest.raises(cpueflow.UserError, match="tied"):
        spatial_fit(ROWS, "gaussian", tied=[["sigma_O", "sigma_E"]], fixed={"sigma_O": 0.5, "sigma_E": 1})


def residual_squares(columns):
    return np.linalg.lstsq(X[:, :columns], Y)[1].item()


def test_a_term_is_tested_against_a_known_variance():
    model = cpueflow.fit("catch ~ depth", ROWS, fixed={"phi": 0.4})
    expected = stats.chi2.sf((residual_squares(1) - residual_squares(2)) / 0.4**2, 1)
    assert model.anova()["p_value"][-1] == pytest.approx(expected, rel=1e-4)
    assert model.anova("type3")["lr_p_value"].item() == pytest.approx(expected, rel=1e-4)


def test_priors_enter_no_likelihood_ratio():
    model = cpueflow.fit("catch ~ depth", ROWS, priors={"depth": {"mean": 3, "sd": 0.05}, "phi": {"below": 0.1}})
    null, whole = residual_squares(1), residual_squares(2)
    assert model.anova()["f"][-1] == pytest.approx(58 * (null - whole) / whole, rel=1e-4)
    assert model.anova("type3")["lr_chi_square"].item() == pytest.approx(60 * np.log(null / whole), rel=1e-3)


def test_a_fleets_prior_on_what_the_model_lacks_changes_nothing_and_stops_no_refit():
    first = solved(*prepare(Spec("catch ~ depth", "gaussian", priors={"range": {"above": 50}}), ROWS), None, True)
    as_in_lm = np.sqrt(np.diag(np.linalg.inv(X.T @ X)) * residual_squares(2) / 58)
    for model in (first, fit_again(first, ROWS)):
        assert model.parameters["se"][:2].to_numpy() == pytest.approx(as_in_lm, rel=1e-4)


def test_a_simulated_world_has_new_errors_of_the_offset():
    model, rng = cpueflow.fit("catch ~ 1", ROWS, offset_errors="depth"), np.random.default_rng(0)
    drawn = [model.redraw_effects(rng).parts[0].effects[-1] for _ in range(200)]
    assert stats.kstest(drawn, "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"priors": {"dept": {"mean": 0, "sd": 1}}}, "'depth'"),
        ({"priors": {"depth": {"below": 1}}}, "normal"),
        ({"priors": {"phi": {"mean": 0, "sd": 0}}}, "'phi'"),
        ({"priors": {"phi": {"above": 1}}}, "range"),
        ({"priors": [1]}, "dictionary"),
        ({"fixed": {"phi": -1}}, "between"),
        ({"fixed": {"phi": (1, 2)}}, "1 part"),
        ({"fixed": {"depth": 1}}, "'depth'"),
        ({"tied": [["sigma_O"]]}, "sigma_O"),
        ({"start": {"rho": 0}}, "rho"),
        ({"offset_errors": "x", "robust_errors": True}, "robust_errors"),
    ],
)
def test_what_cannot_be_assumed_is_refused_by_name(options, named):
    with pytest.raises(cpueflow.UserError, match=named):
        cpueflow.fit("catch ~ depth", ROWS, **options)


def test_a_smooths_fixed_variance_is_no_degree_of_freedom():
    rows = survey("poisson", n=300)
    for fixed, df in (({}, 2), ({"sd(s(depth))": 0.5}, 1)):
        model = cpueflow.fit("catch ~ s(depth)", rows, family="poisson", fixed=fixed)
        assert model.anova()["df"][-1] == model.anova("type3")["df"].item() == model.n_parameters - 1 == df

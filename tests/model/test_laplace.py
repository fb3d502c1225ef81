"""The engine against a dense Laplace calculation and against finite differences."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import cpueflow
from cpueflow.model.engine.laplace import Guess, Problem
from cpueflow.model.families import FAMILIES
from model import dense
from model.worlds import grid, spatial_fit, survey


def assert_gradient_is_the_slope(part):
    """Away from the optimum, with β profiled out."""
    problem = Problem(part.component)

    def at(theta):
        guess = Guess(part.effects, part.tilt)
        for _ in range(4):
            point = problem.evaluate(theta, guess, 1e-14)
            guess = point.guess
        return point

    theta = np.clip(part.theta, -2, 3) + np.random.default_rng(0).uniform(-0.3, 0.3, len(part.theta))
    slopes = [(at(theta + h).value - at(theta - h).value) / 2e-4 for h in 1e-4 * np.eye(len(theta))]
    assert np.abs(slopes).max() > 0.3
    np.testing.assert_allclose(at(theta).gradient, slopes, rtol=1e-4, atol=1e-4)


def assert_exact(model):
    assert model.converged, model.reason
    assert model.loglik == pytest.approx(dense.loglik(model), abs=1e-4)
    assert_gradient_is_the_slope(model.parts[-1])


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_matches_the_dense_likelihood_and_finite_differences(family):
    options = {"zero_formula": "~ depth"} if family == "zinb2" else {}
    assert_exact(spatial_fit(survey(family), family, anisotropy=True, **options))


@pytest.mark.parametrize(
    "fields", [(True, "off"), (False, "iid"), (True, "ar1"), (False, "ar1"), (False, "off")], ids=str
)
def test_every_structure_of_fields(fields):
    assert_exact(spatial_fit(survey(), "nb2", spatial=fields[0], spatiotemporal=fields[1]))


def test_ar1_correlation_over_a_gap_is_a_power_and_the_gap_has_no_index():
    """Fault 2. The dense calculation holds only the observed years, with correlation ρ to the power of their gap."""
    rows = survey(years=(2019, 2020, 2023))
    model = spatial_fit(rows, "nb2", spatial=False, spatiotemporal="ar1")
    assert abs(model.parameters.filter(term="rho")["estimate"].item()) > 0.2
    assert model.loglik == pytest.approx(dense.loglik(model), abs=1e-4)
    assert model.index(grid())["year"].to_list() == [2019, 2020, 2023]
    smooth = spatial_fit(rows, "nb2", "catch ~ depth", spatial=False, spatiotemporal="ar1")
    assert smooth.index(grid())["year"].to_list() == [2019, 2020, 2021, 2022, 2023]


@pytest.mark.parametrize("fields", ["off", "iid", "ar1"])
def test_many_trips_are_eliminated_in_blocks_even_if_some_span_two_years(fields):
    trip = pl.format("{}-{}", pl.when(pl.col("vessel") == "v0000").then(0).otherwise("year"), "vessel")
    rows = survey(n=1200, vessels=70).with_columns(trip=trip)
    model = spatial_fit(rows, "nb2", "catch ~ factor(year) + (1|vessel) + (1|trip)", spatiotemporal=fields)
    assert model.parts[0].predictor.system.layout.border_size < 200 < rows["trip"].n_unique()
    assert_exact(model)


def test_coefficients_are_at_the_maximum_with_the_errors_of_its_full_hessian():
    """Few binary rows for each intercept: here the log determinant moves β and changes its curvature."""
    rows = survey("binomial", n=500, vessels=150, vessel=2.0, field=0)
    model = cpueflow.fit("catch ~ depth + (1|vessel)", rows, family="binomial")
    design = rows["vessel"].to_dummies().to_numpy().astype(float)

    def loglik(at):
        fixed, covariance = at[0] + at[1] * rows["depth"].to_numpy(), at[2] ** 2 * np.eye(design.shape[1])
        return dense.laplace(
            lambda eta: dense.log_density("binomial", model.response, eta, {}), fixed, design, covariance
        )[0]

    best, steps = model.parameters["estimate"].to_numpy(), 0.02 * np.eye(3)
    assert max(abs(loglik(best + h / 10) - loglik(best - h / 10)) / 0.004 for h in steps) < 2e-3
    second = [
        [loglik(best + a + b) - loglik(best + a - b) - loglik(best - a + b) + loglik(best - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(second) / 0.04**2)))
    np.testing.assert_allclose(model.parameters["se"], errors, rtol=0.005)


def test_reml_is_the_likelihood_of_the_contrasts():
    rows = survey("gaussian", n=300)
    model = cpueflow.fit("catch ~ depth + (1|vessel)", rows, reml=True)
    values = dict(model.parameters.select("term", "estimate").rows())
    design, covariance = dense.random_effects(rows, None, values)
    total = design @ covariance @ design.T + values["phi"] ** 2 * np.eye(300)
    x = np.c_[np.ones(300), rows["depth"]]
    marginal = stats.multivariate_normal.logpdf(model.response, x @ model.parts[0].coefficients, total)
    expected = marginal - np.linalg.slogdet(x.T @ np.linalg.solve(total, x) / (2 * np.pi))[1] / 2
    assert model.loglik == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("fields", ["iid", "ar1"])
def test_draws_have_the_dense_posterior_covariance_and_the_prior_its_own(fields):
    model = spatial_fit(survey("poisson"), "poisson", spatiotemporal=fields)
    part, rng = model.parts[0], np.random.default_rng(0)
    values = {p.name: p.natural(value) for p, value in zip(part.component.parameters, part.theta, strict=True)}
    design, covariance = dense.random_effects(model.data, model.spec.mesh, values)
    hessian = np.linalg.inv(covariance) + design.T @ (np.exp(part.link)[:, None] * design)
    cases = (
        (lambda: model.draw(rng, fixed=False), np.linalg.inv(hessian)),
        (lambda: model.redraw_effects(rng), covariance),
    )
    for draw, expected in cases:
        links = np.array([draw().parts[0].link[:40] for _ in range(1500)])
        expected = design[:40] @ expected @ design[:40].T
        scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
        assert np.abs((np.cov(links.T) - expected) / scale).max() < 0.14

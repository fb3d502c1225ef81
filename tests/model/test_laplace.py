"""The engine against a dense Laplace calculation and against finite differences."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import cpueflow
from cpueflow.core.findings import Kind
from cpueflow.engine.curvature import _from_probes
from cpueflow.engine.laplace import _share
from cpueflow.model.families import FAMILIES
from model import dense
from model.exactness import assert_exact
from model.worlds import EVERYTHING, found, grid, lattice, slow_except, spatial_fit, survey, varied_survey


def widest_front(model):
    """The most effects that a front eliminates or passes on."""
    fronts = model.parts[-1].component.observed.covariates.system.factorise.fronts
    return max(max(front.count, len(front.boundary)) for front in fronts)


@pytest.mark.parametrize("family", slow_except(FAMILIES, "nb2"))
def test_every_family_matches_the_dense_likelihood_and_finite_differences(family):
    options = {"zero_formula": "~ depth"} if family == "zinb2" else {}
    assert_exact(spatial_fit(survey(family), family, anisotropy=True, **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields", [(True, "off"), (False, "iid"), (True, "ar1"), (False, "ar1"), (False, "off")], ids=str
)
def test_every_structure_of_fields(fields):
    assert_exact(spatial_fit(survey(), "nb2", spatial=fields[0], spatiotemporal=fields[1]))


TERMS = {
    "separate ranges": {"share_range": False},
    "a walk of fields": {"spatiotemporal": "rw"},
    "a varying slope": {"spatial_varying": "0 + depth"},
    "seasonal fields": {"spatial_varying": "0 + factor(quarter)", "spatial": False},
    "a walk from anywhere": {"formula": "catch ~ 0 + depth", "time_varying": "1"},
    "walks from zero": {"formula": "catch ~ depth", "time_varying": "1 + depth", "time_varying_type": "rw0"},
    "an AR(1) slope": {"time_varying": "0 + depth", "time_varying_type": "ar1", "spatiotemporal": "ar1"},
    "smooths": {"formula": "catch ~ factor(year) + s(depth) + s(hooks, k = 5, bs = 'cr', by = factor(quarter))"},
    "random slopes": {"formula": "catch ~ factor(year) + depth + (1 + depth + x|vessel)"},
    "a dispersion formula": {"dispersion_formula": "factor(quarter) + depth"},
    "a barrier": {"mesh": lattice(5).with_barrier([[4, -1], [7, -1], [7, 7], [4, 7]], 0.2)},
}


@pytest.mark.slow
@pytest.mark.parametrize("term", TERMS)
def test_every_kind_of_term_matches_the_dense_likelihood_and_finite_differences(term):
    assert_exact(spatial_fit(varied_survey("nb2"), "nb2", **TERMS[term]))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_takes_all_the_terms_at_once_and_refits_with_them(family):
    spread = {"dispersion_formula": "I(quarter > 2)"} if FAMILIES[family].likelihood.parameters(np.ones(1)) else {}
    zeros = {"zero_formula": "~ 1 + (1|vessel)"} if family == "zinb2" else {}
    model = spatial_fit(varied_survey(family), family, **EVERYTHING, **spread, **zeros)
    assert model.converged, model.reason
    assert model.loglik == pytest.approx(dense.loglik(model), abs=2e-4)
    rng = np.random.default_rng(0)
    world = model.redraw_effects(rng)
    for change in ({"weights": np.arange(900) % 5 > 0}, {"response": world.distribution().sample(rng), "start": world}):
        refit = model.refit(**change)
        assert refit.converged, refit.reason
        assert np.isfinite(refit.index(grid().with_columns(quarter=1), bias_correct=True)["estimate"].to_numpy()).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("delta_gamma_poisson_link", EVERYTHING),
        ("hurdle_nb1", {"spatiotemporal": ("off", "iid"), "formula": "catch ~ factor(year) + s(depth)"}),
        ("zinb2", {"spatial": (True, True), "zero_formula": "~ 1"}),
        ("nb2", TERMS["seasonal fields"]),
    ],
)
def test_the_bias_correction_is_the_epsilon_method(family, options):
    """In each year the last case asks for the field of a quarter that was not fished in it."""
    rows = varied_survey(family).filter((pl.col("quarter") != 1) | (pl.col("year") != 2002))
    model, cells = spatial_fit(rows, family, **options), grid().with_columns(depth=0.7, quarter=1)
    plain, corrected = (
        model.index(cells, bias_correct=each).filter(year=2002)["estimate"][0] for each in (False, True)
    )
    assert abs(corrected / plain - 1) > 0.002, "a correction this small would not be tested below"
    assert corrected == pytest.approx(dense.corrected_total(model, cells.with_columns(year=2002)), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("fields", ["iid", "ar1"])
def test_vessels_that_retire_leave_the_matrix_that_is_passed_on(fields):
    rows = survey(n=2400, years=range(2001, 2013), vessels=90)
    rows = rows.with_columns(
        vessel=pl.format("{}-{}", "vessel", (pl.col("year") + pl.col("vessel").rank("dense")) // 3)
    )
    model = spatial_fit(rows, "nb2", spatiotemporal=fields)
    assert widest_front(model) < rows["vessel"].n_unique() / 2
    assert_exact(model)


def test_ar1_correlation_over_a_gap_is_a_power_and_the_gap_has_no_index():
    """The dense calculation holds only the observed years, with correlation ρ to the power of their gap."""
    rows = survey(years=(2019, 2020, 2023))
    model = spatial_fit(rows, "nb2", spatial=False, spatiotemporal="ar1")
    assert abs(model.parameters.filter(term="rho")["estimate"].item()) > 0.2
    assert model.loglik == pytest.approx(dense.loglik(model), abs=1e-4)
    assert model.index(grid())["year"].to_list() == [2019, 2020, 2023]
    smooth = spatial_fit(rows, "nb2", "catch ~ depth", spatial=False, spatiotemporal="ar1")
    assert smooth.index(grid())["year"].to_list() == [2019, 2020, 2021, 2022, 2023]


@pytest.mark.slow
@pytest.mark.parametrize("fields", ["off", "iid", "ar1"])
def test_many_trips_are_eliminated_in_blocks_even_if_some_span_two_years(fields):
    trip = pl.format("{}-{}", pl.when(pl.col("vessel") == "v0000").then(0).otherwise("year"), "vessel")
    rows = survey(n=1200, vessels=70).with_columns(trip=trip)
    model = spatial_fit(rows, "nb2", "catch ~ factor(year) + (1|vessel) + (1|trip)", spatiotemporal=fields)
    assert widest_front(model) < 200 < rows["trip"].n_unique()
    assert_exact(model)


@pytest.mark.slow
def test_coefficients_are_at_the_maximum_with_the_errors_of_its_full_hessian():
    """Few binary rows for each intercept: here the log determinant moves β and changes its curvature."""
    rows = survey("binomial", n=500, vessels=150, vessel=2.0, field=0)
    model = cpueflow.fit("catch ~ depth + (1|vessel)", rows, family="binomial")
    design = rows["vessel"].to_dummies().to_numpy().astype(float)

    def loglik(at):
        fixed, covariance = at[0] + at[1] * rows["depth"].to_numpy(), at[2] ** 2 * np.eye(design.shape[1])
        return dense.laplace(
            lambda eta: dense.log_density("binomial", model.response, eta, {}), fixed[None], design[None], covariance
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
    design, covariance = dense.random_effects(model, 0)
    total = design @ covariance @ design.T + values["phi"] ** 2 * np.eye(300)
    x = np.c_[np.ones(300), rows["depth"]]
    marginal = stats.multivariate_normal.logpdf(model.response, x @ model.parts[0].coefficients, total)
    expected = marginal - np.linalg.slogdet(x.T @ np.linalg.solve(total, x) / (2 * np.pi))[1] / 2
    assert model.loglik == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("fields", ["iid", "ar1"])
def test_draws_have_the_dense_posterior_covariance_and_the_prior_its_own(fields):
    model = spatial_fit(survey("poisson"), "poisson", spatiotemporal=fields)
    part, rng = model.parts[0], np.random.default_rng(0)
    design, covariance = dense.random_effects(model, 0)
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


@pytest.mark.parametrize(("rank", "most_probes"), [(0, 1), (2, 8), (60, 70)])
def test_a_curvature_along_a_few_directions_takes_few_probes(rank, most_probes):
    factor, probes = np.random.default_rng(rank).normal(size=(60, rank)) / 8, []
    matrix = factor @ factor.T
    found = _from_probes(lambda vector: probes.append(vector) or matrix @ vector, 60)
    assert found == pytest.approx(matrix, abs=2e-3) and len(probes) <= most_probes


@pytest.mark.parametrize("seed", range(40))
def test_a_curvature_that_most_directions_share_takes_few_probes(seed):
    rng, probes = np.random.default_rng(seed), []
    count = rng.integers(8, 40)
    axes, values = np.linalg.qr(rng.normal(size=(count, count))).Q, 0.05 + rng.uniform(-1e-3, 1e-3, count)
    values[:2] = 0, 0.3
    matrix = axes * values @ axes.T
    found = _from_probes(lambda vector: probes.append(vector) or matrix @ vector, count)
    assert np.linalg.norm(found - matrix, 2) < 0.01 and len(probes) <= 7


@pytest.mark.parametrize("slope", [-0.6, -1, -4])
def test_a_tilt_that_would_swing_for_ever_settles(slope):
    """Each renewal aims at 1 + slope × tilt, whose fixed point is 1 / (1 − slope)."""
    tilt, last = np.zeros(1), None
    for _ in range(2):
        renewal = 1 + slope * tilt - tilt
        last = renewal, _share(renewal, last, np.eye(1))
        tilt = tilt + last[1] * renewal
    assert tilt == pytest.approx(1 / (1 - slope))


@pytest.mark.slow
def test_a_mixture_whose_fields_have_several_modes_is_fitted_by_its_expected_information(tmp_path):
    rows = survey("gamma_mix", n=500)
    model = spatial_fit(rows, "gamma_mix", mesh=lattice(6))
    assert found(model, Kind.EXPECTED_INFORMATION)
    assert_exact(model)
    truth = {"depth": 0.3, "phi": 4, "p_extreme": 0.15, "mix_ratio": 8}
    for term, estimate, se in model.parameters.filter(pl.col("term").is_in(truth)).drop("part").rows():
        assert abs(estimate - truth[term]) < 3 * se < truth[term]
    model.save(tmp_path)
    index = model.index(grid(), bias_correct=True).to_numpy()
    for loaded in (cpueflow.load(tmp_path), cpueflow.load(tmp_path, rows)):
        assert loaded.index(grid(), bias_correct=True).to_numpy() == pytest.approx(index)

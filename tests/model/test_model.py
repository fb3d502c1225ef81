"""What a fitted model offers: refits, tests of terms, invariance and meshes."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

import cpueflow
from model.worlds import grid, spatial_fit, survey


@pytest.mark.parametrize("family", ["hurdle_nb2", "zinb2", "tweedie"])
def test_a_refit_with_weights_is_a_fit_to_repeated_rows(family):
    rows, counts = survey(family), np.random.default_rng(0).poisson(1, 900)
    refit = spatial_fit(rows, family).refit(weights=counts, standard_errors=True)
    repeated = spatial_fit(rows[np.repeat(np.arange(900), counts)], family)
    assert refit.converged
    assert refit.loglik == pytest.approx(repeated.loglik, abs=2e-3)
    np.testing.assert_allclose(refit.index(grid(), bias_correct=True), repeated.index(grid(), bias_correct=True), 2e-3)


def test_a_refit_to_a_new_response_forgets_the_old_one():
    rows, other = survey("delta_gamma"), survey("delta_gamma", field=0.9)
    refit = spatial_fit(rows, "delta_gamma").refit(response=other["catch"])
    assert refit.loglik == pytest.approx(spatial_fit(other, "delta_gamma").loglik, abs=2e-3)


def test_a_refit_estimates_a_level_whose_first_catches_it_brings():
    rows = survey("delta_gamma")
    empty = rows.with_columns(catch=pl.col("catch") * (pl.col("quarter") != 2))
    first, direct = (cpueflow.fit("catch ~ factor(quarter)", each, family="delta_gamma") for each in (empty, rows))
    refit = first.refit(response=rows["catch"])
    np.testing.assert_allclose(refit.predict(rows)["estimate"], direct.predict(rows)["estimate"], rtol=1e-3)


@pytest.mark.parametrize("field", [0.6, 3])
def test_a_refit_in_which_a_year_has_lost_its_only_zero_converges(field):
    first = (pl.col("year") == 2001) & (pl.int_range(pl.len()).over("year") < 9)
    rows = survey("binomial", field=field).filter((pl.col("year") != 2001) | first)
    rows = rows.with_columns(catch=pl.when(year=2001).then(pl.int_range(pl.len()).over("year") > 0).otherwise("catch"))
    kept = (rows["year"] != 2001) | (rows["catch"] > 0)
    refit = spatial_fit(rows, "binomial").refit(weights=kept)
    assert refit.converged, refit.reason
    assert refit.loglik == pytest.approx(spatial_fit(rows.filter(kept), "binomial").loglik, abs=0.01)


def test_a_level_that_a_refit_lost_is_not_estimable():
    rows = survey()
    refit = cpueflow.fit("catch ~ factor(quarter)", rows, family="nb2").refit(weights=rows["quarter"] != 1)
    assert refit.converged
    assert refit.predict(rows)["estimable"].to_list() == (rows["quarter"] != 1).to_list()


@pytest.mark.parametrize("seed", range(3))
def test_the_index_ignores_row_order_level_names_and_the_units_of_space_and_covariates(seed):
    rows = survey(seed=seed)
    model = spatial_fit(rows, "hurdle_nb2")
    mesh = cpueflow.Mesh(1000 * model.spec.mesh.vertices + 5e6, model.spec.mesh.triangles)
    moved = [pl.col("x", "y") * 1000 + 5e6, pl.col("depth") * 1e4 + 3e5]
    shuffled = rows.sample(fraction=1, shuffle=True, seed=seed).with_columns(*moved, pl.col("vessel").str.reverse())
    other = spatial_fit(shuffled, "hurdle_nb2", mesh=mesh)
    assert other.loglik == pytest.approx(model.loglik, abs=1e-4)
    np.testing.assert_allclose(other.index(grid().with_columns(*moved)), model.index(grid()), rtol=1e-3)


def test_a_gaussian_fit_ignores_the_units_of_its_response():
    rows = survey("gaussian")
    small, large = (
        spatial_fit(rows.with_columns(pl.col("catch") * unit, hooks=1000), "gaussian") for unit in (1e-4, 1e6)
    )
    assert small.loglik - large.loglik == pytest.approx(900 * np.log(1e10), abs=1e-4)


def test_type3_and_sequential_tables_match_statsmodels():
    rows = survey("gaussian")
    model = cpueflow.fit("catch ~ factor(year) * factor(quarter) + depth + factor(year):depth", rows)
    peer = smf.ols("catch ~ C(year, Sum) * C(quarter, Sum) + depth + C(year, Sum):depth", rows.to_pandas()).fit()
    theirs = anova_lm(peer, typ=3).iloc[[1, 2, 4, 3, 5]]
    np.testing.assert_allclose(model.anova("type3").select("sum_of_squares", "df", "f", "p_value"), theirs, rtol=1e-6)
    assert model.anova("sequential")["residual_deviance"][-1] == pytest.approx(peer.ssr)


def test_type3_with_an_empty_cell_keeps_its_degrees_of_freedom_whatever_the_levels_are_called():
    rows = survey("gaussian").filter((pl.col("year") != 2001) | (pl.col("quarter") != 1))
    first, second = (
        cpueflow.fit("catch ~ factor(year) * factor(quarter)", each).anova("type3")
        for each in (rows, rows.with_columns(-pl.col("year")))
    )
    assert first["df"].to_list() == [3, 3, 8]
    np.testing.assert_allclose(first["sum_of_squares"], second["sum_of_squares"], rtol=1e-6)


def test_wald_tests_and_means_at_a_value_match_statsmodels():
    rows = survey("poisson")
    model = cpueflow.fit("catch ~ factor(year) + depth", rows, family="poisson")
    peer = smf.poisson("catch ~ C(year) + depth", rows.to_pandas()).fit(disp=0)
    np.testing.assert_allclose(
        model.anova("type3")["chi_square"], peer.wald_test_terms(scalar=True).statistic[1:], 1e-5
    )
    means = model.marginal_means("year", at={"depth": 2})
    expected = peer.get_prediction(means.select(year="level", depth=2).to_pandas(), which="linear")
    np.testing.assert_allclose(means.select("estimate", "se"), np.c_[expected.predicted, expected.se], rtol=1e-5)


@pytest.mark.parametrize("family", ["zinb2", "delta_lognormal"])
def test_sequential_deviance_is_the_likelihood_ratio_of_separate_fits(family):
    rows = survey(family)
    full, less = (
        cpueflow.fit("catch ~ depth", rows, family=family, zero_formula=terms) for terms in ("~ depth + x", "~ depth")
    )
    assert full.anova("sequential", part=1)["deviance"][-1] == pytest.approx(2 * (full.loglik - less.loglik), abs=1e-4)


@pytest.mark.parametrize("shape", ["cloud", "lattice", "line", "pair", "islands"])
def test_a_built_mesh_covers_its_points_with_a_buffer_whatever_their_order(shape):
    rng = np.random.default_rng(0)
    points = {
        "cloud": rng.normal(size=(3000, 2)) * [5000, 800],
        "lattice": rng.integers(0, 9, (3000, 2)) * 5.0,
        "line": np.outer(rng.random(200), [3, 1]),
        "pair": np.array([[0.0, 0], [0, 1]]),
        "islands": rng.normal(size=(500, 2)) + 80 * rng.integers(0, 2, (500, 1)),
    }[shape]
    mesh = cpueflow.Mesh.from_points(points, 60)
    assert mesh.knots == min(60, len(np.unique(points, axis=0)))
    near = points + 0.08 * np.linalg.norm(np.ptp(points, axis=0)) * np.array([0.6, -0.8])
    vertices, weights = mesh.locate(near)
    np.testing.assert_allclose((mesh.vertices[vertices] * weights[..., None]).sum(1), near, atol=1e-8)
    np.testing.assert_array_equal(cpueflow.Mesh.from_points(rng.permutation(points), 60).vertices, mesh.vertices)


def test_a_mesh_numbered_from_one_is_refused():
    with pytest.raises(cpueflow.UserError, match="Subtract 1"):
        cpueflow.Mesh([[0, 0], [1, 0], [0, 1]], [[1, 2, 3]])

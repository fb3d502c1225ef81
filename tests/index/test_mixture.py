import numpy as np
import patsy
import polars as pl
import pytest
from scipy import sparse, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from cpueflow.config.modelling import Index, MixtureSettings
from cpueflow.config.root import Fleet
from cpueflow.core.findings import Finding, Kind
from cpueflow.diagnostics.mixture_index import mixture_index
from cpueflow.index import mixture
from cpueflow.workflow.steps import mixture as mixture_step
from cpueflow.workflow.steps.job import Job
from fleets import found_by


@pytest.mark.slow
def test_the_mixture_reaches_flexmixs_likelihood_or_better(shared):
    trips = pl.read_csv(shared / "data/llsim/llsim_observer_trips.csv", infer_schema_length=None)
    rows = trips.filter(pl.col("SWO") > 0, pl.col("Year") >= 1995).select(
        "area", year="Year", quarter="season", catch=pl.col("SWO").cast(float), effort="hooks"
    )
    settings = MixtureSettings(formula="factor(year) + factor(quarter) + area", restarts=4)
    sizes, components, indices = mixture_index(rows, settings, Index(), seed=1)
    two = sizes.row(1, named=True)
    assert sizes["components"].to_list() == [1, 2, 3]
    assert two["n_parameters"] == 59
    assert two["loglik"] >= -4404.483
    assert components["mean_log_cpue"].is_sorted()
    # Its maximum is not flexmix's, so check the likelihood that it claims against the normal density.
    x = np.asarray(patsy.dmatrix("C(year) + C(quarter) + area", rows.to_pandas()))
    y = np.log(rows["catch"] / rows["effort"]).to_numpy()
    fit = mixture.fit_mixture(sparse.csr_array(x), y, 2, 3, np.random.default_rng(0))
    assert fit.loglik == pytest.approx(
        np.log(stats.norm.pdf(y[:, None], x @ fit.coefficients.T, fit.sigmas) @ fit.weights).sum()
    )
    series = {name: table for (name,), table in indices.group_by("series")}
    parts = [series[f"mixture component {k}"]["cpue"].to_numpy() for k in (1, 2)]
    assert series["mixture pooled"]["cpue"].to_numpy() == pytest.approx(components["weight"].to_numpy() @ parts)
    assert indices["lower"].null_count() == 0


@pytest.fixture(scope="module")
def two_lines():
    rng = np.random.default_rng(3)
    x = np.column_stack([np.ones(1500), rng.random(1500) < 0.5])
    y = np.where(rng.random(1500) < 0.3, x @ [2, 1] + rng.normal(0, 0.3, 1500), x @ [0, -0.5] + rng.normal(0, 1, 1500))
    return x, y, mixture.fit_mixture(sparse.csr_array(x), y, 2, 5, rng)


def test_known_components_are_recovered_in_order_of_their_mean(two_lines):
    fit = two_lines[2]
    assert fit.coefficients.ravel() == pytest.approx([0, -0.5, 2, 1], abs=0.15)
    assert [*fit.sigmas, *fit.weights] == pytest.approx([1, 0.3, 0.7, 0.3], abs=0.05)


def test_the_errors_match_numerical_derivatives(two_lines):
    x, y, fit = two_lines
    at = np.r_[fit.coefficients.ravel(), np.log(fit.sigmas), np.log(fit.weights[0] / fit.weights[1])]

    def unpack(theta):
        return theta[:4].reshape(2, 2).T, np.exp(theta[4:6]), np.array([np.exp(theta[6]), 1]) / (1 + np.exp(theta[6]))

    def loglik(theta):
        beta, sigma, weight = unpack(theta)
        return np.log(stats.norm.pdf(y[:, None], x @ beta, sigma) @ weight).sum()

    def log_pooled(theta):
        beta, sigma, weight = unpack(theta)
        return np.log(np.exp(reference @ beta + sigma**2 / 2) @ weight)

    assert fit.loglik == pytest.approx(loglik(at))
    information = mixture.information(fit, sparse.csr_array(x), y)
    assert information == pytest.approx(-approx_hess(at, loglik), rel=1e-3, abs=0.05)
    reference, covariance = np.array([[1.0, 0], [1, 1]]), np.linalg.inv(information)
    jacobian = approx_fprime(at, log_pooled, centered=True)
    assert mixture.mean_rates(fit, reference, covariance)[-1][1] == pytest.approx(jacobian @ covariance @ jacobian.T)


def test_a_component_that_collapses_onto_tied_values_is_no_fit():
    rng = np.random.default_rng(0)
    y = np.r_[np.zeros(60), rng.normal(5, 1, 60)]
    fit = mixture.fit_mixture(sparse.csr_array(np.ones((120, 1))), y, 2, 5, rng)
    assert fit is None


def test_a_component_threaded_through_a_few_rows_of_one_population_gets_no_interval():
    rng = np.random.default_rng(0)
    rows = pl.DataFrame({"year": np.arange(200) % 20, "effort": 1.0, "catch": rng.lognormal(0, 0.5, 200)})
    result, told = found_by(
        lambda: mixture_index(rows, MixtureSettings(formula="factor(year)", restarts=5), Index(), seed=1)
    )
    assert Kind.MIXTURE_THIN in told
    components = result[-1].filter(pl.col("series") != "mixture pooled")
    assert components["flag"].str.contains(Finding.of(Kind.THIN_COMPONENT).brief).all()
    assert components["lower"].null_count() == 40


def test_a_fleet_with_a_quarterly_index_has_the_same_yearly_mixture(tmp_path):
    rng, (year, quarter, kind, _) = np.random.default_rng(0), np.indices((4, 4, 2, 15)).reshape(4, -1)
    catch = rng.lognormal(2 * kind - 0.2 * year, 0.2)
    rows = pl.DataFrame({"year": 2001 + year, "quarter": 1 + quarter, "step": 4 * year + quarter, "catch": catch})
    rows.with_columns(effort=1.0).write_parquet(tmp_path / "rows.parquet")
    settings = Fleet(mixture={"formula": "factor(year)", "components": 2, "restarts": 3}, index={"step": "quarter"})
    (tmp_path / "results").mkdir()
    mixture_step.run(Job("fleet", 1, settings, tmp_path, inputs={"rows": tmp_path / "rows.parquet"}))
    pooled = pl.read_csv(tmp_path / "results/series_mixture.csv").filter(series="mixture pooled")
    assert np.diff(np.log(pooled["index"])) == pytest.approx([-0.2] * 3, abs=0.08)

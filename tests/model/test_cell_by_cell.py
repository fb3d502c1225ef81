"""Each row's standard error, joint draws, forecasts and the conditional AIC."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

import cpueflow
from cpueflow.r import predicting
from model.worlds import by_age, lattice, spatial_fit, survey


def test_a_glm_has_the_standard_errors_of_statsmodels():
    rows = survey("poisson", n=200)
    columns = sm.add_constant(rows["depth"].to_numpy())
    peer = sm.GLM(rows["catch"].to_numpy(), columns, sm.families.Poisson()).fit().get_prediction(columns)
    found = cpueflow.fit("catch ~ depth", rows, family="poisson").predict(se=True, draws=2000, seed=1)
    assert found["se"].to_numpy() == pytest.approx(peer.se_mean, rel=1e-4)
    assert found["se_link_1"].to_numpy() == pytest.approx(peer.se_mean / peer.predicted_mean, rel=1e-4)
    assert found.select("^draw_.*$").to_numpy().std(1) == pytest.approx(peer.se_mean, rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["hurdle_nb2", "delta_gamma_poisson_link", "factors"])
def test_a_cell_has_the_error_of_an_index_of_that_cell_alone(family):
    if family == "factors":
        options = {
            "family": "nb2",
            "mesh": lattice(),
            "xy": ("x", "y"),
            "time": "year",
            "category": "age",
            "factors": 1,
        }
        model = cpueflow.fit("catch ~ 0 + age", by_age("nb2"), **options)
    else:
        model = spatial_fit(survey(family), family, "catch ~ factor(year) + s(depth, k = 4) + (1|vessel)")
    cells = model.data.sample(30, seed=1).with_row_index("cell")
    alone = model.index(cells, by="cell").sort("cell")
    found = model.predict(cells, random=False, se=True)
    assert (found["se"] / found["estimate"]).to_numpy() == pytest.approx(alone["se_log"].to_numpy(), rel=1e-4)


def test_a_random_intercept_has_the_error_and_the_effective_number_of_hendersons_equations():
    rows = survey("gaussian", n=80)
    model = cpueflow.fit("catch ~ depth + (1|vessel)", rows, fixed={"phi": 0.9, "sd(vessel)": 0.5})
    groups = rows["vessel"].to_dummies().to_numpy().astype(float)
    both = np.c_[np.ones(80), rows["depth"], groups]
    covariance = np.linalg.inv(both.T @ both / 0.81 + np.diag([0, 0, *[4] * 8]))
    found = model.predict(se=True)
    assert found["se"].to_numpy() == pytest.approx(np.sqrt(np.diag(both @ covariance @ both.T)), rel=1e-5)
    edf = sum(count / (count + 0.81 / 0.25) for count in groups.sum(0))
    loglik = stats.norm.logpdf(rows["catch"], found["estimate"], 0.9).sum()
    assert model.conditional_aic == pytest.approx(2 * (2 + edf - loglik), abs=1e-4)


@pytest.mark.slow
def test_a_forecast_decays_as_its_process_does_and_a_projection_agrees():
    rows = survey("gaussian").with_columns(trend=(pl.col("year") - 2000) / 10)
    options = {"formula": "catch ~ trend", "spatial": False, "spatiotemporal": "ar1", "fixed": {"rho": 0.6}}
    plain, longer = (
        spatial_fit(rows, "gaussian", **options),
        spatial_fit(rows, "gaussian", extra_time=[2006], **options),
    )
    assert longer.loglik == pytest.approx(plain.loglik, abs=1e-5)
    cell = pl.DataFrame({"x": [5.0], "y": [5.0], "hooks": 1000})
    index, (level, slope) = longer.index(cell), longer.parameters["estimate"][:2]
    assert index["year"].to_list() == list(range(2001, 2007))
    field = (index["estimate"] - level - slope * (index["year"] - 2000) / 10).to_numpy()
    assert field[-2:] == pytest.approx(field[-3] * np.array([0.6, 0.36]), abs=1e-6)

    future = cell.with_columns(year=2006, trend=0.6)
    forecast = longer.predict(future, se=True)
    drawn = predicting.futures(plain, future, True, True, ahead=[2], count=400, seed=1, uncertainty="both")["est"]
    assert drawn.mean() == pytest.approx(forecast["estimate"][0], abs=3 * forecast["se"][0] / 20)
    assert drawn.std() == pytest.approx(forecast["se"][0], rel=0.12)


def test_a_forecast_of_a_factor_and_errors_that_were_never_measured_are_refused():
    with pytest.raises(cpueflow.UserError, match="2005"):
        cpueflow.fit("catch ~ factor(year)", survey(n=50), time="year", extra_time=[2005])
    with pytest.raises(cpueflow.UserError, match="standard_errors"):
        cpueflow.fit("catch ~ 1", survey(n=50), standard_errors=False).predict(draws=2)

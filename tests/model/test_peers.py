"""Whole fits agree with mgcv, glmmTMB and car. peers/make.R holds the calls that gave the recorded values."""

import numpy as np
import polars as pl
import pytest

import cpueflow
from model.peers.simulate import new_sets, recorded, sets

ARGUMENTS = ("family", "dispersion_formula", "zero_formula", "smooth_knots")


def each_case(*names):
    cases = [case for name in names for case in recorded(name)]
    return pytest.mark.parametrize("case", cases, ids=[f"{case['family']}: {case['formula']}" for case in cases])


def fit_like(case):
    model = cpueflow.fit(case["formula"], sets(), **{name: case[name] for name in ARGUMENTS if case.get(name)})
    assert model.converged, model.reason
    assert model.loglik == pytest.approx(case["loglik"], abs=1e-3)
    return model


def assert_reported(model, values):
    """Each value is the estimate of some parameter, whatever the two programs call it."""
    estimates = model.parameters["estimate"].drop_nulls().to_numpy()
    for value in values:
        assert np.isclose(estimates, value, rtol=2e-3, atol=0).any(), f"{value} is not in {model.parameters}"


@each_case("smooth_fits", "tensor_fits")
def test_a_smooth_is_fitted_as_mgcv_fits_it(case):
    model = fit_like(case)
    assert model.n_parameters == case["n_parameters"]
    assert_reported(model, [case["sd"], *case["smooth_sd"]])
    np.testing.assert_allclose(model.predict(new_sets())["estimate"], case["link"], atol=2e-3)
    rows = new_sets().select(name for name in new_sets().columns if name in model.spec.columns).to_dicts()
    means = pl.concat(model.marginal_means("year", at=row) for row in rows)
    np.testing.assert_allclose(means["estimate"], case["link"], atol=2e-3)
    np.testing.assert_allclose(means["se"], case["se"], rtol=5e-3)


@each_case("mixed_fits")
def test_slopes_dispersion_and_zero_parts_are_fitted_as_glmmtmb_fits_them(case):
    model, last = fit_like(case), 2 if case["zero_formula"] else 1
    assert model.n_parameters == case["n_parameters"]
    for name, part in [("cond", last), ("zi", 1)][:last]:
        expected = case["coefficients"][name]
        table = model.parameters.filter(pl.col("part") == part, pl.col("term").is_in(expected["term"]))
        sign = -1 if name == "zi" and case["family"] == "hurdle_nb2" else 1  # ours is the chance of a catch
        assert table["term"].to_list() == expected["term"]
        np.testing.assert_allclose(sign * table["estimate"], expected["estimate"], atol=1e-3)
        np.testing.assert_allclose(table["se"], expected["se"], rtol=5e-3)
    assert_reported(model, [value for value in case["sd"] + case["correlation"] + case["shape"] if value])
    predicted = model.predict(new_sets())
    np.testing.assert_allclose(predicted[f"link_{last}"], case["link"], atol=3e-3)
    np.testing.assert_allclose(predicted["estimate"], case["mean"], rtol=3e-3, atol=1e-3)


@each_case("term_tests")
def test_type_3_likelihood_ratio_tests_are_those_of_car_and_drop1(case):
    table = fit_like(case).anova("type3")
    assert table["term"].to_list() == case["type3"]["term"]
    for expected in (case["type3"], case["drop1"]):
        rows = table.filter(pl.col("term").is_in(expected["term"]))
        assert rows["df"].to_list() == expected["df"]
        np.testing.assert_allclose(rows["lr_chi_square"], expected["chi_square"], atol=1e-4)
        np.testing.assert_allclose(rows["lr_p_value"], expected["p_value"], rtol=1e-3)

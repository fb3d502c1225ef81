"""The fits of sdmTMB, glmmTMB and R's glm, compared by the checker that comes with them."""

import json
import runpy

import pytest

CASES = [
    "spatial/dogfish_ar1_missing_years",
    "spatial/dogfish_delta_lognormal",
    "spatial/dogfish_tweedie_anisotropic",
    "spatial/iattc_blue_shark_hurdle_nb2",
    "spatial/pcod_delta_gamma",
    "spatial/yelloweye_hurdle_nb2_anisotropic",
    "spatial/yelloweye_nb1",
    "spatial/yelloweye_nb2_spatial_only",
    "spatial/yelloweye_poisson",
    "regression/iattc_binomial_spline",
    "regression/iattc_lognormal_empty_cells",
    "regression/iphc_dogfish_nb2_station",
    "regression/llsim_binomial_random_year_interactions",
    "regression/llsim_lognormal_collapsed_variances",
    "regression/llsim_lognormal_random_year_interactions",
    "regression/llsim_lognormal_type3",
]


@pytest.fixture(scope="module")
def checker(shared):
    return runpy.run_path(str(shared / "reference" / "check.py"))


def read(shared, name):
    return json.loads((shared / "reference" / f"{name}.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_peer(shared, checker, name):
    assert checker["differences"](read(shared, name))[0] == []


def test_zinb2_reaches_the_maximum_that_glmmtmb_misses_from_its_default_start(shared, checker):
    """The recorded fit lost its zero part, and is plain NB2. The values here are from glmmTMB 1.1.14, started with
    `start = list(betazi = c(-50, 9))`."""
    case = read(shared, "regression/iphc_dogfish_zinb2")
    model = checker["fit"](case)
    assert model.converged
    assert model.n_parameters == case["expected"]["n_parameters"]
    assert model.loglik == pytest.approx(-21027.08, abs=0.01)
    assert model.parts[0].coefficients == pytest.approx([-43.65855, 7.912596], rel=1e-4)
    assert model.parts[1].dispersion == pytest.approx(0.7397338, rel=1e-5)

    del case["zero_formula"]
    plain = checker["fit"](case | {"family": "nb2"})
    assert plain.loglik == pytest.approx(case["expected"]["loglik"], abs=0.01)
    assert plain.parts[0].dispersion == pytest.approx(case["expected"]["dispersion"], rel=1e-5)

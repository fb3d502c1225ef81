"""The fits of sdmTMB, tinyVAST, glmmTMB and R's glm, compared by the checker that comes with them."""

import json
import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from model.worlds import slow_except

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
    "general/albacore_quarters_by_region",
    "general/albacore_seasonal_fields",
    "general/dogfish_ar1_intercept",
    "general/dogfish_gengamma",
    "general/dogfish_own_ranges",
    "general/dogfish_poisson_link_lognormal",
    "general/pcod_fields_per_part_by_region",
    "general/pcod_random_walk",
    "general/pcod_varying_depth_effect",
    "general/yelloweye_hurdle_nb1",
    "general/yelloweye_smooth_depth",
    "categories/iphc_two_factors",
    "categories/pollock_four_ages",
    "categories/snapper_three_kinds",
    "regression/iattc_binomial_spline",
    "regression/iattc_lognormal_empty_cells",
    "regression/iphc_dogfish_nb2_station",
    "regression/llsim_binomial_random_year_interactions",
    "regression/llsim_lognormal_collapsed_variances",
    "regression/llsim_lognormal_random_year_interactions",
    "regression/llsim_lognormal_type3",
]
PEERS = Path(__file__).parent / "peers"
FURTHER = json.loads((PEERS / "sdmtmb_cases.json").read_text())


@pytest.fixture(scope="module")
def checker(shared):
    return runpy.run_path(str(shared / "reference" / "check.py"))


def read(shared, name):
    return json.loads((shared / "reference" / f"{name}.json").read_text())


@pytest.mark.filterwarnings("ignore:.*just outside the mesh")
@pytest.mark.parametrize(
    "name",
    slow_except(
        CASES, "spatial/yelloweye_poisson", "regression/iattc_binomial_spline", "categories/snapper_three_kinds"
    ),
)
def test_agrees_with_the_peer(shared, checker, name):
    assert checker["differences"](read(shared, name))[0] == []


def further(name):
    """A case that peers/sdmtmb.R recorded."""
    case, expected = FURTHER["cases"][name], json.loads((PEERS / "sdmtmb" / f"{name}.json").read_text())
    return FURTHER["surveys"][case["survey"]] | case | {"expected": expected}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*just outside the mesh")
@pytest.mark.parametrize("name", FURTHER["cases"])
def test_agrees_with_sdmtmb_on_further_terms_and_families(checker, name):
    assert checker["differences"](further(name))[0] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, case in FURTHER["cases"].items() if "spread" in case])
def test_the_centre_of_gravity_and_the_area_occupied_are_sdmtmbs(checker, name):
    case = further(name)
    model, cells, peer = checker["fit"](case), checker["cells"](case), case["expected"]
    centre, theirs = model.centre_of_gravity(cells), pl.DataFrame(peer["centre"])
    np.testing.assert_allclose(centre.select("X", "Y"), theirs.select("est_x", "est_y"), atol=0.01)
    np.testing.assert_allclose(centre.select("se_X", "se_Y"), theirs.select("se_x", "se_y"), rtol=0.02)
    area, theirs = model.area_occupied(cells), pl.DataFrame(peer["occupied"])
    np.testing.assert_allclose(area["estimate"], theirs["est"], rtol=0.002)
    np.testing.assert_allclose(area["se_log"], theirs["se"], rtol=0.02)


@pytest.mark.slow
def test_zinb2_reaches_the_maximum_that_glmmtmb_misses_from_its_default_start(shared, checker):
    """The recorded fit lost its zero part, and is plain NB2. The values here are from glmmTMB 1.1.14, started with
    `start = list(betazi = c(-50, 9))`."""
    case = read(shared, "regression/iphc_dogfish_zinb2")
    model = checker["fit"](case)
    assert model.converged
    assert model.n_parameters == case["expected"]["n_parameters"]
    assert model.loglik == pytest.approx(-21027.08, abs=0.01)
    assert model.parts[0].coefficients == pytest.approx([-43.65855, 7.912596], rel=1e-4)
    assert np.exp(model.psi()[0]) == pytest.approx(0.7397338, rel=1e-5)

    del case["zero_formula"]
    plain = checker["fit"](case | {"family": "nb2"})
    assert plain.loglik == pytest.approx(case["expected"]["loglik"], abs=0.01)
    assert np.exp(plain.psi()[0]) == pytest.approx(case["expected"]["dispersion"], rel=1e-5)


@pytest.mark.slow
def test_sdmtmbs_censored_fit_is_a_poisson_fit_without_the_censored_rows(shared, checker):
    """Its `ppois_log` takes the mean with `asDouble`, so a censored row adds a constant and
    has no say in the fit. test_laplace.py checks the true censored likelihood, which is higher at our estimates."""
    case = read(shared, "general/yelloweye_hook_saturation")
    without = {key: value for key, value in case.items() if key != "censored"}
    without |= {"family": "poisson", "rows": f"not ({case['censored']})"}
    # The index, its errors and its bias correction all agree. The log-likelihood lacks those rows' constant.
    assert [text.partition(":")[0] for text in checker["differences"](without)[0]] == ["loglik"]

    model = checker["fit"](case)
    assert model.converged
    assert np.isfinite(model.loglik) and model.loglik > case["expected"]["loglik"]

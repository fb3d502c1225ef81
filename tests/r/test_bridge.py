"""The Python side of the R package, so that a change to the model cannot break it unseen. `make check-r` tests R's."""

import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

import cpueflow
from cpueflow.r import crossing, describing, predicting, summing

RNG = np.random.default_rng(1)
SETS = pl.DataFrame({"year": np.arange(300) % 3, "x": RNG.random(300), "y": RNG.random(300)})
SETS = SETS.with_columns(catch=RNG.poisson(np.exp(1 + np.sin(4 * SETS["x"].to_numpy()))))


def test_a_factor_keeps_its_order_and_its_missing_values():
    column = {"values": np.array([1, 0, 0]), "missing": np.array([False, True, False]), "levels": ["wire", "NA"]}
    gear = crossing.frame({"gear": column})["gear"]
    assert (gear.to_list(), gear.dtype) == (["NA", None, "wire"], pl.Enum(["wire", "NA"]))


def test_a_packed_fit_gives_the_numbers_of_statsmodels():
    model = crossing.unpacked(crossing.packed(cpueflow.fit("catch ~ x", SETS, family="poisson")), SETS)
    peer = smf.poisson("catch ~ x", SETS.to_pandas()).fit(disp=False)
    assert describing.describe(model)["parameters"]["estimate"] == pytest.approx(peer.params.to_numpy(), abs=1e-5)
    assert describing.residuals(model, "response", None, 1) == pytest.approx(peer.resid.to_numpy(), abs=1e-4)
    assert describing.simulate(model, 50, "mle-mvn", False, 1).mean() == pytest.approx(SETS["catch"].mean(), rel=0.02)


def test_an_index_is_the_sum_of_the_predictions_and_a_prediction_the_sum_of_its_pieces():
    mesh = cpueflow.Mesh.from_points(SETS["x", "y"], knots=15)
    model = cpueflow.fit("catch ~ 1", SETS, family="poisson", mesh=mesh, xy=("x", "y"))
    pieces = predicting.table(model, SETS, fields=True, groups=True, response=False, se=False, part=None)["columns"]
    assert pieces["est"] == pytest.approx(model.parameters["estimate"][0] + pieces["omega_s"])
    steps, areas = SETS["year"].to_numpy(), SETS["y"].to_numpy()
    index = summing.index(summing.estimand(model, SETS, steps, areas, np.arange(3)), bias_correct=False)
    assert index["estimate"] == pytest.approx(np.bincount(steps, areas * np.exp(pieces["est"])))


def test_the_r_package_links_to_all_that_a_wheel_is_built_from():
    root = Path(__file__).parents[2]
    wheel = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {Path(each).parts[0] for each in [*wheel["packages"], *wheel["force-include"]]}
    links = {link.name: link.resolve() for link in (root / "r/tools/python").iterdir()}
    assert links == {name: (root / name).resolve() for name in {*needed, "pyproject.toml", "README.md", "LICENSE"}}


def test_a_linear_model_has_the_standard_errors_of_maximum_likelihood():
    model, peer = cpueflow.fit("catch ~ x", SETS), smf.ols("catch ~ x", SETS.to_pandas()).fit()
    covariance = peer.normalized_cov_params.to_numpy() * peer.ssr / SETS.height
    assert describing.covariance(model, 1) == pytest.approx(covariance, rel=1e-5)
    assert describing.describe(model)["parameters"]["se"][:2] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-5)

"""Several categories in one model: with fields of their own, or loading on factors."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

import cpueflow
from cpueflow.engine import device, system
from cpueflow.model.inference.grids import grid_totals
from model import dense
from model.exactness import assert_exact
from model.worlds import by_age, grid, lattice, slow_except, spatial_fit

FORMULA = "catch ~ 0 + age:factor(year)"


def fit(rows, family="nb2", formula=FORMULA, **options):
    return spatial_fit(rows, family, formula, **{"category": "age"} | options)


def pieces(model):
    return len(model.parts[-1].component.observed.covariates.system.pieces)


MODELS = {
    "independent": ("nb2", {}, 3),
    "independent, with AR(1) and a varying slope": (
        "nb2",
        {"spatiotemporal": "ar1", "spatial_varying": "0 + depth"},
        3,
    ),
    "independent hurdles": ("delta_gamma", {"anisotropy": True}, 3),
    "independent Poisson links": ("delta_gamma_poisson_link", {"spatiotemporal": "off"}, 3),
    "independent fields and shared vessels": ("nb2", {"formula": FORMULA + " + depth + (1|vessel)"}, 0),
    "two factors": ("nb2", {"factors": 2}, 0),
    "a full covariance": ("nb2", {"factors": 3, "spatiotemporal": "off"}, 0),
    "a factor in each part of a hurdle": ("delta_gamma", {"factors": 1, "spatiotemporal": "ar1"}, 0),
    "a factor in each of two links": ("delta_gamma_poisson_link", {"factors": 1, "spatiotemporal": "off"}, 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_and_the_corrected_index_are_the_dense_ones_and_are_saved_whole(name, tmp_path):
    family, options, count = MODELS[name]
    model = fit(rows := by_age(family), family, **options)
    assert_exact(model)
    assert pieces(model) == count
    index = model.index(grid(), bias_correct=True)
    assert index.select("age", "year").rows() == [(age, year) for age in (1, 2, 3) for year in (2001, 2002, 2003)]
    expected = dense.corrected_total(model, grid().with_columns(age=3, year=2002))
    assert index["estimate"][7] == pytest.approx(expected, rel=1e-4)

    model.save(tmp_path)
    for loaded in (cpueflow.load(tmp_path), cpueflow.load(tmp_path, rows)):
        assert_frame_equal(loaded.composition(grid()), model.composition(grid()), rel_tol=1e-6)
        assert_frame_equal(loaded.parameters, model.parameters)
    np.testing.assert_allclose(model.predict(rows)["link_1"], model.parts[0].link, atol=1e-12)


def test_categories_that_are_fitted_apart_give_the_fit_of_the_whole(monkeypatch):
    rows, kept = by_age("nb2"), np.arange(900) % 5 > 0
    apart = fit(rows)
    monkeypatch.setattr(system, "_pieces", lambda *_: [])
    whole = fit(rows)
    assert (pieces(apart), pieces(whole)) == (3, 0)
    assert apart.loglik == pytest.approx(whole.loglik, abs=1e-5)
    assert_frame_equal(apart.composition(grid()), whole.composition(grid()), rel_tol=5e-3)
    assert apart.refit(weights=kept).loglik == pytest.approx(whole.refit(weights=kept).loglik, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("factors", [None, 2])
def test_the_errors_of_indices_and_shares_are_the_spread_of_joint_draws(factors):
    model = fit(by_age("nb2", 1500), factors=factors)
    totals, rng = grid_totals(model, grid(), None, []), np.random.default_rng(0)
    draws = np.array([totals.values(draw) for draw in model.draws(rng, 600)]).reshape(600, 3, 3)
    shares, table = draws / draws.sum(1, keepdims=True), model.composition(grid(), bias_correct=False)
    np.testing.assert_allclose(model.index(grid())["se_log"], np.log(draws).std(0).ravel(), rtol=0.2)
    np.testing.assert_allclose(table["se"], shares.std(0).ravel(), rtol=0.2)
    assert table.group_by("year").agg(pl.sum("proportion"))["proportion"].to_list() == pytest.approx([1, 1, 1])


def test_the_effective_size_of_poisson_counts_is_the_number_of_fish():
    rows = by_age("poisson")
    table = cpueflow.fit(FORMULA, rows, family="poisson", category="age").composition(pl.DataFrame({"cell": [1]}))
    counts = rows.group_by("age", "year").agg(pl.sum("catch")).sort("age", "year")
    counts = counts.with_columns(fish=pl.sum("catch").over("year"))
    np.testing.assert_allclose(table["n_effective"], counts["fish"], rtol=1e-4)
    np.testing.assert_allclose(table["proportion"], counts["catch"] / counts["fish"], rtol=1e-5)


@pytest.mark.parametrize(
    "case", slow_except([("nb2", None), ("tweedie", None), ("delta_gamma", None), ("nb2", 1)], ("nb2", None)), ids=str
)
def test_a_category_with_no_catch_in_a_year_is_a_zero(case, tmp_path):
    family, factors = case
    rows = by_age(family).with_columns(catch=pl.when(age=1, year=2002).then(0).otherwise("catch"))
    fit(rows, family, factors=factors).save(tmp_path)
    model = cpueflow.load(tmp_path)
    assert model.converged, model.reason
    index, shares = model.index(grid(), bias_correct=True), model.composition(grid())
    assert index.row(1) == (1, 2002, 0, None) and index["se_log"].drop_nulls().is_between(0.02, 0.6).sum() == 8
    assert shares.row(1)[:4] == (1, 2002, 0, 0) and (shares["n_effective"] > 10).all(ignore_nulls=False)


@pytest.mark.slow
def test_correlations_are_the_true_ones_whatever_the_order_of_the_categories():
    rows = by_age("nb2", 1200, range(2001, 2007))
    options = {"factors": 2, "spatial": False, "mesh": lattice(6)}
    model, turned = fit(rows, **options), fit(rows.with_columns(-pl.col("age")), **options)
    table = model.correlations()
    assert table.select("field", "age_1", "age_2").rows() == [
        ("spatiotemporal", *pair) for pair in ((1, 2), (1, 3), (2, 3))
    ]
    assert (np.abs(table["correlation"] - np.array([0.894, -0.759, -0.388])) < 3 * table["se"]).all()
    assert (table["se"] < 0.15).all()
    assert turned.loglik == pytest.approx(model.loglik, abs=1e-3)
    np.testing.assert_allclose(turned.correlations()[::-1, -2:], table[:, -2:], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"factors": 2}, {"family": {1: "nb2", 2: "nb2", 3: "poisson"}, "family_by": "age"}],
    ids=["factors", "apart"],
)
def test_the_code_of_a_gpu_gives_the_same_fit(options, monkeypatch):
    rows = by_age("nb2")
    on_host = fit(rows, **options)
    monkeypatch.setattr(device, "is_gpu", lambda: True)
    model = fit(rows, **options)
    own = model.parts[0].component.observed.covariates.system
    assert all(each.on_device for each in [piece.system for piece in own.pieces] or [own])
    assert model.loglik == pytest.approx(on_host.loglik, abs=1e-4)
    assert_frame_equal(model.composition(grid()), on_host.composition(grid()), rel_tol=5e-3)


def test_categories_keep_their_own_order_and_come_before_regions():
    ages = pl.Enum(["young", "middle", "old"])
    rows = by_age("poisson").with_columns(pl.col("age").replace_strict([1, 2, 3], ages.categories, return_dtype=ages))
    model = cpueflow.fit(FORMULA, rows, family="poisson", category="age")
    index = model.index(pl.DataFrame({"side": ["west", "east"]}), by="side")
    assert index.columns[:3] == ["age", "side", "year"]
    assert index["age"].unique(maintain_order=True).to_list() == ["young", "middle", "old"]
    with pytest.raises(cpueflow.UserError, match="2 of the 3 categories"):
        model.composition(pl.DataFrame({"age": ["young", "old"]}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 4}, "only 3 categories"),
        ({"factors": 0}, "whole number of 1 or more"),
        ({"factors": 2, "category": None}, "needs category"),
        ({"factors": 2, "spatial": False, "spatiotemporal": "off"}, "needs category=, and spatial"),
        ({"category": "year"}, "a column of its own"),
        ({"category": "depth"}, "limit of 200 levels"),
        ({"weights": np.arange(900) >= 300}, "No row has a catch in the age 1"),
    ],
)
def test_categories_that_cannot_be_fitted_as_given_are_refused(options, message):
    with pytest.raises(cpueflow.UserError, match=message):
        fit(by_age("nb2"), **options)


def test_too_many_factors_for_the_machine_are_refused_before_the_fit(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**30))
    rows = by_age("nb2", 3000).with_columns(age=pl.int_range(9000) % 30)
    with pytest.raises(cpueflow.UserError, match=r"needs about .* GiB.*fewer factors"):
        fit(rows, factors=30)

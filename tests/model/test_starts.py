"""A fit that starts from another reaches the optimum that it would reach alone."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cpueflow
from cpueflow.core.findings import Kind
from cpueflow.engine import curvature, optimiser
from cpueflow.model import fitting
from cpueflow.model.inference.summary import findings
from model.worlds import lattice, survey


def sets(size, wave=3.0):
    """Poisson catches in waves of that height, on a square of side 20."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 20, (2, 800))
    year = rng.integers(3, size=800)
    catch = rng.poisson(np.exp(1 + 0.2 * year + size * np.sin(x / wave) * np.sin(y / wave)))
    return pl.DataFrame({"x": x, "y": y, "year": year, "catch": catch})


def fitted(rows, knots, **options):
    mesh = cpueflow.Mesh.from_points(rows.select("x", "y"), knots)
    return cpueflow.fit("catch ~ 0 + factor(year)", rows, family="poisson", mesh=mesh, xy=("x", "y"), **options)


def counted(monkeypatch, module):
    calls, evaluate = [], module.evaluate
    monkeypatch.setattr(module, "evaluate", lambda *given, **more: calls.append(1) or evaluate(*given, **more))
    return calls


def test_a_finer_mesh_starts_from_the_coarser_and_the_same_mesh_needs_no_search(monkeypatch):
    rows = sets(1.0)
    alone = fitted(rows, 80)
    assert fitted(rows, 80, start=fitted(rows, 40)).loglik == pytest.approx(alone.loglik, abs=1e-3)
    calls = counted(monkeypatch, optimiser)
    assert fitted(rows, 80, start=alone).loglik == pytest.approx(alone.loglik, abs=1e-6)
    assert len(calls) <= 2


@pytest.mark.parametrize(("before", "after"), [(False, True), (True, False)])
def test_a_start_from_the_other_criterion_changes_nothing(before, after):
    rows = sets(1.0)
    alone, started = fitted(rows, 20, reml=after), fitted(rows, 20, reml=after, start=fitted(rows, 20, reml=before))
    assert started.loglik == pytest.approx(alone.loglik, abs=1e-5)
    assert started.predict(rows).to_numpy() == pytest.approx(alone.predict(rows).to_numpy(), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("start", [lambda: fitted(sets(0.0), 100), lambda: fitted(sets(0.4, 1.0), 5)])
def test_a_field_that_had_vanished_is_found_again(start):
    rows = sets(0.4, 1.0)
    assert fitted(rows, 100, start=start()).loglik == pytest.approx(fitted(rows, 100).loglik, abs=1e-3)


def test_a_field_that_was_held_near_zero_grows_though_its_range_is_short():
    rows, formula = survey(n=500), "catch ~ factor(year) + depth + (1|vessel)"
    options = {"family": "nb2", "mesh": lattice(), "xy": ("x", "y"), "time": "year", "spatiotemporal": "iid"}
    alone, held = (cpueflow.fit(formula, rows, **options, fixed=fixed) for fixed in (None, {"sigma_O": 1e-3}))
    assert held.loglik < alone.loglik - 2
    assert cpueflow.fit(formula, rows, **options, start=held).loglik == pytest.approx(alone.loglik, abs=1e-3)


def test_a_plain_model_keeps_nothing_of_a_start_whose_offset_had_errors():
    rows = sets(0.0).head(60).with_columns(**{f"e{k}": 0.7 * (pl.int_range(60) % 12 == k) for k in range(12)})
    start = cpueflow.fit("catch ~ 1", rows, family="poisson", offset_errors=[f"e{k}" for k in range(12)])
    plain = cpueflow.fit("catch ~ 1", rows, family="poisson", start=start)
    assert plain.predict(rows)["estimate"][0] == pytest.approx(rows["catch"].mean(), rel=1e-6)


def test_a_model_without_the_field_keeps_nothing_of_it():
    rows = sets(1.0)
    plain = cpueflow.fit("catch ~ 0 + factor(year)", rows, family="poisson", start=fitted(rows, 20))
    means = rows.group_by("year").agg(pl.mean("catch")).sort("year")
    assert plain.predict(means)["estimate"].to_numpy() == pytest.approx(means["catch"].to_numpy(), rel=1e-6)


def test_collapsed_fields_cost_no_differences_and_change_no_standard_error(monkeypatch):
    rows, grid = (
        sets(1.0),
        pl.DataFrame({"x": [5.0, 15.0], "y": [5.0, 5.0]}).join(pl.DataFrame({"year": [0, 1, 2]}), how="cross"),
    )
    rows = pl.concat(
        rows.with_columns(year=year) for year in range(3)
    )  # Years that are copies leave the fields nothing.
    calls = counted(monkeypatch, curvature)
    without, differences = fitted(rows, 20, time="year"), len(calls)
    collapsed = fitted(rows, 20, time="year", spatiotemporal="ar1", start=without)
    assert len(calls) == 2 * differences
    assert collapsed.index(grid).to_numpy() == pytest.approx(without.index(grid).to_numpy(), rel=1e-3)


@pytest.mark.parametrize(("deviation", "is_too_coarse"), [(0.1, False), (30, True)])
def test_a_range_far_under_the_edge_blames_the_mesh_only_if_the_field_varies(deviation, is_too_coarse):
    model = fitted(sets(0.0), 20)
    theta = np.log([model.spec.mesh.typical_edge / 100, deviation])
    solutions = [replace(model.estimate.solutions[0], theta=theta)]
    moved = replace(model, estimate=replace(model.estimate, solutions=solutions, flat=np.ones(2, dtype=bool)))
    assert any(it.kind is Kind.MESH_TOO_COARSE for it in findings(moved)) == is_too_coarse


@pytest.mark.slow
def test_a_very_large_fit_starts_from_its_middle_steps_and_ends_as_a_cold_one(monkeypatch):
    rng, steps = np.random.default_rng(0), np.repeat(np.arange(41), 150)
    x, y = rng.uniform(0, 10, (2, len(steps)))
    mean = np.exp(1 + np.sin(x / 2) + np.cos(y / 2 + rng.uniform(0, 6, 41)[steps]) / 2)
    rows = pl.DataFrame({"catch": rng.poisson(mean), "step": steps, "x": x, "y": y})
    options = {"family": "poisson", "time": "step", "xy": ["x", "y"], "spatiotemporal": "iid"}
    options["mesh"] = cpueflow.Mesh.from_points(np.column_stack([x, y]), 25)
    cold, sizes, solve = cpueflow.fit("catch ~ 0 + factor(step)", rows, **options), [], fitting.solve
    monkeypatch.setattr(fitting, "_MANY_ROWS", 1000)
    monkeypatch.setattr(fitting, "solve", lambda own, *rest: sizes.append(len(own[0].rows.y)) or solve(own, *rest))
    piloted = cpueflow.fit("catch ~ 0 + factor(step)", rows, **options)
    assert 3 * 150 <= sizes[0] <= 5 * 150 and sizes[1:] == [len(steps)]
    assert piloted.converged and piloted.loglik == pytest.approx(cold.loglik, abs=1e-4)

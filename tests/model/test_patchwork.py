"""A basis that is held in patches, against the same basis held whole."""

import numpy as np
import polars as pl
import pytest

import cpueflow
from cpueflow.engine.gpu.maps import upload
from cpueflow.engine.patchwork import Patch, Patchwork, sums_of_squares
from cpueflow.engine.runtime import jax
from cpueflow.model.formula import bases, boxes
from model.test_products import covariates, products
from model.worlds import slow_except, survey

FORMULAS = {
    "a surface": "factor(year) + s(x, y, k = 40) + s(depth, k = 5) + (1|vessel)",
    "two smooths of distinct points": "s(x, y, k = 30) + s(depth, k = 12)",
    "by a factor": "factor(year) + s(x, y, k = 15, by = factor(year))",
    "by a number": "s(x, y, k = 15, by = depth)",
    "columns that are zero over a patch": 'te(x, y, k = 5, bs = "bs") + s(depth, k = 12, bs = "bs")',
    "by year": "te(x, y, year, d = c(2, 1), k = c(15, 3))",
}


def use_patches(monkeypatch):
    monkeypatch.setattr(bases, "_MANY_POINTS", 100)
    monkeypatch.setattr(bases, "_MANY_FUNCTIONS", 10)
    monkeypatch.setattr(boxes, "_MOST_POINTS", 60)


@pytest.mark.parametrize("seed", range(5))
def test_it_multiplies_as_the_array_that_it_stands_for(seed):
    rng = np.random.default_rng(seed)
    groups, whole = np.array_split(rng.permutation(300), 4), np.zeros((300, 12))
    for rank, rows in zip((0, 1, 5, 12), groups, strict=True):
        whole[rows] = rng.normal(size=(75, rank)) @ rng.normal(size=(rank, 12))
    whole[groups[2], 3] = 0
    sizes = 10.0 ** rng.integers(-6, 6, 12)
    patched = Patchwork([Patch.of(rows, whole[rows] * sizes) for rows in groups], whole.shape)
    assert [each.few.shape[1] for each in patched.patches] == [1, 1, 5, 12]

    patched, right, left = patched @ np.diag(1 / sizes), rng.normal(size=12), rng.random((2, 300))
    most, few = rng.permutation(300)[:200], rng.permutation(300)[:20]
    for found, expected in [
        (patched, whole),
        (patched @ right, whole @ right),
        (left @ patched, left @ whole),
        (patched[:, 2:5], whole[:, 2:5]),
        (patched[most], whole[most]),
        (patched[few], whole[few]),
        (sums_of_squares(patched, left[0]), left[0] @ whole**2),
    ]:
        np.testing.assert_allclose(np.asarray(found), expected, atol=1e-8)


@pytest.mark.parametrize("case", slow_except(FORMULAS, "a surface", "columns that are zero over a patch"))
def test_a_fit_is_that_of_the_whole_basis(case, monkeypatch, tmp_path):
    rows, formula = survey(n=2500), f"catch ~ {FORMULAS[case]}"
    whole = cpueflow.fit(formula, rows, family="nb2")
    new = survey(n=400, seed=2).with_columns(pl.col("depth").clip(-2, 2))
    expected = whole.predict(new)

    use_patches(monkeypatch)
    patched = cpueflow.fit(formula, rows, family="nb2")
    repeats = patched.estimate.solutions[0].component.observed.covariates.matrices[0].repeats
    assert any(isinstance(each.values, Patchwork) for each in repeats) == (case != "by a factor")
    assert patched.converged
    assert patched.loglik == pytest.approx(whole.loglik, abs=1e-4)
    patched.save(tmp_path / "model")
    for model in (patched, cpueflow.load(tmp_path / "model")):
        np.testing.assert_allclose(model.predict(new), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("formula", ["x + y + s(x, y, k = 60)", "s(x) + te(x, y, k = 6)", "x + s(x, k = 30)"])
def test_a_trend_that_two_terms_share_leaves_every_row_its_prediction(formula, monkeypatch):
    rows, new = survey(n=2500), survey(n=4000, seed=2)
    expected = cpueflow.fit(f"catch ~ {formula}", rows, family="poisson").predict(new)["estimate"]
    use_patches(monkeypatch)
    monkeypatch.setattr(boxes, "_MOST_POINTS", 200)
    found = cpueflow.fit(f"catch ~ {formula}", rows, family="poisson").predict(new)["estimate"]
    assert not found.has_nulls()
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_a_fit_takes_its_rows_back_however_its_basis_was_held_and_takes_no_others(monkeypatch, tmp_path):
    rows = survey(n=2500)
    model = cpueflow.fit("catch ~ s(x, y, k = 40)", rows, family="poisson")
    model.save(tmp_path)
    use_patches(monkeypatch)
    np.testing.assert_allclose(cpueflow.load(tmp_path, rows).parts[0].link, model.parts[0].link, atol=1e-5)
    for others in (rows.with_columns(pl.col("x").round(0)), rows.with_columns(pl.col("y").reverse())):
        with pytest.raises(cpueflow.UserError, match="other rows"):
            cpueflow.load(tmp_path, others)


@pytest.mark.slow
def test_a_gpu_makes_the_same_sums_of_it(monkeypatch):
    use_patches(monkeypatch)
    own, rng = covariates(FORMULAS["two smooths of distinct points"]), np.random.default_rng(0)
    assert all(isinstance(each.values, Patchwork) for each in own.matrices[0].repeats)
    pairs, n = own.system.maps.pairs, own.sites.frame.height
    given = [rng.normal(size=x) for x in (own.structure.size, n, (1, n), own.system.pattern.count)]
    for on_gpu, on_cpu in zip(jax.jit(products)(upload(pairs), *given), products(pairs, *given), strict=True):
        np.testing.assert_allclose(on_gpu, on_cpu, atol=1e-9)

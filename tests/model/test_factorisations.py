"""The CPU's and the GPU's factorisations of the Hessian, against NumPy's dense algebra."""

import numpy as np
import polars as pl
import pytest
from scipy import sparse

from cpueflow.engine import device
from cpueflow.engine.cpu import tree
from cpueflow.engine.cpu.placement import Placement
from cpueflow.engine.factored import Factored
from cpueflow.engine.gpu import layout
from cpueflow.engine.gpu.gathered import Gathered
from cpueflow.engine.joint import absolute
from cpueflow.model.fitting import prepare
from cpueflow.model.spec import Spec
from model.worlds import lattice, slow_except, survey


def covariates(rows, fields, side=4, formula="catch ~ depth + factor(quarter) + (1|vessel)"):
    options = {"mesh": lattice(side), "xy": ("x", "y"), "time": "year", "spatial": True, "spatiotemporal": fields}
    return prepare(Spec(formula=formula, family="poisson", **options), rows)[2][0].observed.covariates


def retiring(years, vessels=90):
    """Each vessel fishes for three years."""
    rows = survey(n=200 * years, years=range(2001, 2001 + years), vessels=vessels, field=0)
    return rows.with_columns(
        vessel=pl.format("{}-{}", "vessel", (pl.col("year") + pl.col("vessel").rank("dense")) // 3)
    )


CASES = {
    "yearly fields, cut up": lambda: covariates(survey(), "iid", 15),
    "AR(1) fields, cut up": lambda: covariates(survey(), "ar1", 17),
    "vessels that retire": lambda: covariates(retiring(12), "ar1"),
    "many vessels beside a smooth": lambda: covariates(survey(vessels=500), "off", 4, "catch ~ s(depth) + (1|vessel)"),
}


@pytest.mark.parametrize("gpu", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["cpu", "gpu"])
@pytest.mark.parametrize("case", slow_except(CASES, "yearly fields, cut up", "vessels that retire"))
def test_a_factor_solves_inverts_and_draws_as_the_dense_matrix_does(case, gpu, monkeypatch):
    monkeypatch.setattr(device, "is_gpu", lambda: gpu)
    own, rng = CASES[case](), np.random.default_rng(0)
    pattern, factorise, fixed = own.system.pattern, own.system.factorise, own.structure.fixed.stop
    entries = np.where(np.equal(*pattern.pairs), np.sqrt(pattern.links.sum(1).max()), rng.normal(0, 0.3, pattern.count))
    triangle, kept, penalty = sparse.coo_array((entries, pattern.pairs)).toarray(), np.arange(fixed) != 1, np.eye(fixed)
    matrix = triangle + triangle.T + np.diag(np.arange(pattern.size) < fixed)
    hessian, rights = factorise(entries, penalty, kept), rng.normal(size=(3, pattern.size))
    for with_fixed in (True, False):
        free = np.r_[kept & with_fixed, np.ones(pattern.size - fixed, dtype=bool)]
        block, inverse = np.ix_(free, free), np.zeros_like(matrix)
        inverse[block] = np.linalg.inv(matrix[block])
        assert hessian.half_log_determinant(with_fixed) == pytest.approx(np.linalg.slogdet(matrix[block])[1] / 2)
        np.testing.assert_allclose(hessian.solve_each(rights, with_fixed), rights @ inverse, atol=1e-12)
        np.testing.assert_allclose(hessian.invert(with_fixed), inverse[pattern.pairs], atol=1e-12)
        draw = hessian.colour(rights[0], with_fixed)
        assert draw @ matrix @ draw == pytest.approx((rights[0, free] ** 2).sum())
    assert not factorise(-entries, penalty, kept).positive


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("run", [1, 150], ids=["scattered", "in long runs"])
def test_a_fronts_tail_goes_to_its_rows_and_columns_of_the_parent_and_back(run, seed):
    rng, size = np.random.default_rng(seed), 900
    rows = np.flatnonzero(np.repeat(rng.permutation(size // run) % 3 > 0, run))
    pivots, tail, parent = rng.integers(size), rng.normal(size=(len(rows),) * 2), rng.normal(size=(size, size))
    placement, blocks = Placement(rows, pivots), (parent[:, :pivots].copy(), parent[pivots:, pivots:].copy())
    assert placement.by_slices == (run > 1)
    placement.add(tail, blocks)
    parent[np.ix_(rows, rows)] += tail
    np.testing.assert_array_equal(np.tril(blocks[0]), np.tril(parent[:, :pivots]))
    np.testing.assert_array_equal(np.tril(blocks[1]), np.tril(parent[pivots:, pivots:]))
    np.testing.assert_array_equal(np.tril(placement.take(blocks)), np.tril(parent[np.ix_(rows, rows)]))


def work(own):
    return sum(branch.work for branch in tree.plan(own.structure, own.system.pattern))


@pytest.mark.parametrize("fields", ["iid", "ar1"])
def test_work_grows_with_the_steps_and_not_with_the_cube_of_the_vessels_or_the_knots(fields):
    short, long = covariates(retiring(12), fields), covariates(retiring(48), fields)
    assert work(long) < 6 * work(short)
    assert (
        layout.plan(long.structure, long.system.pattern).work
        < 6 * layout.plan(short.structure, short.system.pattern).work
    )
    assert work(covariates(survey(), fields, 40)) < 20 * work(covariates(survey(), fields, 20))  # a cube would give 64


def test_a_gathered_matrix_multiplies_as_scipys_does_with_empty_and_very_long_rows():
    rng = np.random.default_rng(0)
    pieces = [sparse.random_array((rows, 50_000), density=d, rng=rng) for rows, d in ((50_000, 4e-5), (2, 1))]
    matrix = sparse.vstack(pieces)
    gathered = Gathered.of(matrix)
    assert sum(values.size for values, _ in gathered.rounds) < 3 * matrix.nnz
    for vectors in (rng.normal(size=50_000), rng.normal(size=(50_000, 3))):
        np.testing.assert_allclose(gathered @ vectors, matrix @ vectors, atol=1e-11)


def test_weights_are_made_positive_along_their_own_axes():
    weights = np.c_[np.random.default_rng(0).normal(size=(3, 50)), np.zeros(3)]
    values, axes = np.linalg.eigh(weights[[0, 1, 1, 2]].T.reshape(-1, 2, 2))
    expected = (axes * np.abs(values)[:, None] @ axes.mT)[:, [0, 0, 1], [0, 1, 1]].T
    np.testing.assert_allclose(absolute(weights), expected, atol=1e-12)


def test_moving_a_matrixs_columns_leaves_the_matrix_as_it_was():
    values = np.arange(1.0, 7).reshape(2, 3)
    matrix = Factored(sparse.csr_array(values))
    moved = matrix.placed(np.array([2, 1, 0]), 3)
    moved.plain.sort_indices()
    np.testing.assert_array_equal(moved.plain.toarray(), values[:, ::-1])
    np.testing.assert_array_equal(matrix.plain.toarray(), values)

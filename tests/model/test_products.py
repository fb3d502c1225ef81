"""Products that take each distinct row of a basis once, against those of the whole matrices in dense algebra."""

import numpy as np
import polars as pl
import pytest
from scipy import sparse

from cpueflow.engine.gpu.maps import upload
from cpueflow.engine.loss import part_pairs
from cpueflow.engine.runtime import jax
from cpueflow.engine.tensor import TensorCrossing
from cpueflow.model.fitting import prepare
from cpueflow.model.spec import Spec
from model.worlds import lattice, survey

FIELDS = {"mesh": lattice(), "xy": ("x", "y"), "time": "year", "spatial": True, "spatiotemporal": "iid"}
BY_YEAR = "te(lon, lat, year, d = c(2, 1), k = c(8, 3))"
CASES = {
    "one smooth alone": {"formula": "0 + s(lon)"},
    "distinct and repeated points": {"formula": "s(x, y, k = 12) + s(lon, k = 5) + s(lat, k = 4) + (1|vessel)"},
    "by a factor and a number": {
        "formula": "s(lon, k = 5, by = factor(year)) + t2(lon, lat, k = 3, by = I(x * (y > 5)))"
    },
    "position by year": {"formula": f"factor(quarter) + s(lon, k = 5) + {BY_YEAR} + s(depth) + (1|vessel)"},
    "splines and fields": {"formula": "ns(lon, 4) + poly(lat, 3) + s(depth) + (1|vessel)", **FIELDS},
    "two predictors": {"formula": f"{BY_YEAR} + depth", "zero_formula": "s(lon, k = 5)", "family": "zinb2", **FIELDS},
}


def covariates(formula, family="poisson", **options):
    rows = survey(n=500, vessels=60).with_columns(lon=pl.col("x").floor(), lat=pl.col("y") // 2)
    return prepare(Spec(formula=f"catch ~ {formula}", family=family, **options), rows)[2][0].observed.covariates


def whole(own):
    """(predictors, rows, effects)"""
    matrices = np.zeros((len(own.matrices), own.sites.frame.height, own.structure.size))
    for matrix, predictor, places in zip(matrices, own.structure.predictors, own.structure.places, strict=True):
        matrix[:, places] = predictor.matrix(own.sites).toarray()
    return matrices


def products(pairs, effects, slopes, weights, inverse):
    return pairs.predictors(effects), pairs.gather(slopes), pairs.entries(weights), pairs.covariances(inverse)[0]


@pytest.mark.parametrize("gpu", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["cpu", "gpu"])
@pytest.mark.parametrize("case", CASES)
def test_the_sums_over_the_rows_are_those_of_the_whole_matrices(case, gpu):
    own, rng = covariates(**CASES[case]), np.random.default_rng(0)
    matrices, pattern, pairs = whole(own), own.system.pattern, own.system.maps.pairs
    assert any(isinstance(each, TensorCrossing) for each in pairs.crossings) == (BY_YEAR in CASES[case]["formula"])
    (count, n, size), both = matrices.shape, part_pairs(len(matrices))
    effects, slopes, weights, inverse = given = [
        rng.normal(size=x) for x in (size, count * n, (len(both), n), pattern.count)
    ]
    eta, sums, entries, covariances = jax.jit(products)(upload(pairs), *given) if gpu else products(pairs, *given)

    np.testing.assert_allclose(eta, (matrices @ effects).ravel(), atol=1e-9)
    np.testing.assert_allclose(sums, slopes @ matrices.reshape(-1, size), atol=1e-9)
    half = sum(matrices[k].T * each @ matrices[m] / (1 + (k == m)) for (k, m), each in zip(both, weights, strict=True))
    triangle = sparse.coo_array((np.asarray(entries), pattern.pairs)).toarray()
    np.testing.assert_allclose(triangle + triangle.T, half + half.T, atol=1e-9)
    lower = sparse.coo_array((inverse, pattern.pairs)).toarray()
    expected = [np.vecdot(matrices[k] @ (lower + np.tril(lower, -1).T), matrices[m]) / (1 + (k == m)) for k, m in both]
    np.testing.assert_allclose(covariances, expected, atol=1e-9)


@pytest.mark.parametrize("case", ["by a factor and a number", "position by year"])
def test_some_rows_and_columns_of_a_factored_matrix_are_those_of_the_whole(case):
    own, rng = covariates(**CASES[case]), np.random.default_rng(0)
    (matrix,), (factored,) = whole(own), own.matrices
    rows, columns = np.flatnonzero(own.sites.frame["year"] > 2001)[::3], np.flatnonzero(rng.random(len(matrix.T)) < 0.7)
    some = factored.rows(rows).columns(columns)
    np.testing.assert_allclose(some.expanded().toarray(), matrix[rows][:, columns], atol=1e-12)
    for _, values, _, tensor in (each for each in some.repeats if each.tensor):
        by_margin = tensor.left[tensor.at_left, :, None] * tensor.right[tensor.at_right, None]
        np.testing.assert_allclose(by_margin.reshape(len(values), -1) @ tensor.mixing, values, atol=1e-10)

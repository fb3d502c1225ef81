"""Which combinations of coefficients the rows can estimate."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse

Matrix: TypeAlias = np.ndarray | sparse.csr_array

_ALIASED_SHARE = 1e-11
_LEAST_PART = 1e-4
"""A column with a smaller part in a dependence is not the one to drop: the rest would be all but dependent."""


def gram_matrix(matrix: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    values = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return (matrix.T.tocsr() @ sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)).toarray()


@dataclass(frozen=True, eq=False)
class Aliasing:
    """As in R, a column is aliased when the columns before it explain it."""

    gram: np.ndarray
    kept: np.ndarray
    scale: np.ndarray
    """Each column's root mean square."""
    null_space: np.ndarray

    @classmethod
    def find(cls, gram: np.ndarray, total_weight: float) -> "Aliasing":
        norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), total_weight or 1))
        unit = gram / np.outer(norms, norms)
        kept = _independent(unit)
        null_space = np.eye(len(gram))[:, ~kept]
        null_space[kept] = -np.linalg.solve(unit[np.ix_(kept, kept)], unit[np.ix_(kept, ~kept)])
        scale = norms / np.sqrt(total_weight or 1)
        return cls(gram, kept, scale, null_space / np.abs(null_space).max(0, initial=1) / scale[:, None])

    def estimable(self, combinations: Matrix) -> np.ndarray:
        """For each row L, whether L·β is the same however the aliased columns are chosen."""
        estimable = np.ones(combinations.shape[0], dtype=bool)
        size = abs(combinations) @ (1 / self.scale)
        for start in range(0, self.null_space.shape[1], 32):  # in slices, to keep rows × columns small
            estimable &= np.abs(combinations @ self.null_space[:, start : start + 32]).max(1) <= 1e-7 * size
        return estimable


def _independent(unit: np.ndarray) -> np.ndarray:
    """A Cholesky factorisation that skips the columns with nothing left."""
    factor, kept = np.eye(len(unit)), np.zeros(len(unit), dtype=bool)
    for j in np.flatnonzero(unit.diagonal()):
        remainder, parts = unit[j:, j] - factor[j:, :j] @ factor[j, :j], np.ones(1)
        if remainder[0] < 0.01:
            parts = np.abs(np.r_[linalg.solve_triangular(factor[:j, :j], factor[j, :j], trans="T", lower=True), 1])
        # Where large multiples of the earlier columns cancel, the rounding error of what is left is large too.
        if remainder[0] > _ALIASED_SHARE * np.maximum(1, parts @ parts / 10):
            factor[j:, j], kept[j] = remainder / np.sqrt(remainder[0]), True
        elif parts[-1] < _LEAST_PART * parts.max():
            others = np.arange(len(unit)) != np.flatnonzero(parts >= _LEAST_PART * parts.max())[-1]
            return _independent(unit * np.outer(others, others))
    return kept

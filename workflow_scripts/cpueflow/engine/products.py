"""Products with sparse matrices: from effects to rows, and from the rows' weights to the Hessian's entries."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy import sparse

from cpueflow.engine.pattern import Pattern, Places
from cpueflow.engine.runtime import jax

_FEW_DENSE = 5


def part_pairs(count: int) -> list[tuple[int, int]]:
    """The pairs of predictors that a row has a weight for, in their order."""
    return list(combinations_with_replacement(range(count), 2))


def stacked(matrices: list[sparse.csr_array], height: int) -> sparse.csr_array:
    """One under another, each with empty rows added up to `height`."""
    starts = [np.pad(each.indptr, (0, height - each.shape[0]), mode="edge") for each in matrices]
    padded = [
        sparse.csr_array((each.data, each.indices, own), shape=(height, each.shape[1]))
        for each, own in zip(matrices, starts, strict=True)
    ]
    return sparse.vstack(padded, format="csr") if len(padded) > 1 else padded[0]


def only(matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    """With the other columns empty."""
    return matrix @ sparse.diags_array(columns.astype(float), format="csr")


class SplitColumns:
    """Each predictor's matrix, split into sparse columns and the dense ones that most rows touch.

    Several effects may have one *twin*, whose column is the sum of theirs. Its products follow from theirs, so it is
    left out of the sparse columns.
    """

    def __init__(self, matrices: list[sparse.csr_array], twins: np.ndarray | None = None) -> None:
        self.matrices, (self.rows, self.effects) = matrices, matrices[0].shape
        most = [np.bincount(each.indices, minlength=self.effects) > self.rows / 2 for each in matrices]
        self.dense = [each if each.sum() > _FEW_DENSE else np.zeros_like(each) for each in most]
        self.is_dense = np.any(self.dense, axis=0)
        self.twins = np.full(self.effects, -1) if twins is None else np.where(self.is_dense[twins], -1, twins)
        left_out = self.is_dense | np.isin(np.arange(self.effects), self.twins)
        self.sparse = [only(each, ~left_out) for each in matrices] if left_out.any() else matrices

    @property
    def crossed(self) -> Places:
        """Every effect with each dense column, predictor by predictor."""
        grids = [np.meshgrid(np.arange(self.effects), np.flatnonzero(own), indexing="ij") for own in self.dense]
        every, own = (np.concatenate([each.ravel() for each in side]) for side in zip(*grids, strict=True))
        return every, own

    @cached_property
    def tabled(self) -> Places:
        """The sparse columns that share a row, each pair once."""
        marks = [sparse.csr_array((np.ones(m.nnz, dtype=bool), m.indices, m.indptr), m.shape) for m in self.sparse]
        touched = sum(marks[1:], marks[0])
        return sparse.tril(touched.T @ touched).coords

    @cached_property
    def twinned(self) -> tuple[np.ndarray, Places]:
        """The pairs of `tabled`, also with a twin in place of either or both, after the place that each has there."""
        first, second = np.concatenate(list(product(*((side, self.twins[side]) for side in self.tabled))), axis=1)
        real = np.flatnonzero((first >= 0) & (second >= 0))
        return real % max(len(self.tabled[0]), 1), (first[real], second[real])

    @property
    def pairs(self) -> list[Places]:
        """The effects that share a row."""
        return [self.twinned[1], self.crossed]

    @property
    def counts(self) -> list[np.ndarray]:
        """For each pair of predictors, the number of products in each row."""
        slots = [np.diff(each.indptr).astype(np.int64) for each in self.sparse]
        return [slots[k] * (slots[k] + 1) // 2 if k == m else slots[k] * slots[m] for k, m in part_pairs(len(slots))]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Linear:
    """A sparse matrix beside its transpose: SciPy's, or their forms on a device."""

    forwards: Any
    backwards: Any

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Linear":
        return cls(matrix, matrix.T)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Pairs:
    """The linear map from the rows' weights W, and a prior's values P, to the entries of AᵀWA + P.

    A table holds the product of each pair of a row's sparse columns. Dense columns bypass it, by a matrix product.
    Read backwards from H⁻¹, the same map gives each row's covariances, with the variances halved.
    """

    rows: Linear
    table: Linear
    placing: Linear
    """Takes the table's sums, the dense columns' products and the prior's values to the entries."""
    dense: dict[int, Any]
    """By predictor."""
    parts: int = field(metadata={"static": True})
    ends: tuple[int, ...] = field(metadata={"static": True})
    """The rows of `placing` at which the table's sums, each predictor's dense columns and the prior end."""

    @classmethod
    def of(cls, pattern: Pattern, columns: SplitColumns, height: int, prior: Places) -> "Pairs":
        dense = {
            k: stacked([matrix[:, own]], height).toarray()
            for k, (matrix, own) in enumerate(zip(columns.matrices, columns.dense, strict=True))
            if own.any()
        }
        crossed, parts = columns.crossed, len(columns.matrices)
        shares = np.r_[np.where(columns.is_dense[crossed[0]], 0.5, 1), np.full(len(prior[0]), 0.5)]
        own, (origins, twinned) = Pattern(pattern.size, [columns.tabled]), columns.twinned
        ends = np.cumsum([own.count, *(pattern.size * x.shape[1] for x in dense.values()), len(prior[0])])
        sources = np.r_[own.find(*columns.tabled)[origins], np.arange(own.count, ends[-1])]
        entries = np.concatenate([pattern.find(*each) for each in (twinned, crossed, prior)])
        placing = sparse.csr_array(
            (np.r_[np.ones(len(origins)), shares], (sources.astype(np.int32), entries)), (ends[-1], pattern.count)
        )
        rows, table = Linear.of(stacked(columns.matrices, height)), Linear.of(_table(own, columns, height))
        return cls(rows, table, Linear.of(placing), dense, parts, tuple(ends.tolist()))

    def _with(self, part: int) -> np.ndarray:
        """Where the pair of this predictor with each predictor stands among the pairs."""
        return np.array([place for place, pair in enumerate(part_pairs(self.parts)) if part in pair])

    def entries(self, weights: Any, prior: Any = None) -> Any:
        """`weights` has a row for each pair of predictors."""
        xp, crossed = weights.__array_namespace__(), []
        for k, columns in self.dense.items():
            weighted = (weights[self._with(k)][:, :, None] * columns).reshape(-1, columns.shape[1])
            crossed.append((self.rows.backwards @ weighted).ravel())
        prior = xp.zeros(self.ends[-1] - self.ends[-2]) if prior is None else prior
        return self.placing.backwards @ xp.concatenate([self.table.backwards @ weights.ravel(), *crossed, prior])

    def covariances(self, inverse: Any) -> tuple[Any, Any]:
        """Of the predictors in each row, by pair, with the variances halved; and half of H⁻¹ on the prior's pattern."""
        xp = inverse.__array_namespace__()
        tabled, *crossed, on_pattern = xp.split(self.placing.forwards @ inverse, self.ends[:-1])
        found = (self.table.forwards @ tabled).reshape(len(part_pairs(self.parts)), -1)
        for (k, columns), own in zip(self.dense.items(), crossed, strict=True):
            spread = (self.rows.forwards @ own.reshape(-1, columns.shape[1])).reshape(-1, *columns.shape)
            found = found + np.eye(len(found))[:, self._with(k)] @ xp.einsum("knd,nd->kn", spread, columns)
        return found, on_pattern


def _table(pattern: Pattern, columns: SplitColumns, height: int) -> sparse.csr_array:
    """It is a fit's largest array, so it is filled in place."""
    counts = [np.pad(each, (0, height - columns.rows)) for each in columns.counts]
    starts = np.cumsum(np.concatenate([[0], *counts]))
    index = np.int32 if starts[-1] < 2**31 else np.int64
    entries, values = np.empty(starts[-1], dtype=index), np.empty(starts[-1])
    for place, (k, m) in enumerate(part_pairs(len(columns.sparse))):
        # SciPy searches by bisection only when it is asked for many entries at once.
        at_once = max(pattern.count, 2**18) * columns.rows // max(counts[place].sum(), 1) + 1
        for top in range(0, columns.rows, at_once):
            left, right = (_slots(columns.sparse[part][top : top + at_once]) for part in (k, m))
            every = np.ones((left[0].shape[1], right[0].shape[1]), dtype=bool)
            first, second = np.nonzero(np.triu(every) if k == m else every)
            filled = left[2][:, first] & right[2][:, second]
            products = left[1][:, first] * right[1][:, second] * np.where((first == second) & (k == m), 0.5, 1)
            own = slice(start := starts[place * height + top], start + filled.sum())
            entries[own] = pattern.find(left[0][:, first][filled], right[0][:, second][filled])
            values[own] = products[filled]
    return sparse.csr_array((values, entries, starts.astype(index)), shape=(len(starts) - 1, pattern.count))


def _slots(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's columns and values, padded to one width, and which of them are real."""
    counts = np.diff(rows.indptr)
    filled = np.arange(counts.max(initial=0)) < counts[:, None]
    places, values = np.zeros(filled.shape, dtype=np.int32), np.zeros(filled.shape)
    places[filled], values[filled] = rows.indices, rows.data
    return places, values, filled

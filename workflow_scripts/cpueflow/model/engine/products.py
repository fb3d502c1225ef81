"""Products with sparse matrices: from effects to rows, and from the rows' weights to the Hessian's entries."""

from itertools import combinations_with_replacement
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from cpueflow.model.engine import device
from cpueflow.model.engine.kernel import Kernel
from cpueflow.model.engine.layout import Layout
from cpueflow.model.formula.design import from_slots

_ROWS_AT_ONCE = 2048
"""Few enough that their pairs stay in the processor's cache."""
_FEW_DENSE = 5


def on_host() -> bool:
    return device.choose().platform == "cpu"


def part_pairs(count: int) -> list[tuple[int, int]]:
    """The pairs of predictors that a row has a weight for, in their order."""
    return list(combinations_with_replacement(range(count), 2))


def dense_columns(matrix: sparse.csr_array) -> np.ndarray:
    """Those that most rows touch, if there are enough of them to be worth a product of their own."""
    dense = np.bincount(matrix.indices, minlength=matrix.shape[1]) > matrix.shape[0] / 2
    return dense & (dense.sum() > _FEW_DENSE)


def stacked(matrices: list[sparse.csr_array], height: int) -> sparse.csr_array:
    """One under another, each with empty rows added up to `height`."""
    starts = [np.pad(each.indptr, (0, height - each.shape[0]), mode="edge") for each in matrices]
    padded = [
        sparse.csr_array((each.data, each.indices, own), shape=(height, each.shape[1]))
        for each, own in zip(matrices, starts, strict=True)
    ]
    return sparse.vstack(padded, format="csr") if len(padded) > 1 else padded[0]


@Kernel
def scatter_product(size: int, values: Array, sources: Array, targets: Array, vectors: Array) -> Array:
    return jnp.zeros((size, *vectors.shape[1:])).at[targets].add((values * vectors[sources].T).T)


class RowMatrix:
    """On a CPU, SciPy multiplies it, in the same memory and four times as fast as XLA. On a GPU it stays there."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.shape, self._host, self._host_transposed = matrix.shape, matrix, matrix.T
        self._device = None if on_host() else jax.device_put((matrix.data, *matrix.tocoo().coords))

    def times(self, vectors: Any) -> Any:
        if self._device is None:
            return self._host @ np.asarray(vectors)
        values, rows, columns = self._device
        return scatter_product(self.shape[0], values, columns, rows, vectors)

    def transposed_times(self, vectors: Any) -> Any:
        if self._device is None:
            return self._host_transposed @ np.asarray(vectors)
        values, rows, columns = self._device
        return scatter_product(self.shape[1], values, rows, columns, vectors)


class Pairs:
    """The linear map from the rows' weights W, and a prior's values P, to one triangle of AᵀWA + P in its storage.

    A table holds the product of each pair of a row's sparse columns. Dense columns bypass it, by a matrix product.
    Read backwards from H⁻¹, the same map gives each row's covariances, with the variances halved.
    """

    def __init__(
        self,
        layout: Layout,
        matrices: list[sparse.csr_array],
        dense: list[np.ndarray],
        height: int,
        pattern: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self._xp: Any = np if on_host() else jnp
        self._height, self._pairs, self._effects = height, part_pairs(len(matrices)), len(layout.nodes)
        self.rows = RowMatrix(stacked(matrices, height))
        self._dense = {
            k: self._xp.asarray(stacked([matrix[:, own]], height).toarray())
            for k, (matrix, own) in enumerate(zip(matrices, dense, strict=True))
            if own.any()
        }
        is_dense = np.any(dense, axis=0)
        tables = [_table(layout, matrices[k], matrices[m], is_dense, height) for k, m in self._pairs]
        for k in self._dense:
            every, own = np.meshgrid(np.arange(self._effects), np.flatnonzero(dense[k]), indexing="ij")
            tables.append([_singles(layout, every.ravel(), own.ravel(), np.where(is_dense[every], 0.5, 1).ravel())])
        tables.append([_singles(layout, *pattern, np.full(len(pattern[0]), 0.5))])
        self._table = RowMatrix(sparse.vstack([piece for table in tables for piece in table], format="csr"))
        self._ends = np.cumsum([len(self._pairs) * height, *(self._effects * x.shape[1] for x in self._dense.values())])

    def _with(self, part: int) -> np.ndarray:
        """The place of each predictor's pair with this one."""
        return np.array([place for place, pair in enumerate(self._pairs) if part in pair])

    def entries(self, weights: Any, prior: np.ndarray | None = None) -> Any:
        """`weights` has a row for each pair of predictors."""
        weights, crossed = self._xp.asarray(weights), []
        for k, columns in self._dense.items():
            weighted = (weights[self._with(k)][:, :, None] * columns).reshape(-1, columns.shape[1])
            crossed.append(self.rows.transposed_times(weighted).ravel())
        prior = np.zeros(self._table.shape[0] - self._ends[-1]) if prior is None else prior
        return self._table.transposed_times(self._xp.concatenate([weights.ravel(), *crossed, prior]))

    def covariances(self, inverse: Any) -> tuple[Any, np.ndarray]:
        """Of the predictors in each row, by pair, with the variances halved; and half of H⁻¹ on the prior's pattern."""
        found, *crossed, on_pattern = self._xp.split(self._table.times(inverse), self._ends)
        found = found.reshape(-1, self._height)
        for (k, columns), own in zip(self._dense.items(), crossed, strict=True):
            spread = self.rows.times(own.reshape(self._effects, -1)).reshape(-1, *columns.shape)
            found = found + np.eye(len(found))[:, self._with(k)] @ self._xp.einsum("knd,nd->kn", spread, columns)
        return found, np.asarray(on_pattern)


def _singles(layout: Layout, first: np.ndarray, second: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    return from_slots(layout.addresses_of(first, second)[:, None], values[:, None], layout.entries)


def _table(
    layout: Layout, left: sparse.csr_array, right: sparse.csr_array, dense: np.ndarray, height: int
) -> list[sparse.csr_array]:
    pieces = []
    for start in range(0, left.shape[0], _ROWS_AT_ONCE):
        places, values = _slots(layout, left[start : start + _ROWS_AT_ONCE], dense)
        if left is right:
            first, second = np.triu_indices(len(places))
            pairs = places[first], places[second]
            products = values[first] * values[second] * np.where(first == second, 0.5, 1)[:, None]
        else:
            others, factors = _slots(layout, right[start : start + _ROWS_AT_ONCE], dense)
            first, second = np.divmod(np.arange(len(places) * len(others)), max(len(others), 1))
            pairs = np.minimum(places[first], others[second]), np.maximum(places[first], others[second])
            products = values[first] * factors[second]
        pieces.append(from_slots(layout.addresses(*pairs).T, products.T, layout.entries))
    return [*pieces, sparse.csr_array((height - left.shape[0], layout.entries))]


def _slots(layout: Layout, rows: sparse.csr_array, dense: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each row's sparse columns in order, and their values, with a column for each row."""
    placed = sparse.csr_array(
        (rows.data * ~dense[rows.indices], layout.positions[rows.indices], rows.indptr.copy()),
        shape=(rows.shape[0], layout.size),
    )
    placed.eliminate_zeros()
    placed.sort_indices()
    counts = np.diff(placed.indptr)
    filled = np.arange(counts.max(initial=0)) < counts[:, None]
    places, values = np.full(filled.shape, layout.size - 1), np.zeros(filled.shape)
    places[filled], values[filled] = placed.indices, placed.data
    return places.T, values.T

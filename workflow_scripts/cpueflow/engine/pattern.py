"""The pairs of effects at which the Hessian may be other than zero.

Its *entries* are those of one triangle T, where H = T + Tᵀ, so the diagonal is halved.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

Places = tuple[np.ndarray, np.ndarray]


def incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """True at these places, but for those beyond the last row."""
    inside = rows < shape[0]
    return sparse.csr_array((np.ones(inside.sum(), dtype=bool), (rows[inside], columns[inside])), shape=shape)


class Pattern:
    """The diagonal and these pairs, each in either order."""

    def __init__(self, size: int, pairs: Sequence[Places]) -> None:
        lower = sparse.eye_array(size, dtype=bool, format="csr")
        for first, second in pairs:
            lower += incidence(np.maximum(first, second), np.minimum(first, second), (size, size))
        lower.sort_indices()
        self.size, self.count, self.pairs = size, lower.nnz, lower.tocoo().coords
        numbers = np.arange(lower.nnz, dtype=np.int32)
        self._numbers = sparse.csr_array((numbers, *sparse.safely_cast_index_arrays(lower)), shape=lower.shape)

    @cached_property
    def links(self) -> sparse.csr_array:
        """Both triangles."""
        lower = incidence(self.pairs[0], self.pairs[1], (self.size, self.size))
        return lower + lower.T

    def holds(self, other: "Pattern") -> bool:
        own, others = (incidence(it.pairs[0], it.pairs[1], (self.size, self.size)) for it in (self, other))
        return not (others > own).nnz

    def find(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The entry of each pair, which must be one of the pattern's."""
        if not first.size:
            return np.zeros(first.shape, dtype=np.int32)
        return self._numbers[np.maximum(first, second).ravel(), np.minimum(first, second).ravel()].reshape(first.shape)

    def entries(self, pairs: Places, values: np.ndarray) -> np.ndarray:
        """From values at some of the pattern's pairs."""
        return np.bincount(self.find(*pairs), values, self.count).astype(float)

"""The share of AᵀWA that falls to one set of repeating columns, B: from the weights, summed by point, to its entries.

A point's *partners* are the plain columns and the other sets' points that share a row with it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

_NUMBERS_AT_ONCE = 2**15
"""Few enough to stay in the processor's cache."""
_DENSE_SHARE = 0.05
"""If points meet more than this share of their partners, a matrix product for all is quicker than picking them out."""


@dataclass(frozen=True, eq=False)
class Crossing:
    values: np.ndarray
    """B, with a row for each point."""
    links: sparse.csr_array
    """(points, partners)"""

    @cached_property
    def points(self) -> np.ndarray:
        """Of each link."""
        return np.repeat(np.arange(len(self.values), dtype=np.int32), np.diff(self.links.indptr))

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return self.values @ coefficients

    def summed(self, by_point: np.ndarray) -> np.ndarray:
        """The transpose of `times`."""
        return by_point @ self.values

    def with_partners(self, sums: np.ndarray) -> np.ndarray:
        """A row for each partner, from a sum of weights for each link."""
        return sparse.csc_array((sums, self.links.indices, self.links.indptr), self.links.shape[::-1]) @ self.values

    def along_links(self, of_partners: np.ndarray) -> np.ndarray:
        """The transpose of `with_partners`."""
        found, points, (count, width) = np.empty(self.links.nnz), self.points, self.links.shape
        if self.links.nnz > _DENSE_SHARE * count * width:
            for some in _slices(count, width, 128):
                own = slice(*self.links.indptr[[some.start, some.stop]])
                found[own] = (self.values[some] @ of_partners.T)[points[own] - some.start, self.links.indices[own]]
            return found
        for some in _slices(len(found), self.values.shape[1]):
            left, right = self.values.take(points[some], axis=0), of_partners.take(self.links.indices[some], axis=0)
            np.vecdot(left, right, out=found[some])
        return found

    def with_itself(self, sums: np.ndarray) -> np.ndarray:
        """Bᵀ diag(sums) B. Through square roots it is a symmetric product, which takes half the work."""
        found = np.zeros((self.values.shape[1],) * 2)
        for some in _slices(len(self.values), self.values.shape[1], 512):
            scaled = self.values[some] * np.sqrt(np.abs(sums[some, None]))
            found += scaled.T @ scaled
            if len(negative := scaled[sums[some] < 0]):
                found -= 2 * (negative.T @ negative)
        return found

    def at_points(self, inner: np.ndarray) -> np.ndarray:
        """The transpose of `with_itself`: the diagonal of B·inner·Bᵀ."""
        found, triangle = np.empty(len(self.values)), np.asfortranarray(np.triu(inner) + np.triu(inner.T, 1))
        for some in _slices(len(self.values), self.values.shape[1], 512):
            np.vecdot(blas.dtrmm(1.0, triangle, self.values[some].T).T, self.values[some], out=found[some])
        return found


def _slices(count: int, width: int, least: int = 1) -> list[slice]:
    step = max(_NUMBERS_AT_ONCE // width, least)
    return [slice(top, min(top + step, count)) for top in range(0, count, step)]

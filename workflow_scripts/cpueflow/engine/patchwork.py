"""A smooth's basis at very many points. Over a small patch of them, a few of its columns give all the others.

No point is moved, and each value is kept to about seven digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from cpueflow.engine.crossing import Crossing

_NEGLIGIBLE = 1e-13
"""The share of a column's sum of squares that may be lost. Rounding error is a little below it."""


class Patch(NamedTuple):
    """The values at these points are `few` × `mixing`."""

    points: np.ndarray
    few: np.ndarray
    mixing: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, values: np.ndarray) -> "Patch":
        """A Cholesky factorisation with pivots picks the columns, and regresses the others on them."""
        gram = values.T @ values
        sizes = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
        root, order, rank, _ = lapack.dpstrf(gram / sizes / sizes[:, None], tol=_NEGLIGIBLE)
        rank, order = max(rank, 1), order - 1
        mixing = np.zeros((rank, len(order)))
        mixing[:, order] = np.hstack([np.eye(rank), blas.dtrsm(1.0, root[:rank, :rank], root[:rank, rank:])])
        return cls(points, values.take(order[:rank], axis=1), np.nan_to_num(mixing * sizes / sizes[order[:rank], None]))


@dataclass(frozen=True, eq=False)
class Patchwork:
    """It stands in for an array with a row for each point. `np.asarray` makes that array."""

    patches: list[Patch]
    shape: tuple[int, int]
    __array_ufunc__ = None  # NumPy then leaves its products to this class.

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        whole = np.empty(self.shape)
        for points, few, mixing in self.patches:
            whole[points] = few @ mixing
        return whole

    def __matmul__(self, right: np.ndarray) -> Any:
        """With a matrix, another patchwork."""
        if right.ndim > 1:
            patches = [each._replace(mixing=each.mixing @ right) for each in self.patches]
            return Patchwork(patches, (len(self), right.shape[1]))
        found = np.empty(len(self))
        for points, few, mixing in self.patches:
            found[points] = few @ (mixing @ right)
        return found

    def __rmatmul__(self, left: np.ndarray) -> Any:
        return sum(left.take(points, axis=-1) @ few @ mixing for points, few, mixing in self.patches)

    def __getitem__(self, key: Any) -> "Values":
        """Some columns, as in `[:, columns]`, or some distinct rows. Under half of them would leave tiny patches."""
        if isinstance(key, tuple):
            return self @ np.eye(self.shape[1])[key]
        chosen, places = np.arange(len(self))[key], np.full(len(self), -1)
        places[chosen] = np.arange(len(chosen))
        patches = []
        for points, few, mixing in self.patches:
            if (is_kept := (new := places[points]) >= 0).any():
                patches.append(Patch(new[is_kept], few if is_kept.all() else few[is_kept], mixing))
        some = Patchwork(patches, (len(chosen), self.shape[1]))
        return some if 2 * len(some) >= len(self) else np.asarray(some)


Values = np.ndarray | Patchwork


def in_blocks(values: Values) -> Iterator[np.ndarray]:
    """Its rows, in any order, without making the whole of a patchwork."""
    return iter([values]) if isinstance(values, np.ndarray) else (few @ mixing for _, few, mixing in values.patches)


def sums_of_squares(values: Values, weights: np.ndarray) -> np.ndarray:
    """Of each column, with a weight for each row."""
    if isinstance(values, np.ndarray):
        return np.einsum("i,ij,ij->j", weights, values, values)
    return np.sum([(few.T * weights[own] @ few @ mixing * mixing).sum(0) for own, few, mixing in values.patches], 0)


class _Share(NamedTuple):
    """A patch's own crossing, and where its points, its links and its partners stand among those of the whole."""

    crossing: Crossing
    mixing: np.ndarray
    points: np.ndarray
    links: np.ndarray
    partners: np.ndarray


@dataclass(frozen=True, eq=False)
class PatchedCrossing(Crossing):
    values: Patchwork  # type: ignore[assignment]

    @cached_property
    def _shares(self) -> list[_Share]:
        shares, (starts, counts) = [], (self.links.indptr, np.diff(self.links.indptr))
        for points, few, mixing in self.values.patches:
            ends = np.r_[0, np.cumsum(counts[points])].astype(np.int32)
            links = np.repeat(starts[points] - ends[:-1], counts[points]) + np.arange(ends[-1], dtype=starts.dtype)
            is_met = np.bincount(partners := self.links.indices[links], minlength=self.links.shape[1]) > 0
            arrays = np.ones(len(links), dtype=bool), (np.cumsum(is_met, dtype=np.int32) - 1)[partners], ends
            own = Crossing(few, sparse.csr_array(arrays, shape=(len(points), is_met.sum())))
            shares.append(_Share(own, mixing, points, links, np.flatnonzero(is_met)))
        return shares

    def with_partners(self, sums: np.ndarray) -> np.ndarray:
        found = np.zeros((self.links.shape[1], self.values.shape[1]))
        for own in self._shares:
            found[own.partners] += own.crossing.with_partners(sums.take(own.links)) @ own.mixing
        return found

    def along_links(self, of_partners: np.ndarray) -> np.ndarray:
        found = np.empty(self.links.nnz)
        for own in self._shares:
            found.put(own.links, own.crossing.along_links(of_partners[own.partners] @ own.mixing.T))
        return found

    def with_itself(self, sums: np.ndarray) -> np.ndarray:
        found = np.zeros((self.values.shape[1],) * 2)
        for own in self._shares:
            found += own.mixing.T @ (own.crossing.with_itself(sums[own.points]) @ own.mixing)
        return found

    def at_points(self, inner: np.ndarray) -> np.ndarray:
        found = np.empty(len(self.values))
        for own in self._shares:
            found[own.points] = own.crossing.at_points(own.mixing @ inner @ own.mixing.T)
        return found

"""The products of a tensor smooth, such as one of position by year, worked out margin by margin (Li and Wood 2020)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cpueflow.engine.crossing import Crossing
from cpueflow.engine.patchwork import PatchedCrossing, Patchwork

_MOST_WASTE = 8
"""The tables by margin may have this many cells for each that is filled."""


class Tensor(NamedTuple):
    """Values whose row for a point is (its row of `left` ⊗ its row of `right`) × `mixing`."""

    left: np.ndarray
    right: np.ndarray
    at_left: np.ndarray
    """It never falls from one point to the next."""
    at_right: np.ndarray
    mixing: np.ndarray

    @staticmethod
    def repays(left: int, right: int, points: int) -> bool:
        """Whether the points fill enough of the table of the margins' distinct values, and the second has fewer."""
        return right <= left and left * right <= _MOST_WASTE * points

    def at(self, points: np.ndarray) -> "Tensor":
        return self._replace(at_left=self.at_left[points], at_right=self.at_right[points])


def choose_crossing(values: Any, links: sparse.csr_array, tensor: Tensor | None) -> Crossing:
    if tensor and links.shape[1] * len(tensor.right) <= _MOST_WASTE * links.nnz:
        return TensorCrossing(values, links, tensor)
    return PatchedCrossing(values, links) if isinstance(values, Patchwork) else Crossing(values, links)


@dataclass(frozen=True, eq=False)
class TensorCrossing(Crossing):
    tensor: Tensor

    @cached_property
    def _of_left(self) -> Crossing:
        """The first margin's, whose partners are the whole one's at each value of the second."""
        left, right, at_left, at_right, _ = self.tensor
        partners = self.links.indices.astype(np.int64) * len(right) + at_right[self.points]
        starts = self.links.indptr[np.searchsorted(at_left, np.arange(len(left) + 1))]
        shape = len(left), self.links.shape[1] * len(right)
        return Crossing(left, sparse.csr_array((self.links.data, partners, starts), shape, copy=True))

    @cached_property
    def _layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each value of the second margin, its points and the first margin's rows at them."""
        layers = (np.flatnonzero(self.tensor.at_right == k) for k in range(len(self.tensor.right)))
        return [(points, self.tensor.left[self.tensor.at_left[points]]) for points in layers]

    @cached_property
    def _squares(self) -> np.ndarray:
        """The outer product of each row of the second margin with itself."""
        return self.tensor.right[:, :, None] * self.tensor.right[:, None]

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        left, right, at_left, at_right, mixing = self.tensor
        return (left @ ((mixing @ coefficients).reshape(left.shape[1], -1) @ right.T))[at_left, at_right]

    def summed(self, by_point: np.ndarray) -> np.ndarray:
        left, right, at_left, at_right, mixing = self.tensor
        table = np.zeros((len(left), len(right)))
        table[at_left, at_right] = by_point
        return (left.T @ table @ right).ravel() @ mixing

    def with_partners(self, sums: np.ndarray) -> np.ndarray:
        left, right, *_, mixing = self.tensor
        layers = self._of_left.with_partners(sums).reshape(-1, len(right), left.shape[1])
        return (layers.mT @ right).reshape(-1, len(mixing)) @ mixing

    def along_links(self, of_partners: np.ndarray) -> np.ndarray:
        left, right, *_, mixing = self.tensor
        layers = right @ (of_partners @ mixing.T).reshape(-1, left.shape[1], right.shape[1]).mT
        return self._of_left.along_links(layers.reshape(-1, left.shape[1]))

    def with_itself(self, sums: np.ndarray) -> np.ndarray:
        mixing, layers = self.tensor.mixing, np.array([rows.T * sums[points] @ rows for points, rows in self._layers])
        return mixing.T @ np.tensordot(layers, self._squares, (0, 0)).swapaxes(1, 2).reshape(len(mixing), -1) @ mixing

    def at_points(self, inner: np.ndarray) -> np.ndarray:
        left, right, *_, mixing = self.tensor
        whole, found = (
            (mixing @ inner @ mixing.T).reshape((left.shape[1], right.shape[1]) * 2),
            np.empty(len(self.values)),
        )
        for (points, rows), own in zip(self._layers, np.tensordot(self._squares, whole, ([1, 2], [1, 3])), strict=True):
            found[points] = np.vecdot(rows @ own, rows)
        return found

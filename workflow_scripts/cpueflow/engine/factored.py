"""A matrix whose dense columns repeat their rows, as a smooth's do wherever a logbook repeats its positions or gear.

Each distinct row is held and multiplied once (Wood and others 2017; Li and Wood 2020). Nothing is rounded.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cpueflow.engine.patchwork import Patchwork, Values
from cpueflow.engine.pattern import incidence
from cpueflow.engine.tensor import Tensor

_FEW_DENSE = 5


class Repeats(NamedTuple):
    """The columns `picks` × `values`."""

    picks: sparse.csr_array
    """(rows, points): each row's one point, if it has any, and what multiplies it."""
    values: Values
    """(points, columns)"""
    columns: np.ndarray
    """Where those stand in the whole matrix."""
    tensor: Tensor | None = None
    """The values again by their margins, where products are quicker that way."""

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        multipliers: np.ndarray,
        values: Values,
        columns: np.ndarray,
        tensor: Tensor | None = None,
    ) -> "Repeats":
        """From each row's point."""
        used = multipliers != 0
        starts = np.r_[0, np.cumsum(used)].astype(np.int32)
        picks = sparse.csr_array((multipliers[used], points[used].astype(np.int32), starts), (len(used), len(values)))
        found = cls(picks, values, columns, tensor).trimmed()
        return found.in_row_order() if isinstance(found.values, Patchwork) and not tensor else found

    def in_row_order(self) -> "Repeats":
        """With its points numbered as the rows come to them, so that sums over the rows stay in the cache."""
        picks, last = self.picks, np.empty(len(self.values), dtype=int)
        last[picks.indices] = np.arange(picks.nnz)
        is_last = last[picks.indices] == np.arange(picks.nnz)
        places = (np.cumsum(is_last, dtype=np.int32) - 1)[last[picks.indices]]
        renumbered = sparse.csr_array((picks.data, places, picks.indptr), picks.shape)
        return self._replace(picks=renumbered, values=self.values[picks.indices[is_last]])

    def trimmed(self) -> "Repeats":
        """Without the points that no row has."""
        if (used := np.bincount(self.picks.indices, minlength=len(self.values)) > 0).all():
            return self
        return Repeats(self.picks[:, used], self.values[used], self.columns, self.tensor and self.tensor.at(used))

    def placed(self, places: np.ndarray) -> "Repeats":
        """From the new place of each of the whole matrix's columns. Those at −1 are left out."""
        if (kept := places[self.columns] >= 0).all():
            return self._replace(columns=places[self.columns])
        tensor = self.tensor and self.tensor._replace(mixing=self.tensor.mixing[:, kept])
        return Repeats(self.picks, self.values @ np.eye(len(kept))[:, kept], places[self.columns][kept], tensor)


@dataclass(frozen=True, eq=False)
class Factored:
    plain: sparse.csr_array
    """Empty in the columns of the repeats."""
    repeats: tuple[Repeats, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return self.plain.shape

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self.plain @ vector + self.of_repeats(vector)

    def of_repeats(self, vector: np.ndarray) -> Any:
        """What the repeats add to its product with this."""
        return sum(picks @ (values @ vector[columns]) for picks, values, columns, _ in self.repeats)

    def sums(self, per_row: np.ndarray) -> np.ndarray:
        """Its transpose times this."""
        sums = per_row @ self.plain
        for picks, values, columns, _ in self.repeats:
            sums[columns] = per_row @ picks @ values
        return sums

    def touched(self, marks: sparse.csr_array) -> np.ndarray:
        """For each row of `marks`, the columns that the marked rows may touch."""
        touched = (marks @ (self.plain != 0)).toarray()
        for picks, _, columns, _ in self.repeats:
            touched[:, columns] = (marks @ np.diff(picks.indptr) > 0)[:, None]
        return touched

    def rows(self, chosen: np.ndarray) -> "Factored":
        repeats = (each._replace(picks=each.picks[chosen]).trimmed() for each in self.repeats)
        return Factored(self.plain[chosen], tuple(each for each in repeats if each.picks.nnz))

    def columns(self, chosen: Any) -> "Factored":
        plain, places = self.plain[:, chosen], np.full(self.shape[1], -1)
        places[chosen] = np.arange(plain.shape[1])
        return Factored(plain, tuple(each.placed(places) for each in self.repeats if places[each.columns].max() >= 0))

    def placed(self, places: np.ndarray, width: int) -> "Factored":
        """With its columns at these places, among so many."""
        own = self.plain
        # SciPy may later sort the new matrix in place, which would scramble values that it shared with the old.
        plain = sparse.csr_array((own.data, places[own.indices], own.indptr), (own.shape[0], width), copy=True)
        return Factored(plain, tuple(each.placed(places) for each in self.repeats))

    def after(self, first: sparse.csr_array) -> "Factored":
        """With those columns before its own."""
        repeats = tuple(each._replace(columns=first.shape[1] + each.columns) for each in self.repeats)
        return Factored(sparse.hstack([first, self.plain], format="csr"), repeats)

    def expanded(self) -> sparse.csr_array:
        whole = self.plain
        for picks, values, columns, _ in self.repeats:
            placing = incidence(np.arange(len(columns)), columns, (len(columns), self.shape[1]))
            whole = whole + picks @ (sparse.csr_array(np.asarray(values)) @ placing)
        return whole

    def condensed(self) -> "Factored":
        """With the plain columns that most rows touch as repeats too, unless they are few."""
        dense = np.bincount(self.plain.indices, minlength=self.shape[1]) > self.shape[0] / 2
        if dense.sum() <= _FEW_DENSE:
            return self
        values = self.plain[:, dense].toarray(order="C")
        _, first, points = np.unique(values.view(f"V{values[0].nbytes}").ravel(), True, True)
        repeats = Repeats.of(points, np.ones(len(points)), values[first], np.flatnonzero(dense))
        return Factored(only(self.plain, ~dense), (*self.repeats, repeats))


def only(matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    """With the other columns empty."""
    return matrix @ sparse.diags_array(columns.astype(float), format="csr")

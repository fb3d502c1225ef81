"""A multifrontal Cholesky factorisation (Duff and Reid 1983), with Takahashi's selected inverse.

A front is a dense matrix of its pivots and its boundary. It eliminates the pivots, whose block is A = RᵀR, and adds
−BᵀA⁻¹B to its parent, B being their links to the boundary. Only lower triangles are kept up. LAPACK sees each as the
upper triangle of its transpose, which saves a copy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from cpueflow.engine.cpu.tree import Branch
from cpueflow.engine.hessian import Hessian
from cpueflow.engine.pattern import Pattern

_STRIP = 128
"""Rows that are moved at once: few enough that their addresses stay in the processor's cache."""


class Front(NamedTuple):
    pivots: slice
    boundary: np.ndarray
    """The pivots and the boundary are given as positions in the order of elimination."""
    parent: int
    in_parent: np.ndarray
    """The row of each of the boundary's effects in the parent's matrix."""
    entries: np.ndarray
    """The entries of the pattern that it takes in."""
    addresses: np.ndarray
    """Where each of those goes in its matrix."""
    count: int  # type: ignore[assignment]
    """Of its pivots."""
    size: int

    def strips(self, width: int) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
        """Parts that cover the boundary's lower triangle, each with its addresses in a parent of that width."""
        for top in range(0, len(self.boundary), _STRIP):
            rows, columns = slice(top, top + _STRIP), slice(top + _STRIP)
            yield (rows, columns), width * self.in_parent[rows, None] + self.in_parent[columns]


class Multifrontal:
    def __init__(self, tree: list[Branch], pattern: Pattern) -> None:
        self.order = np.concatenate([branch.pivots for branch in tree])
        self.positions, self.count = np.argsort(self.order), pattern.count
        starts = np.cumsum([0, *(len(branch.pivots) for branch in tree)])
        owners = np.repeat(np.arange(len(tree)), np.diff(starts))
        boundaries = [np.sort(self.positions[branch.boundary]) for branch in tree]
        members = [np.r_[np.arange(*ends), own] for ends, own in zip(pairwise(starts), boundaries, strict=True)]
        columns, rows = np.sort(self.positions[np.array(pattern.pairs)], axis=0)
        by_column = np.argsort(columns)
        taken = np.split(by_column, np.searchsorted(columns[by_column], starts[1:-1]))
        self.fronts = []
        for k, (boundary, own) in enumerate(zip(boundaries, taken, strict=True)):
            parent = owners[boundary[0]] if len(boundary) else len(tree) - 1
            addresses = len(members[k]) * np.searchsorted(members[k], rows[own]) + columns[own] - starts[k]
            in_parent = np.searchsorted(members[parent], boundary)
            pivots, sizes = slice(*starts[k : k + 2].tolist()), (len(tree[k].pivots), len(members[k]))
            self.fronts.append(Front(pivots, boundary, int(parent), in_parent, own, addresses, *sizes))

    @property
    def bytes(self) -> int:
        """A search holds three factors at once. The largest front and its parent are each copied while in use."""
        sizes = np.array([(front.count, front.size) for front in self.fronts], dtype=float)
        return int(8 * (3 * sizes.prod(1).sum() + 4 * sizes.max() ** 2))

    def __call__(self, entries: np.ndarray, penalty: np.ndarray, kept: np.ndarray) -> "SparseCholesky":
        waiting: dict[int, np.ndarray] = {}

        def assembled(k: int) -> np.ndarray:
            if k not in waiting:
                front = self.fronts[k]
                waiting[k] = matrix = np.zeros(front.size**2)
                matrix[front.addresses] = entries[front.entries]
                matrix[: front.count * front.size : front.size + 1] *= 2
            return waiting[k]

        roots, besides = [], []
        for k, front in enumerate(self.fronts[:-1]):
            matrix, p = assembled(k).reshape(front.size, -1), front.count
            del waiting[k]
            roots.append(_inverse_root(matrix[:p, :p]))
            besides.append(blas.dtrmm(1.0, roots[-1], matrix[p:, :p].T, trans_a=True))
            if len(front.boundary):
                update = blas.dsyrk(-1.0, besides[-1], 1.0, matrix[p:, p:].T, trans=True).T
                del matrix
                parent = assembled(front.parent)
                for part, addresses in front.strips(self.fronts[front.parent].size):
                    np.add.at(parent, addresses.ravel(), update[part].ravel())
        left = assembled(len(roots)).reshape(penalty.shape) + penalty
        last = _inverse_root(np.where(kept[:, None] & kept, left, np.eye(len(kept))))
        shares = -np.array([sum(np.log(each.diagonal()).sum() for each in some) for some in (roots, [last])], float)
        return SparseCholesky(self, roots, besides, last.T * kept, shares)


def _inverse_root(lower: np.ndarray) -> np.ndarray:
    """R⁻¹, or NaN if the matrix is not positive definite."""
    if not len(lower):
        return lower
    root, failed = lapack.dpotrf(lower.T)
    return np.nan * root if failed else lapack.dtrtri(root, overwrite_c=True)[0]


@dataclass(frozen=True, eq=False)
class SparseCholesky(Hessian):
    plan: Multifrontal
    roots: list[np.ndarray]
    """Each front's R⁻¹, but for β's."""
    besides: list[np.ndarray]
    """R⁻ᵀB."""
    fixed_root: np.ndarray
    shares: np.ndarray

    @cached_property
    def _steps(self) -> list[tuple[Front, np.ndarray, np.ndarray]]:
        return list(zip(self.plan.fronts[:-1], self.roots, self.besides, strict=True))

    def solve_each(self, rights: Any, fixed: bool = True) -> np.ndarray:
        values, last = rights.T[self.plan.order], self.plan.fronts[-1].pivots
        values = values[:, 0] if len(rights) == 1 else values
        for front, root, beside in self._steps:
            values[front.pivots] = own = root.T @ values[front.pivots]
            values[front.boundary] -= beside.T @ own
        values[last] = self.fixed_root @ values[last]
        return self._backwards(values, fixed).T.reshape(rights.shape)

    def colour(self, noise: np.ndarray, fixed: bool = True) -> np.ndarray:
        return self._backwards(noise[self.plan.order], fixed)

    def _backwards(self, values: np.ndarray, fixed: bool) -> np.ndarray:
        last = self.plan.fronts[-1].pivots
        values[last] = self.fixed_root.T @ values[last] if fixed else 0
        for front, root, beside in reversed(self._steps):
            values[front.pivots] = root @ (values[front.pivots] - beside @ values[front.boundary])
        return values[self.plan.positions]

    def invert(self, fixed: bool) -> np.ndarray:
        fronts, inverse = self.plan.fronts, np.empty(self.plan.count)
        eldest = {front.parent: k for k, front in reversed(list(enumerate(fronts[:-1])))}
        held = {len(fronts) - 1: np.where(fixed, self.fixed_covariance, 0).ravel()}
        inverse[fronts[-1].entries] = held[len(fronts) - 1][fronts[-1].addresses]
        for k, (front, root, beside) in reversed(list(enumerate(self._steps))):
            parent = held.pop(front.parent) if eldest[front.parent] == k else held[front.parent]
            matrix, p = np.empty((front.size, front.size)), front.count
            own = lapack.dlauum(root)[0]
            if len(front.boundary):
                around = np.empty((len(front.boundary),) * 2)
                for part, addresses in front.strips(fronts[front.parent].size):
                    around[part] = parent.take(addresses)
                gain = blas.dtrmm(1.0, root, beside)
                crossed = blas.dsymm(-1.0, around.T, gain, side=True)
                own = blas.dgemm(-1.0, crossed, gain, 1.0, own, trans_b=True, overwrite_c=True)
                matrix[p:, :p] = crossed.T
                if k in eldest:
                    matrix[p:, p:] = around
            matrix[:p, :p] = own.T
            inverse[front.entries] = matrix.take(front.addresses)
            if k in eldest:
                held[k] = matrix.ravel()
        return inverse

"""A multifrontal Cholesky factorisation (Duff and Reid 1983), with Takahashi's selected inverse.

A front is a dense matrix of its pivots and its boundary. It eliminates the pivots, whose block is A = RᵀR, and adds
−BᵀA⁻¹B to its parent, B being their links to the boundary. It is held as a *head*, the pivots' columns, and a *tail*,
the boundary's own block, so that LAPACK can work in place. Only lower triangles are kept up, and LAPACK sees each as
the upper triangle of its transpose.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from cpueflow.engine.cpu.placement import Blocks, Placement
from cpueflow.engine.cpu.tree import Branch
from cpueflow.engine.hessian import Hessian
from cpueflow.engine.pattern import Pattern


class Front(NamedTuple):
    pivots: slice
    boundary: np.ndarray
    """The pivots and the boundary are given as positions in the order of elimination."""
    parent: int
    in_parent: Placement
    entries: np.ndarray
    """The entries of the pattern that it takes in."""
    addresses: np.ndarray
    """Where each of those goes in its head."""
    count: int  # type: ignore[assignment]
    """Of its pivots."""
    size: int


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
            addresses = len(tree[k].pivots) * np.searchsorted(members[k], rows[own]) + columns[own] - starts[k]
            in_parent = Placement(np.searchsorted(members[parent], boundary), len(tree[parent].pivots))
            pivots, sizes = slice(*starts[k : k + 2].tolist()), (len(tree[k].pivots), len(members[k]))
            self.fronts.append(Front(pivots, boundary, int(parent), in_parent, own, addresses, *sizes))

    @property
    def bytes(self) -> int:
        """A search holds three factors at once. The largest front and its parent are each copied while in use."""
        sizes = np.array([(front.count, front.size) for front in self.fronts], dtype=float)
        return int(8 * (3 * sizes.prod(1).sum() + 4 * sizes.max() ** 2))

    def __call__(self, entries: np.ndarray, penalty: np.ndarray, kept: np.ndarray) -> "SparseCholesky":
        waiting: dict[int, Blocks] = {}

        def assembled(k: int) -> Blocks:
            if k not in waiting:
                front, p = self.fronts[k], self.fronts[k].count
                waiting[k] = head, _ = np.zeros((front.size, p)), np.zeros((front.size - p,) * 2)
                head.put(front.addresses, entries.take(front.entries))
                head.ravel()[: p * p : p + 1] *= 2
            return waiting[k]

        roots, besides = [], []
        for k, front in enumerate(self.fronts[:-1]):
            (head, tail), p = assembled(k), front.count
            del waiting[k]
            roots.append(_inverse_root(head[:p]))
            besides.append(blas.dtrmm(1.0, roots[-1], head[p:].T, trans_a=True, overwrite_b=True))
            if len(front.boundary):
                update = blas.dsyrk(-1.0, besides[-1], 1.0, tail.T, trans=True, overwrite_c=True).T
                front.in_parent.add(update, assembled(front.parent))
        left = assembled(len(roots))[0] + penalty
        last = _inverse_root(np.where(kept[:, None] & kept, left, np.eye(len(kept))))
        shares = -np.array([sum(np.log(each.diagonal()).sum() for each in some) for some in (roots, [last])], float)
        return SparseCholesky(self, roots, besides, last.T * kept, shares)


def _inverse_root(lower: np.ndarray) -> np.ndarray:
    """R⁻¹ in its place, or NaN if the matrix is not positive definite."""
    if not len(lower):
        return lower
    root, failed = lapack.dpotrf(lower.T, overwrite_a=True)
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
        held = {len(fronts) - 1: (np.where(fixed, self.fixed_covariance, 0), np.empty((0, 0)))}
        inverse[fronts[-1].entries] = held[len(fronts) - 1][0].take(fronts[-1].addresses)
        for k, (front, root, beside) in reversed(list(enumerate(self._steps))):
            parent = held.pop(front.parent) if eldest[front.parent] == k else held[front.parent]
            head, tail, p = np.empty((front.size, front.count)), front.in_parent.take(parent), front.count
            own = lapack.dlauum(root)[0]
            if len(front.boundary):
                gain = blas.dtrmm(1.0, root, beside)
                head[p:] = blas.dsymm(-1.0, tail.T, gain, c=head[p:].T, side=True, overwrite_c=True).T
                own = blas.dgemm(-1.0, head[p:].T, gain, 1.0, own, trans_b=True, overwrite_c=True)
            head[:p] = own.T
            inverse[front.entries] = head.take(front.addresses)
            if k in eldest:
                held[k] = head, tail
        return inverse

"""The elimination tree: which effects each front eliminates, and which later ones that couples."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cpueflow.engine.arrangement import Arrangement
from cpueflow.engine.cpu.dissection import coordinates, dissect
from cpueflow.engine.ordering import Lifetimes
from cpueflow.engine.pattern import Pattern, incidence


class Branch(NamedTuple):
    pivots: np.ndarray
    boundary: np.ndarray

    @property
    def work(self) -> float:
        """The operations of a factorisation and a selected inverse, with allowances for copies and for calls."""
        p, u = len(self.pivots), len(self.boundary)
        return 2.0 * p**3 + 4.0 * p * p * u + 3.0 * p * u * u + 100.0 * p * (p + u) + 300.0 * u * u + 5e6


def plan(arrangement: Arrangement, pattern: Pattern) -> list[Branch]:
    """Of the orders that the lifetimes allow, the one with the least work. The last branch is β's."""
    lifetimes, places = Lifetimes(arrangement, pattern), coordinates(arrangement)
    fixed = np.arange(arrangement.fixed.stop)
    trees = (
        _grow([*_pieces(homes[lifetimes.nodes], arrangement, pattern, places), fixed], pattern.links)
        for homes, _ in lifetimes.orders()
    )
    return min(trees, key=lambda tree: sum(branch.work for branch in tree))


def _pieces(homes: np.ndarray, arrangement: Arrangement, pattern: Pattern, places: np.ndarray) -> Iterator[np.ndarray]:
    """In each step, first the effects that no earlier step has touched, since only they are still sparse."""
    if len(homes) == (fixed := arrangement.fixed.stop):
        return
    links = pattern.links
    touched = np.minimum.reduceat(homes[links.indices], links.indptr[:-1]) < homes
    keys = ((2 * homes + touched) * (arrangement.pieces.max() + 1) + arrangement.pieces)[fixed:]
    order = np.argsort(keys, kind="stable")
    for effects in np.split(order + fixed, np.flatnonzero(np.diff(keys[order])) + 1):
        yield from filter(len, [effects] if touched[effects[0]] else dissect(effects, links, places))


def _grow(pieces: list[np.ndarray], links: sparse.csr_array) -> list[Branch]:
    """A piece takes over the pivots of any child that it can eliminate with less work than the child would."""
    effects = np.concatenate(pieces)
    owners = np.empty(len(effects), dtype=int)
    owners[effects] = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
    met = incidence(owners, np.arange(len(owners)), (len(pieces), len(owners))) @ links
    branches: dict[int, Branch] = {}
    children: dict[int, list[int]] = defaultdict(list)
    for k, pivots in enumerate(pieces[:-1]):
        own = met.indices[met.indptr[k] : met.indptr[k + 1]]
        boundary = np.unique(np.concatenate([own, *(branches[child].boundary for child in children[k])]))
        branch = Branch(pivots, boundary[owners[boundary] > k])
        for child in reversed(children.pop(k)):
            joined = Branch(np.concatenate([branches[child].pivots, branch.pivots]), branch.boundary)
            if joined.work < branch.work + branches[child].work:
                branch = joined
                del branches[child]
        branches[k] = branch
        children[owners[branch.boundary].min(initial=len(pieces))].append(k)
    return [*branches.values(), Branch(pieces[-1], pieces[-1][:0])]

"""Where each effect sits in the fronts and the root, and each entry of the Hessian in their storage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cpueflow.engine.arrangement import Arrangement
from cpueflow.engine.gpu.fronts import Batch, Sweep
from cpueflow.engine.ordering import Lifetimes
from cpueflow.engine.pattern import Pattern, incidence


def round_up(size: int, step: int) -> int:
    return -(-int(size) // step) * step


def plan(arrangement: Arrangement, pattern: Pattern) -> "FrontLayout":
    """Of the orders that the lifetimes allow, the one with the least work."""
    lifetimes = Lifetimes(arrangement, pattern)

    def layout(homes: np.ndarray, count: int) -> FrontLayout:
        members = incidence(homes, np.arange(len(homes)), (count, len(homes)))
        return FrontLayout(lifetimes.nodes, arrangement.fixed.stop, homes, members @ lifetimes.links)

    return min((layout(*order) for order in lifetimes.orders()), key=lambda each: each.work)


@dataclass(frozen=True, eq=False)
class FrontLayout:
    nodes: np.ndarray
    """Each effect's node."""
    fixed: int
    """The number of fixed effects. They come first among the effects, and last in the root."""
    homes: np.ndarray
    """The front that eliminates each node. The root comes after the last."""
    meets: sparse.csr_array
    """(fronts, nodes): those that share a row or a prior with the front's own."""

    @property
    def count(self) -> int:
        return self.meets.shape[0]

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.nodes, minlength=len(self.homes))

    @cached_property
    def _later(self) -> tuple[np.ndarray, np.ndarray]:
        """Each front with each node that it meets and does not eliminate."""
        fronts, nodes = self.meets.nonzero()
        later = self.homes[nodes] > fronts
        return fronts[later], nodes[later]

    @cached_property
    def coupled(self) -> bool:
        return bool((self.homes[self._later[1]] < self.count).any())

    @cached_property
    def _first(self) -> np.ndarray:
        """The front at which each node comes into play."""
        first = self.homes.copy()
        np.minimum.at(first, self._later[1], self._later[0])
        return first

    @cached_property
    def _held(self) -> np.ndarray:
        """How many effects each front eliminates, and then the root."""
        return np.bincount(self.homes, self._sizes, self.count + 1).astype(int)

    @cached_property
    def pivots(self) -> int:
        return round_up(self._held[:-1].max(initial=0), 8)

    @cached_property
    def width(self) -> int:
        """The most neighbours that a front has, and a spare place that takes all padding."""
        if self.coupled:
            neighbours = np.cumsum(np.bincount(self._first, self._sizes, self.count + 1) - self._held)
        else:
            neighbours = np.bincount(self._later[0], self._sizes[self._later[1]], 1)
        return round_up(neighbours.max() + 1, 8) if self.count else 0

    @cached_property
    def root(self) -> int:
        return round_up(self._held[-1] + 1, 32)

    @property
    def root_start(self) -> int:
        return self.count * self.pivots

    @property
    def size(self) -> int:
        return self.root_start + self.root

    @property
    def entries(self) -> int:
        """The length of the storage: each front's pivots beside their neighbours, and then the root."""
        return self.root_start * (self.pivots + self.width) + self.root**2

    @property
    def work(self) -> float:
        """About the operations of one factorisation and selected inverse, with allowances for copies and calls."""
        p, u = float(self.pivots), float(self.width)
        return self.count * (6 * p**3 + 4 * p * u * (p + u) + 100 * (p + u) ** 2 + 1e6) + 3 * float(self.root) ** 3

    @cached_property
    def positions(self) -> np.ndarray:
        """Each effect's place in the fronts and the root laid end to end."""
        homes = self.homes[self.nodes]
        order = np.lexsort((np.arange(len(homes)) < self.fixed, homes))
        positions = np.empty(len(homes), dtype=np.int64)
        padding = self.pivots * np.arange(self.count + 1) - np.cumsum(self._held) + self._held
        positions[order] = np.arange(len(homes)) + np.repeat(padding, self._held)
        return positions

    @cached_property
    def _slots(self) -> np.ndarray:
        """By position: an effect's slot in the working matrix or, in a batch, its place in the root."""
        if not self.coupled:
            return np.maximum(np.arange(self.size) - self.root_start, 0)
        slots, holders = np.full(self.size, self.width - 1), np.full(self.width - 1, -1)
        first, homes = self._first[self.nodes], self.homes[self.nodes]
        for front in range(self.count):
            entering = np.flatnonzero((first == front) & (homes > front))
            free = np.flatnonzero(holders <= front)[: len(entering)]
            slots[self.positions[entering]], holders[free] = free, homes[entering]
        return slots

    @cached_property
    def _neighbours(self) -> np.ndarray:
        """(fronts, width): the position of the effect in each column beside a front; the last one for padding."""
        neighbours = np.full((self.count, self.width), self.size - 1)
        if self.coupled:
            first, homes = self._first[self.nodes], self.homes[self.nodes]
            for front, row in enumerate(neighbours):
                alive = self.positions[(first <= front) & (homes > front)]
                row[self._slots[alive]] = alive
        elif self.count:
            members = incidence(self.nodes, self.positions, (len(self.homes), self.size))
            met = incidence(*self._later, self.meets.shape) @ members
            met.sort_indices()
            fronts = np.repeat(np.arange(self.count), np.diff(met.indptr))
            neighbours[fronts, np.arange(met.nnz) - met.indptr[fronts]] = met.indices
        return neighbours

    @cached_property
    def fronts(self) -> Batch | Sweep | None:
        """As the kernels take them."""
        if not self.count:
            return None
        padding = (np.arange(self.pivots) >= self._held[:-1, None]).astype(float)
        if not self.coupled:
            return Batch(padding, self._neighbours - self.root_start)  # type: ignore[arg-type]
        slots, leaving = self._slots[: self.root_start].reshape(padding.shape), np.full(self._neighbours.shape, -1)
        np.put_along_axis(leaving, slots, np.arange(self.pivots), axis=1)
        leaving[:, -1] = -1
        return Sweep(padding, slots, leaving, self._slots[self.root_start :])  # type: ignore[arg-type]

    def addresses(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Where the entry for each pair of effects is stored: in the row of the one that is eliminated first."""
        first, second = np.sort(self.positions[np.array([first, second])], axis=0)
        span, start = self.pivots + self.width, self.root_start
        addresses = span * start + self.root * (first - start) + second - start
        in_fronts = first < start
        first, second = first[in_fronts], second[in_fronts]
        columns = np.zeros((self.count, max(self.root, self.width)), dtype=np.int32)  # of each slot, by front
        columns[np.arange(self.count)[:, None], self._slots[self._neighbours]] = np.arange(self.pivots, span)
        fronts, ranks = first // self.pivots, second - first + first % self.pivots
        addresses[in_fronts] = span * first + np.where(ranks < self.pivots, ranks, columns[fronts, self._slots[second]])
        return addresses

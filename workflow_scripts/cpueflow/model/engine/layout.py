"""Where each effect sits in the fronts and the root, and each entry of the Hessian in their storage.

Effects are placed in nodes that stay together: one coefficient, one level of a group, one field. Sizes are rounded
up, so that similar models use the same compiled code.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cpueflow.model.engine.fronts import Batch, Sweep


def round_up(size: int, step: int) -> int:
    return -(-int(size) // step) * step


def padded_rows(n: int) -> int:
    return round_up(n, max(4096, 2 ** (n.bit_length() - 4)))


def incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """True at these places. A row beyond the last is the root, which meets everything anyway."""
    inside = rows < shape[0]
    return sparse.csr_array((np.ones(inside.sum(), dtype=bool), (rows[inside], columns[inside])), shape=shape)


@dataclass(frozen=True, eq=False)
class Layout:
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
        positions[order] = np.arange(len(homes)) + np.repeat(
            self.pivots * np.arange(self.count + 1) - np.cumsum(self._held) + self._held, self._held
        )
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

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """By position: where its row starts, where its front's lookup does, and its key in a lookup; the lookups."""
        positions, span = np.arange(self.size), self.pivots + self.width
        fronts = np.minimum(positions // max(self.pivots, 1), self.count) if self.count else 0 * positions
        ranks = positions - self.pivots * fronts
        starts = np.where(fronts < self.count, span * positions, span * self.root_start + self.root * ranks)
        keys = max(self.root, self.width)
        lookups = np.zeros((self.count + 1, keys), dtype=np.int32)
        lookups[np.arange(self.count)[:, None], self._slots[self._neighbours]] = np.arange(self.pivots, span)
        return starts, keys * fronts, ranks, lookups.ravel()

    def addresses(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Where the entry for each pair of positions is stored. The first of a pair must not be the later."""
        starts, fronts, ranks, lookups = self._tables
        if not self.count:
            return starts[first] + second
        own = fronts[first]
        return starts[first] + np.where(own == fronts[second], ranks[second], lookups[own + self._slots[second]])

    def addresses_of(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Likewise for pairs of effects, in either order."""
        first, second = self.positions[first], self.positions[second]
        return self.addresses(np.minimum(first, second), np.maximum(first, second))

    def triangle(self, entries: np.ndarray) -> sparse.coo_array:
        """The stored entries as a matrix T of the effects, where H = T + Tᵀ."""
        stored, span = np.flatnonzero(entries), max(self.pivots + self.width, 1)
        in_fronts, in_root = np.split(stored, [np.searchsorted(stored, self.root_start * span)])
        rows, columns = np.divmod(in_fronts, span)
        every = np.hstack([np.arange(self.root_start).reshape(self.count, self.pivots), self._neighbours])
        last = np.array(np.divmod(in_root - self.root_start * span, self.root)) + self.root_start
        effects = np.full(self.size, -1)
        effects[self.positions] = np.arange(len(self.nodes))
        pairs = effects[np.r_[rows, last[0]]], effects[np.r_[every[rows // max(self.pivots, 1), columns], last[1]]]
        return sparse.coo_array((entries[stored], pairs), shape=(len(self.nodes),) * 2)

    def stored(self, triangle: sparse.coo_array) -> np.ndarray:
        """The reverse of `triangle`."""
        return np.bincount(self.addresses_of(*triangle.coords), triangle.data, self.entries).astype(float)

    def with_rows(self, matrices: list[sparse.csr_array]) -> "Layout":
        """With a place for every pair of effects that share one of these rows. Itself, if it has them all."""
        matrix = sparse.csr_array(sum(abs(each) for each in matrices))
        if not (self.count and matrix.nnz):
            return self
        nodes, counts = self.nodes[matrix.indices], np.diff(matrix.indptr)
        earliest = np.minimum.reduceat(self.homes[nodes], matrix.indptr[:-1][counts > 0])
        met = incidence(np.repeat(earliest, counts[counts > 0]), nodes, self.meets.shape)
        wider = Layout(self.nodes, self.fixed, self.homes, self.meets + met)
        same = wider.coupled == self.coupled and np.array_equal(wider._neighbours, self._neighbours)
        return self if same else wider

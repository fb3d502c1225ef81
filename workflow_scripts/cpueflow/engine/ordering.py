"""Ways to order the effects by their lifetimes: each is eliminated after the last step in which anything touches it.

The steps are the time steps, or else batches of the largest group's levels. Effects are placed in *nodes* that
stay together: one coefficient, one level of a group, one field.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from cpueflow.engine.arrangement import Arrangement
from cpueflow.engine.pattern import Pattern, incidence

_EFFECTS_A_STEP = 64
_FEW_EFFECTS = 200


class Lifetimes:
    def __init__(self, arrangement: Arrangement, pattern: Pattern) -> None:
        self.arrangement, self.pattern = arrangement, pattern
        sizes = [np.ones(arrangement.fixed.stop, dtype=int)]
        sizes += [np.full(term.across.size, term.within.size) for _, term, _ in arrangement.terms]
        self.total = sum(map(len, sizes))
        self.nodes = np.repeat(np.arange(self.total), np.concatenate(sizes))

    @cached_property
    def links(self) -> sparse.csr_array:
        """The nodes that share a row or a prior."""
        first, second = self.pattern.pairs
        lower = incidence(self.nodes[first], self.nodes[second], (self.total, self.total))
        return lower + lower.T

    def orders(self) -> Iterator[tuple[np.ndarray, int]]:
        """Each node's *home*, the step that eliminates it, and the number of steps. The root comes after the last."""
        yield np.zeros(self.total, dtype=int), 0
        # A dense column is linked to everything, so it says nothing of when an effect lives.
        everywhere = self.nodes[np.diff(self.pattern.links.indptr) == self.pattern.size]
        for steps, count, by_time in self._steps():
            steps[everywhere] = count
            touches = incidence(steps, np.arange(self.total), (count, self.total)) @ self.links
            for homes in self._homes(touches, by_time):
                homes[everywhere] = count
                if (homes < count).any():
                    yield homes, count

    def _levels(self, effects: slice) -> np.ndarray:
        return np.arange(self.nodes[effects.start], self.nodes[effects.stop - 1] + 1)

    def _steps(self) -> Iterator[tuple[np.ndarray, int, bool]]:
        """The step of each node that marks one, the number of steps, and whether those are the time steps."""
        terms = self.arrangement.terms
        if timed := [self._levels(own) for _, term, own in terms if term.timed]:
            steps = np.full(self.total, count := len(timed[0]))
            steps[np.array(timed)] = np.arange(count)
            yield steps, count, True
        groups = [each for each in terms if each.term.grouped and each.term.size > _FEW_EFFECTS]
        if groups:
            _, term, own = max(groups, key=lambda each: each.term.size)
            batches = np.arange(term.across.size) // max(_EFFECTS_A_STEP // term.within.size, 1)
            steps = np.full(self.total, count := batches[-1] + 1)
            steps[self._levels(own)] = batches
            yield steps, int(count), False

    def _homes(self, touches: sparse.csr_array, by_time: bool) -> Iterator[np.ndarray]:
        """Orders that take more and more kinds of effect out of the root. The first links no step to another."""
        count, total = touches.shape
        steps, touched = touches.nonzero()
        first, last = np.full(total, count), np.full(total, -1)
        np.minimum.at(first, touched, steps)
        np.maximum.at(last, touched, steps)
        rank = np.full(total, np.inf)  # Nodes leave the root in this order.
        for _, term, own in self.arrangement.terms:
            levels = self._levels(own)
            if term.timed and by_time:
                last[levels], tied = np.arange(count), len(term.across.pattern[0]) > count
                rank[levels] = (1 if term.is_field else 2) if tied else 0
            elif term.grouped:
                # Those that last to the end gain nothing by leaving the root.
                lasting = np.where(last[levels] < count - 1, 3, np.inf)
                rank[levels] = np.where(first[levels] == last[levels], 0, lasting)
        for most in np.unique(rank[np.isfinite(rank)]):
            yield np.where((rank <= most) & (last >= 0), last, count)

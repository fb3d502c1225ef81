"""Works out the fronts from the terms: each effect is eliminated after the last step at which anything touches it.

The steps are the model's time steps, or else batches of the largest group's levels. Of the layouts that follow, the
one with the least work is taken.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from cpueflow.model.engine.layout import Layout, incidence
from cpueflow.model.predictor import Structure
from cpueflow.model.terms.sites import Sites

_EFFECTS_A_STEP = 32
_FEW_EFFECTS = 200


def plan(structure: Structure, sites: Sites, matrices: list[sparse.csr_array], dense: np.ndarray) -> Layout:
    """`dense` marks the effects that most rows touch. They stay to the end, and every front meets them."""
    nodes, fixed = _nodes(structure), structure.fixed.stop
    total = int(nodes.max(initial=-1)) + 1
    everywhere = np.unique(nodes[dense])
    layouts = [Layout(nodes, fixed, np.zeros(total, dtype=int), sparse.csr_array((0, total), dtype=bool))]
    for steps, count, by_time in _steps(structure, sites):
        touches = incidence(np.repeat(np.arange(count), len(everywhere)), np.tile(everywhere, count), (count, total))
        for matrix in matrices:
            touches += incidence(np.repeat(steps, np.diff(matrix.indptr)), nodes[matrix.indices], (count, total))
        for homes in _homes(structure, nodes, touches, by_time):
            homes[everywhere] = count
            layouts.append(Layout(nodes, fixed, homes, touches + _ties(structure, nodes, homes, count)))
    return min((each for each in layouts if each.pivots or not each.count), key=lambda layout: layout.work)


def _nodes(structure: Structure) -> np.ndarray:
    sizes = [np.ones(structure.fixed.stop, dtype=int)]
    sizes += [np.full(term.across.size, term.within.size) for _, term, _ in structure.terms]
    return np.repeat(np.arange(sum(map(len, sizes))), np.concatenate(sizes))


def _steps(structure: Structure, sites: Sites) -> Iterator[tuple[np.ndarray, int, bool]]:
    """Each way to give the rows a step: their steps, the number of steps, and whether those are the time steps."""
    terms = [term for _, term, _ in structure.terms]
    if any(term.timed for term in terms):
        yield sites.steps, len(sites.time_steps), True
    largest = max((term for term in terms if term.role == "group"), key=lambda term: term.size, default=None)
    if largest and largest.size > _FEW_EFFECTS:
        levels = max(_EFFECTS_A_STEP // largest.within.size, 1)
        yield largest.levels(sites) // levels, -(-largest.across.size // levels), False


def _homes(structure: Structure, nodes: np.ndarray, touches: sparse.csr_array, by_time: bool) -> Iterator[np.ndarray]:
    """With more and more kinds of effect taken out of the root: the first leaves the steps uncoupled."""
    count, total = touches.shape
    steps, touched = touches.nonzero()
    first, last = np.full(total, count), np.full(total, -1)
    np.minimum.at(first, touched, steps)
    np.maximum.at(last, touched, steps)
    rank = np.full(total, np.inf)
    for _, term, own in structure.terms:
        levels = nodes[own][:: term.within.size]
        if term.timed and by_time:
            last[levels], tied = np.arange(count), len(term.across.pattern[0]) > count
            rank[levels] = 0 if not tied else 1 if term.role == "field" else 2
        elif term.role == "group":
            # Those that last to the end gain nothing by leaving the root, and would pad every front.
            rank[levels] = np.where(first[levels] == last[levels], 0, np.where(last[levels] < count - 1, 3, np.inf))
    for most in np.unique(rank[np.isfinite(rank)]):
        yield np.where((rank <= most) & (last >= 0), last, count)


def _ties(structure: Structure, nodes: np.ndarray, homes: np.ndarray, count: int) -> sparse.csr_array:
    """The nodes that each front meets through a prior."""
    ties = sparse.csr_array((count, len(homes)), dtype=bool)
    for _, term, own in structure.terms:
        first, second = (nodes[own.start] + side for side in term.across.pattern)
        ties += incidence(homes[first], second, ties.shape)
    return ties

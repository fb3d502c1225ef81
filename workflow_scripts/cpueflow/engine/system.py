"""What the engine works out once from the predictors' matrices. It serves every fit to those rows."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import psutil

from cpueflow.core.errors import UserError
from cpueflow.engine import device
from cpueflow.engine.arrangement import Arrangement
from cpueflow.engine.cpu import tree
from cpueflow.engine.cpu.multifrontal import Multifrontal
from cpueflow.engine.factored import Factored, only
from cpueflow.engine.hessian import Factoriser
from cpueflow.engine.joint import Maps
from cpueflow.engine.pattern import Pattern, incidence
from cpueflow.engine.products import Linear, Pairs, SplitColumns

_BYTES_A_PRODUCT, _BYTES_A_PRIOR_ENTRY = 16, 120


class System:
    """A model too large for the machine is refused here, before its large arrays are made."""

    def __init__(self, arrangement: Arrangement, matrices: list[Factored], labels: np.ndarray | None = None) -> None:
        """`matrices` holds each link's, over all the effects. `labels` numbers the kinds of row, if there are any."""
        self.arrangement, self._labels = arrangement, labels
        self._columns = SplitColumns(_predictors(arrangement, matrices), arrangement.twins)
        prior = sum(len(term.across.pattern[0]) * len(term.within.pattern[0]) for _, term, _ in arrangement.terms)
        needed = _BYTES_A_PRODUCT * sum(each.sum() for each in self._columns.counts) + _BYTES_A_PRIOR_ENTRY * prior
        self._require(needed)
        self.pattern = Pattern(arrangement.size, [*self._columns.pairs, arrangement.pattern])
        self.factorise = factoriser(arrangement, self.pattern)
        self._require(needed + self.factorise.bytes)
        self.pieces = [] if labels is None else _pieces(arrangement, matrices, labels)
        """The systems that it falls apart into, if no effect touches rows of two labels."""

    def _require(self, needed: float) -> None:
        if needed > (present := psutil.virtual_memory().total):
            raise UserError(
                f"This model needs about {needed / 2**30:,.0f} GiB or more, and the machine has "
                f"{present / 2**30:,.0f}: it has {self._columns.rows:,} rows and {self.arrangement.size:,} effects. "
                f"Use fewer knots or fewer {'factors' if self.arrangement.loaded else 'random effects'}."
            )

    @cached_property
    def maps(self) -> Maps:
        arrangement, pattern = self.arrangement, self.pattern
        prior, count = arrangement.pattern, len(arrangement.pattern[0])
        fixed = np.full((arrangement.fixed.stop,) * 2, pattern.count)
        first, second = (side[pattern.pairs[0] < len(fixed)] for side in pattern.pairs)
        fixed[first, second] = fixed[second, first] = pattern.find(first, second)
        sums = incidence(prior[0], np.arange(count), (arrangement.size, count)).astype(float)
        pairs = Pairs.of(pattern, self._columns, prior)
        del self._columns  # It holds a second copy of the matrices.
        marks = None
        if arrangement.loaded and self._labels is not None:
            shape = len(self._labels), arrangement.loading_places.shape[1]
            marks = Linear.of(incidence(np.arange(len(self._labels)), self._labels, shape).astype(float))
        return Maps(pairs, self.factorise, prior, sums, fixed, marks)

    @cached_property
    def on_device(self) -> Maps | None:
        """None where the host finds the mode."""
        if isinstance(self.factorise, Multifrontal):
            return None
        from cpueflow.engine.gpu.maps import upload

        return upload(self.maps)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """As `Maps.gram` gives it, wherever the mode is found."""
        with device.running():
            if not self.on_device:
                return self.maps.gram(weights)
            from cpueflow.engine.gpu.maps import gram

            return gram(self.on_device, weights)


class Piece(NamedTuple):
    label: int
    rows: np.ndarray
    effects: np.ndarray
    """Where its effects stand among those of the whole."""
    system: System


def _pieces(arrangement: Arrangement, matrices: list[Factored], labels: np.ndarray) -> list[Piece]:
    marks = incidence(labels, np.arange(len(labels)), (labels.max() + 1, len(labels)))
    touched = np.any([matrix.touched(marks) for matrix in matrices], axis=0)
    for _, _, own in arrangement.terms:
        touched[:, own] = touched[:, own].any(1, keepdims=True)
    if len(touched) == 1 or touched.sum(0).max(initial=0) > 1 or not touched[:, arrangement.fixed].any(1).all():
        return []
    owners, pieces = touched.argmax(0), []
    for label in range(len(touched)):
        rows, effects = np.flatnonzero(labels == label), np.flatnonzero(owners == label)
        widths = [int((owners[own] == label).sum()) for own in arrangement.fixed_of]
        mine = [each for each in arrangement.terms if owners[each.effects.start] == label]
        terms = [[term for part, term, _ in mine if part == k] for k in range(len(widths))]
        system = System(Arrangement(widths, terms), [matrix.rows(rows).columns(effects) for matrix in matrices])
        pieces.append(Piece(label, rows, effects, system))
    return pieces


def _predictors(arrangement: Arrangement, matrices: list[Factored]) -> list[Factored]:
    """Each link's matrix without its loaded terms, and then a matrix for each of those."""
    if not arrangement.loaded:
        return matrices
    columns = np.zeros((len(arrangement.loaded), arrangement.size), dtype=bool)
    for marks, each in zip(columns, arrangement.loaded, strict=True):
        marks[each.effects] = True
    terms = zip(arrangement.loaded, columns, strict=True)
    loaded = [Factored(only(matrices[each.part].plain, own)) for each, own in terms]
    return [*(replace(matrix, plain=only(matrix.plain, columns.sum(0) == 0)) for matrix in matrices), *loaded]


def factoriser(arrangement: Arrangement, pattern: Pattern) -> Factoriser:
    """A model with no field has too little work to repay a GPU's compilation, so it goes there only if told to.

    Terms in several pieces stay on the host, since a GPU's dense fronts would treat them as if they were linked.
    """
    terms = [each.term for each in arrangement.terms]
    is_whole = len({term.piece for term in terms} - {None}) <= 1
    if is_whole and any(term.is_field or device.insists() for term in terms) and device.is_gpu():
        from cpueflow.engine.gpu import layout
        from cpueflow.engine.gpu.cholesky import Frontal

        return Frontal.of(layout.plan(arrangement, pattern), pattern)
    return Multifrontal(tree.plan(arrangement, pattern), pattern)

"""Where each effect stands in the one vector that a problem's predictors share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from cpueflow.engine.factored import Factored
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Precision


def runs(sizes: Sequence[int]) -> list[slice]:
    """Slices of these sizes, end to end."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """Normal effects in levels, with the precision `across` ⊗ `within`."""

    across: Precision
    within: Precision
    twin: "RandomEffects | None" = field(default=None, kw_only=True)
    """An earlier term of one level, whose effects each row touches just as it does this term's within a level."""
    piece: int | None = field(default=None, kw_only=True)
    """The label of all the rows that touch it, if they are known to have one."""
    loadings: tuple[Parameter | None, ...] = field(default=(), kw_only=True)
    """If it has any: for each label, what multiplies its effects in the rows of that label. None stands for zero."""
    timed = False
    """Whether its levels are the time steps."""
    grouped = False
    """Whether its levels are independent groups, which can be eliminated in any order."""

    @property
    def size(self) -> int:
        return self.across.size * self.within.size

    @property
    def is_field(self) -> bool:
        return self.within.coordinates is not None

    @property
    def is_chance(self) -> bool:
        """Whether a simulation draws it anew. Other effects describe the mean that a fit is to find."""
        return self.grouped or self.is_field

    @property
    def parameters(self) -> list[Parameter]:
        return self.within.parameters + self.across.parameters

    @property
    def deviations(self) -> list[str]:
        """The names of its standard deviations."""
        return [parameter.name for parameter in self.parameters if parameter.is_deviation]


Random = TypeVar("Random", bound=RandomEffects, covariant=True)


class Placed(NamedTuple, Generic[Random]):
    part: int
    """The predictor that it belongs to."""
    term: Random
    effects: slice


class Arrangement(Generic[Random]):
    """Every predictor's fixed effects, β, come first, and then every predictor's random ones."""

    def __init__(self, widths: Sequence[int], terms: Sequence[Sequence[Random]]) -> None:
        """For each predictor: the number of its fixed effects, and its terms."""
        self.fixed, self.fixed_of = slice(0, sum(widths)), runs(widths)
        pairs = [(part, term) for part, own in enumerate(terms) for term in own]
        slices = runs([sum(widths), *(term.size for _, term in pairs)])
        self.terms = [Placed(*pair, own) for pair, own in zip(pairs, slices[1:], strict=True)]
        self.size: int = slices[-1].stop

    @cached_property
    def places(self) -> list[np.ndarray]:
        """Where each predictor's effects stand."""
        return [
            np.r_[fixed, *(each.effects for each in self.terms if each.part == k)].astype(int)
            for k, fixed in enumerate(self.fixed_of)
        ]

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The terms', with those that the parts share last."""
        every = ((part, each) for part, term, _ in self.terms for each in (*term.parameters, *term.loadings) if each)
        placed = (replace(parameter, part=part) for part, parameter in every)
        return sorted({parameter.key: parameter for parameter in placed}.values(), key=lambda each: each.shared)

    @cached_property
    def named_places(self) -> list[dict[str, int]]:
        """For each predictor, where each of its terms' parameters stands among all."""
        places = {parameter.key: place for place, parameter in enumerate(self.parameters)}
        named: list[dict[str, int]] = [{} for _ in self.fixed_of]
        for part, term, _ in self.terms:
            named[part] |= {each.name: places[each.key_in(part)] for each in (*term.parameters, *term.loadings) if each}
        return named

    @cached_property
    def loaded(self) -> list[Placed[Random]]:
        """The terms that have loadings."""
        return [each for each in self.terms if each.term.loadings]

    @cached_property
    def loading_places(self) -> np.ndarray:
        """(loaded terms, labels): where each loading stands among the parameters, or −1 if it is zero."""
        places = {parameter.key: place for place, parameter in enumerate(self.parameters)}
        table = [[places[each.key_in(k)] if each else -1 for each in term.loadings] for k, term, _ in self.loaded]
        return np.array(table, dtype=int)

    @cached_property
    def pieces(self) -> np.ndarray:
        """The piece of each effect's term. Effects that may touch any row come after the last piece."""
        pieces = np.full(self.size, max((term.piece or 0 for _, term, _ in self.terms), default=0) + 1)
        for _, term, own in self.terms:
            if term.piece is not None:
                pieces[own] = term.piece
        return pieces

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries of the prior's precision, term by term, in the order of the outer product of its factors."""

        def side(axis: int) -> np.ndarray:
            pieces = [
                (own.start + term.within.size * term.across.pattern[axis][:, None] + term.within.pattern[axis]).ravel()
                for _, term, own in self.terms
            ]
            return np.concatenate([np.zeros(0, dtype=int), *pieces])

        return side(0), side(1)

    @cached_property
    def twins(self) -> np.ndarray:
        """For each effect of a term that has a twin, the twin's effect at the same place in a level. Otherwise −1."""
        twins, effects = np.full(self.size, -1), dict[RandomEffects, slice]((term, own) for _, term, own in self.terms)
        for term, own in effects.items():
            if term.twin:
                twins[own] = np.resize(np.r_[effects[term.twin]], term.size)
        return twins

    def widened(self, matrices: list[Factored]) -> list[Factored]:
        """Each predictor's matrix, with its columns at their places among all the effects."""
        if len(matrices) == 1:
            return matrices
        return [own.placed(places, self.size) for own, places in zip(matrices, self.places, strict=True)]

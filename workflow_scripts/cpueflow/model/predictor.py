"""A linear predictor, and the one vector of effects that the predictors of a likelihood share."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.engine.parameters import Parameter
from cpueflow.model.formula.design import Design
from cpueflow.model.formula.variables import Variable
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.sites import Sites

ROLES = ("curve", "group", "field")


def runs(sizes: list[int]) -> list[slice]:
    """Slices of these sizes, end to end."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


@dataclass(frozen=True, eq=False)
class Predictor:
    """Its effects are the design's coefficients, and then each latent term's."""

    design: Design
    terms: tuple[Latent, ...]

    @cached_property
    def _slices(self) -> list[slice]:
        return runs([len(self.design.columns), *(term.size for term in self.terms)])

    @property
    def fixed(self) -> slice:
        return self._slices[0]

    @property
    def latent(self) -> dict[Latent, slice]:
        return dict(zip(self.terms, self._slices[1:], strict=True))

    @property
    def coefficients(self) -> slice:
        """The fixed effects and the curves."""
        return slice(0, self.fixed.stop + sum(term.size for term in self.terms if term.role == "curve"))

    @property
    def size(self) -> int:
        return self._slices[-1].stop

    @cached_property
    def level_design(self) -> Design:
        """With a column for every level, the first too."""
        return replace(self.design, contrasts=False)

    def matrix(self, sites: Sites, roles: tuple[str, ...] = ROLES) -> sparse.csr_array:
        """The terms of other roles are zero."""
        blocks = [
            term.design(sites) if term.role in roles else sparse.csr_array((sites.frame.height, term.size))
            for term in self.terms
        ]
        return sparse.hstack([self.design.matrix(sites.frame), *blocks], format="csr")

    def unseen(self, sites: Sites, roles: tuple[str, ...] = ROLES) -> np.ndarray:
        """The rows of a new group or time step, which get the population's value."""
        new = [term.levels(sites) < 0 for term in self.terms if term.role in roles]
        return np.any([np.zeros(sites.frame.height, dtype=bool), *new], axis=0)

    def unknown(self, frame: pl.DataFrame) -> dict[Variable, tuple[list[Any], np.ndarray]]:
        """For each factor with a coefficient or a field for each level: its levels, and the rows at another."""
        designs = [self.design, *(term.covariates for term in self.terms if term.covariates and term.role != "group")]
        return {
            factor: (design.factors[factor], rows)
            for design in dict.fromkeys(designs)
            for factor, rows in design.unknown(frame).items()
        }


class Placed(NamedTuple):
    part: int
    term: Latent
    effects: slice


@dataclass(frozen=True, eq=False)
class Predictors:
    """The predictors that are fitted together. The effects are all their fixed ones, β, and then all their terms'."""

    predictors: tuple[Predictor, ...]

    @cached_property
    def fixed_of(self) -> list[slice]:
        return runs([predictor.fixed.stop for predictor in self.predictors])

    @property
    def fixed(self) -> slice:
        return slice(0, self.fixed_of[-1].stop)

    @cached_property
    def terms(self) -> list[Placed]:
        pairs = [(k, term) for k, predictor in enumerate(self.predictors) for term in predictor.terms]
        slices = runs([self.fixed.stop, *(term.size for _, term in pairs)])[1:]
        return [Placed(*pair, own) for pair, own in zip(pairs, slices, strict=True)]

    @property
    def size(self) -> int:
        return sum(predictor.size for predictor in self.predictors)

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
        placed = (replace(parameter, part=each.part) for each in self.terms for parameter in each.term.parameters)
        return sorted({parameter.key: parameter for parameter in placed}.values(), key=lambda each: each.shared)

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
        twins, effects = np.full(self.size, -1), {term: own for _, term, own in self.terms}
        for term, own in effects.items():
            if term.twin:
                twins[own] = np.resize(np.r_[effects[term.twin]], term.size)
        return twins

    def widened(self, matrices: list[sparse.csr_array]) -> list[sparse.csr_array]:
        """Each predictor's matrix, with its columns at their places among all the effects."""
        if len(matrices) == 1:
            return matrices
        return [
            sparse.csr_array((own.data, places[own.indices], own.indptr), shape=(own.shape[0], self.size))
            for own, places in zip(matrices, self.places, strict=True)
        ]

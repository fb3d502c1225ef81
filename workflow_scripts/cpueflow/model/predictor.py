"""A linear predictor: its fixed columns and its latent terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.engine.arrangement import Arrangement, runs
from cpueflow.engine.factored import Factored
from cpueflow.model.formula.design import Design
from cpueflow.model.formula.penalised import Curve
from cpueflow.model.formula.variables import Variable
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.sites import Sites
from cpueflow.model.terms.smooths import SmoothTerm

ROLES = ("curve", "group", "field")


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

    def factored(self, sites: Sites) -> Factored:
        """The same matrix, with each smooth held at its distinct points."""
        curves: dict[Curve, list[np.ndarray]] = {}
        blocks = [self.design.matrix(sites.frame, smooths=False)]
        for term, own in self.latent.items():
            if isinstance(term, SmoothTerm):
                curve = term.columns.curve
                curves.setdefault(curve, [curve.fixed]).append(np.arange(own.start, own.stop))
                blocks.append(sparse.csr_array((sites.frame.height, term.size)))
            else:
                blocks.append(term.design(sites))
        repeats = (curve.repeats(sites.frame, np.concatenate(own)) for curve, own in curves.items())
        return Factored(sparse.hstack(blocks, format="csr"), tuple(each for each in repeats if each.picks.nnz))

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


class Predictors(Arrangement[Latent]):
    """Those that are fitted together."""

    def __init__(self, predictors: tuple[Predictor, ...]) -> None:
        super().__init__([each.fixed.stop for each in predictors], [each.terms for each in predictors])
        self.predictors = predictors

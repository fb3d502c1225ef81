"""One part of a fitted model: a predictor's share of a solution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.model.component import Component
from cpueflow.model.formula.aliasing import Matrix
from cpueflow.model.predictor import Predictor
from cpueflow.model.solution import Solution
from cpueflow.model.support import Support
from cpueflow.model.terms.catalogue import Catalogue


@dataclass(frozen=True, eq=False)
class Part:
    solution: Solution
    place: int
    """Its place among the solution's predictors."""
    catalogue: Catalogue

    @property
    def component(self) -> Component:
        return self.solution.component

    @property
    def predictor(self) -> Predictor:
        return self.component.structure.predictors[self.place]

    @property
    def support(self) -> Support:
        return self.component.supports[self.place]

    @property
    def is_last(self) -> bool:
        """Whether it is the last of the parts that were fitted together, which holds what they have in common."""
        return self.place == len(self.component.supports) - 1

    @property
    def places(self) -> np.ndarray:
        """Where its effects stand among the solution's."""
        return self.component.structure.places[self.place]

    @cached_property
    def effects(self) -> np.ndarray:
        return self.solution.effects[self.places]

    @property
    def coefficients(self) -> np.ndarray:
        """Those of `columns`, zero where one is aliased, and then those of smooths and time-varying terms."""
        return self.effects[self.predictor.coefficients]

    @property
    def columns(self) -> list[str]:
        return self.predictor.design.columns

    @property
    def column_terms(self) -> list[str]:
        return self.predictor.design.column_terms

    @property
    def loglik(self) -> float:
        return self.solution.loglik if self.is_last else 0.0

    @property
    def n(self) -> float:
        return self.support.n

    @property
    def rank(self) -> int:
        return int(self.support.kept.sum())

    @property
    def weights(self) -> np.ndarray:
        return self.component.part_weights[self.place]

    @cached_property
    def link(self) -> np.ndarray:
        observed = self.component.observed
        matrix, categories = observed.covariates.matrices[self.place], observed.covariates.categories
        return self.link_at(matrix.plain, categories) + matrix.of_repeats(self.effects) + observed.offsets[self.place]

    def link_at(self, matrix: sparse.csr_array, categories: np.ndarray | None) -> np.ndarray:
        """Without the offset, in rows over the part's leading effects."""
        if not self.factors or categories is None:
            return matrix @ self.effects[: matrix.shape[1]]
        if self.solution.origin is None:
            return self.loaded(matrix, categories) @ self.effects
        # Loadings and factors trade against each other along a curve, which a normal draw of both would leave.
        # So a draw's link is linear in them, as the delta method's is.
        origin = replace(self, solution=self.solution.origin)
        moved = origin.loaded(matrix, categories) @ (self.effects - origin.effects)
        return self.loaded(matrix, categories) @ origin.effects + moved

    @cached_property
    def factors(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """Each factor's effects, its loading in each category, and where those stand in θ. A zero stands at −1."""
        structure, start = self.component.structure, self.component.of_prior.start
        each = zip(structure.loaded, self.solution.prior.loadings, structure.loading_places, strict=True)
        return [
            (self.predictor.latent[term], values, np.where(places < 0, -1, start + places))
            for (part, term, _), values, places in each
            if part == self.place
        ]

    def loaded(self, matrix: sparse.csr_array, categories: np.ndarray | None) -> sparse.csr_array:
        """The predictor's matrix, with each factor's columns multiplied by the loading of each row's category."""
        if not self.factors or categories is None:
            return matrix
        table = np.ones((matrix.shape[1], len(self.catalogue.categories)))
        for own, loadings, _ in self.factors:
            table[own] = loadings
        values = matrix.data * table[matrix.indices, np.repeat(categories, np.diff(matrix.indptr))]
        return sparse.csr_array((values, matrix.indices.copy(), matrix.indptr), shape=matrix.shape)

    def loading_slopes(self, matrix: sparse.csr_array, categories: np.ndarray) -> sparse.csr_array:
        """The derivatives of each row's link in θ, through its loadings alone."""
        slopes = sparse.csr_array((len(categories), len(self.solution.theta)))
        for own, _, places in self.factors:
            rows, field = np.flatnonzero(places[categories] >= 0), matrix[:, own] @ self.effects[own]
            slopes += sparse.csr_array((field[rows], (rows, places[categories[rows]])), shape=slopes.shape)
        return slopes

    @cached_property
    def deviance(self) -> float:
        """The residual deviance of a GLM; of any other model, −2 log likelihood."""
        rows, family = self.component.observed, self.component.family
        if self.solution.has_random or family.two_part or family.censored or rows.dispersion is not None:
            return -2 * self.solution.loglik
        psi = self.component.dispersion.psi(self.solution.theta)
        deviances = family.likelihood.unit_deviance(self.link[rows.used], rows.y[rows.used], psi)
        return float(rows.weights[rows.used] @ deviances)

    def matrix(self, frame: pl.DataFrame) -> sparse.csr_array:
        """What multiplies `coefficients` in each row."""
        if self.predictor.coefficients == self.predictor.fixed:
            return self.predictor.design.matrix(frame)
        return self.predictor.matrix(self.catalogue.sites(frame), ("curve",))[:, self.predictor.coefficients]

    def _in_fixed(self, combinations: Matrix) -> Matrix:
        fixed = self.predictor.fixed
        return combinations if combinations.shape[1] == fixed.stop else combinations[:, fixed]

    def estimable(self, combinations: Matrix) -> np.ndarray:
        """For each row L over the part's leading effects, whether the rows fix L·β."""
        estimable = self.support.aliasing.estimable(self._in_fixed(combinations))
        if self.component.family.censored:  # a level whose catches are all lower bounds has no finite estimate
            rises = self._in_fixed(combinations) @ (self.solution.effects[self.predictor.fixed] - self.support.anchor)
            estimable &= ~(self.diverges(combinations) & (rises > 0))
        return estimable

    def diverges(self, combinations: Matrix) -> np.ndarray:
        """For each row L, whether L·β is infinite but for the ridge, as it is at a level of all zeros."""
        diverging = self.solution.diverging[self.component.structure.fixed_of[self.place]]
        return np.linalg.norm(self._in_fixed(combinations) @ diverging, axis=1) > 0.3

    @cached_property
    def separated(self) -> list[str]:
        """The levels whose rows are all zero, or all positive, where that leaves no finite coefficient."""
        observed, used = self.component.observed, self.weights > 0
        members = (observed.covariates.levels[self.place] != 0).T
        rows, alike = members @ used.astype(float), np.zeros(members.shape[0], dtype=bool)
        for kind in self.component.family.extremes(observed.y, observed.censored, observed.block)[self.place]:
            alike |= (rows > 0) & (members @ (used & kind).astype(float) == rows)
        return [self.predictor.level_design.columns[j] for j in np.flatnonzero(alike)]

    def gradients(self, combinations: Matrix) -> sparse.csr_array:
        """Rows over the part's leading effects, as rows over all of the solution's."""
        rows = sparse.csr_array(combinations)
        shape = rows.shape[0], len(self.solution.effects)
        return sparse.csr_array((rows.data.copy(), self.places[rows.indices], rows.indptr), shape=shape)

    def covariance_of(self, combinations: Matrix) -> np.ndarray:
        """Of rows over the part's leading effects. A fit without standard errors leaves out the uncertainty of θ."""
        solution, gradients = self.solution, self.gradients(combinations)
        if solution.uncertainty is None:
            return solution.covariance_of(gradients)
        moves = gradients @ solution.sensitivity
        return solution.covariance_of(gradients) + moves @ solution.uncertainty.theta_covariance @ moves.T

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of `coefficients`."""
        return self.covariance_of(sparse.eye_array(len(self.coefficients), format="csr"))

"""A fit's estimates and their covariance: all that an estimand, a test or a table needs of a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core.errors import UserError
from cpueflow.engine.parameters import joint_places
from cpueflow.engine.results import Estimate
from cpueflow.model.assembly import Sample
from cpueflow.model.component import NO_ROWS
from cpueflow.model.dispersion import Dispersion
from cpueflow.model.families import Family
from cpueflow.model.formula.levels import level_codes
from cpueflow.model.part import Part
from cpueflow.model.solution import Solution
from cpueflow.model.spec import Spec
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.timeline import Timeline


@dataclass(frozen=True)
class RowSummary:
    """What a model without its rows keeps of what they showed."""

    warnings: list[str]
    zero_years: list[Any]
    checks: list[float]
    """Sums by which the rows would be recognised."""
    unusual_rows: dict[str, np.ndarray]
    """The weights and the response, where the data would not give them."""
    zero_cells: list[list[int]] = field(default_factory=list)
    n: int | None = None
    """Format 2 lacks these two. There, n is the first part's."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    catalogue: Catalogue
    estimate: Estimate[Solution]
    source: Sample | RowSummary

    @property
    def spec(self) -> Spec:
        return self.catalogue.spec

    @property
    def sample(self) -> Sample:
        if isinstance(self.source, RowSummary):
            raise UserError(NO_ROWS)
        return self.source

    @property
    def data(self) -> pl.DataFrame:
        return self.sample.data

    @property
    def response(self) -> np.ndarray:
        return self.sample.response

    @cached_property
    def parts(self) -> list[Part]:
        solutions = self.estimate.solutions
        return [Part(each, k, self.catalogue) for each in solutions for k in range(len(each.component.supports))]

    @cached_property
    def numbers(self) -> dict[Solution, list[int]]:
        """The parts of each solution, counted from 0."""
        solutions = self.estimate.solutions
        return {own: [k for k, part in enumerate(self.parts) if part.solution is own] for own in solutions}

    @property
    def family(self) -> Family:
        return self.catalogue.blocks.family

    @property
    def n(self) -> int:
        if isinstance(self.source, RowSummary):
            return self.source.n or round(self.parts[0].n)
        return round(self.source.weights.sum())

    @property
    def converged(self) -> bool:
        return self.reason is None

    @property
    def reason(self) -> str | None:
        return self.estimate.reason

    @cached_property
    def places(self) -> dict[Solution, np.ndarray]:
        """Where each solution's θ stands among all the model's."""
        solutions = self.estimate.solutions
        return dict(zip(solutions, joint_places([each.component.parameters for each in solutions]), strict=True))

    @property
    def flat(self) -> np.ndarray:
        size = len(set(np.concatenate(list(self.places.values()))))
        return self.estimate.flat if len(self.estimate.flat) == size else np.zeros(size, dtype=bool)

    @cached_property
    def held(self) -> np.ndarray:
        """The parameters that the user fixed. They count as flat too, since they have no standard error."""
        held = np.zeros(len(self.flat), dtype=bool)
        for solution, places in self.places.items():
            held[places] = [each.is_held for each in solution.component.parameters]
        return held

    @cached_property
    def theta_root(self) -> np.ndarray:
        if self.theta_covariance is None:
            return np.zeros((len(self.flat),) * 2)
        variances, axes = np.linalg.eigh(self.theta_covariance)
        return axes * np.sqrt(np.maximum(variances, 0))

    @property
    def theta_covariance(self) -> np.ndarray | None:
        return self.estimate.covariance

    @property
    def dispersion(self) -> Dispersion:
        return self.parts[-1].component.dispersion

    def psi(self, matrix: sparse.csr_array | None = None) -> tuple[Any, ...]:
        """The likelihood's own parameters: in the rows of the dispersion's `matrix`, or else in an average row."""
        return self.dispersion.psi(self.parts[-1].solution.theta, matrix)

    def covariance_of(self, gradients: Sequence[Any], in_theta: np.ndarray) -> np.ndarray:
        """Of functions with these gradients in each part's leading effects, and in all the parameters."""
        covariance, moves = np.zeros((len(in_theta),) * 2), in_theta.copy()
        for solution, numbers in self.numbers.items():
            own = sparse.csr_array(sum(self.parts[k].gradients(gradients[k]) for k in numbers))
            covariance += solution.covariance_of(own)
            moves[:, self.places[solution]] += own @ solution.sensitivity
        return covariance if self.theta_covariance is None else covariance + moves @ self.theta_covariance @ moves.T

    def variances_through_parameters(self, gradients: Sequence[Any], in_theta: np.ndarray) -> np.ndarray:
        """The diagonal of `covariance_of`, less what would be left if β and θ were known. It solves nothing."""
        variances, moves = np.zeros(len(in_theta)), in_theta.copy()
        for solution, numbers in self.numbers.items():
            own = sparse.csr_array(sum(self.parts[k].gradients(gradients[k]) for k in numbers))
            variances += ((own @ solution.fixed_moves) ** 2).sum(1)
            moves[:, self.places[solution]] += own @ solution.sensitivity
        return variances + ((moves @ self.theta_root) ** 2).sum(1)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.catalogue, [part.predictor.design for part in self.parts])

    @property
    def time(self) -> str | None:
        return self.timeline.name

    @property
    def years(self) -> list[Any]:
        """The time steps that have an index."""
        return self.timeline.steps

    @cached_property
    def zero_cells(self) -> list[list[int]]:
        """The numbers of each category and step that have a coefficient together, and rows, but no catch."""
        if isinstance(self.source, RowSummary):
            return self.source.zero_cells
        if not self.spec.category or self.family.identity_link or not self.timeline.is_crossed_with(self.spec.category):
            return []
        cells = np.c_[self.catalogue.sites(self.data).categories, level_codes(self.data[str(self.time)], self.years)]
        weights, caught = np.zeros((2, len(self.catalogue.categories), len(self.years)))
        np.add.at(weights, tuple(cells.T), self.source.weights)
        np.add.at(caught, tuple(cells.T), self.source.weights * np.abs(self.response))
        return np.argwhere((weights > 0) & (caught == 0)).tolist()

    @cached_property
    def zero_years(self) -> list[Any]:
        """Those with no catch at all, where time is a factor. Their index is zero."""
        if isinstance(self.source, RowSummary):
            return self.source.zero_years
        if not self.time or not self.timeline.is_factor or self.family.identity_link:
            return []
        times, used = self.data[self.time], self.source.weights > 0
        return sorted(set(times.filter(used).unique()) - set(times.filter(used & (self.response > 0)).unique()))

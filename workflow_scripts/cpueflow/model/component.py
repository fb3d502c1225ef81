"""One likelihood with its predictors: what the engine fits as a whole. A hurdle has two, and any other model one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from cpueflow.core.errors import UserError
from cpueflow.engine.factored import Factored
from cpueflow.engine.parameters import Parameter
from cpueflow.model.dispersion import Dispersion
from cpueflow.model.families import Family
from cpueflow.model.predictor import Predictors
from cpueflow.model.priors import Assumptions
from cpueflow.model.support import Support
from cpueflow.model.terms.sites import Sites

if TYPE_CHECKING:  # A saved model needs none of the fitting code to predict.
    from cpueflow.engine.problem import Problem
    from cpueflow.engine.system import System

NO_ROWS = (
    "This needs the rows that the model was fitted to, and it was loaded without them. "
    "Load it with cpueflow.load(path, data=rows)."
)


@dataclass(frozen=True, eq=False)
class Covariates:
    """Predictors at the fitted rows. It serves both parts of a hurdle that have the same terms, and all refits."""

    structure: Predictors
    sites: Sites
    given: list[Factored] | None = None
    """The predictors' matrices, where a test of a term has recoded them."""

    @cached_property
    def matrices(self) -> list[Factored]:
        return self.given or [predictor.factored(self.sites) for predictor in self.structure.predictors]

    @property
    def fixed(self) -> list[sparse.csr_array]:
        each = zip(self.matrices, self.structure.predictors, strict=True)
        return [matrix.columns(own.fixed).expanded() for matrix, own in each]

    @property
    def levels(self) -> list[sparse.csr_array]:
        """With a column for every level. Like `fixed`, it is large and seldom needed, so it is not kept."""
        return [predictor.level_design.matrix(self.sites.frame) for predictor in self.structure.predictors]

    @property
    def categories(self) -> np.ndarray | None:
        return self.sites.categories if self.sites.category_levels else None

    @cached_property
    def system(self) -> "System":
        from cpueflow.engine.system import System

        return System(self.structure, self.structure.widened(self.matrices), self.categories)


@dataclass(frozen=True, eq=False)
class Observed:
    """A component's rows."""

    covariates: Covariates
    y: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    """A row for each predictor."""
    censored: np.ndarray | None = None
    dispersion: sparse.csr_array | None = None
    block: np.ndarray | None = None
    """The number of each row's block."""

    @cached_property
    def used(self) -> np.ndarray:
        return self.weights > 0


@dataclass(frozen=True, eq=False)
class Component:
    family: Family
    structure: Predictors
    supports: tuple[Support, ...]
    dispersion: Dispersion
    spread: float
    """The size of a large effect."""
    reml: bool = False
    rows: Observed | None = None
    """None in a model that was loaded without them."""
    assumptions: Assumptions = field(default_factory=Assumptions)

    @property
    def observed(self) -> Observed:
        if self.rows is None:
            raise UserError(NO_ROWS)
        return self.rows

    @cached_property
    def parameters(self) -> list[Parameter]:
        """θ: the likelihood's own, then the terms'."""
        return [self.assumptions.applied(each) for each in self.dispersion.parameters + self.structure.parameters]

    @property
    def of_prior(self) -> slice:
        return slice(len(self.dispersion.parameters), None)

    @cached_property
    def kept(self) -> np.ndarray:
        return np.concatenate([support.kept for support in self.supports])

    @cached_property
    def anchor(self) -> np.ndarray:
        return np.concatenate([support.anchor for support in self.supports])

    @cached_property
    def ridge(self) -> np.ndarray:
        return block_diag(*(support.ridge for support in self.supports)).reshape(len(self.kept), len(self.kept))

    @cached_property
    def coefficient_priors(self) -> dict[int, Mapping[str, float]]:
        """By place in β."""
        priors = self.assumptions.of_coefficients(each.design.columns for each in self.structure.predictors)
        return {place: prior for place, prior in enumerate(priors) if prior and self.kept[place]}

    @property
    def has_priors(self) -> bool:
        """On anything that it estimates. A fleet's priors may name what only other candidates have."""
        return bool(self.coefficient_priors) or any(each.log_prior for each in self.parameters)

    @cached_property
    def penalty(self) -> tuple[np.ndarray, np.ndarray]:
        """The ridge and the coefficients' priors as one quadratic: its matrix, and where it is least."""
        if not self.coefficient_priors:
            return self.ridge, self.anchor
        (precision, pull), centre, kept = np.zeros((2, len(self.kept))), self.anchor.copy(), self.kept
        for place, prior in self.coefficient_priors.items():
            precision[place] = prior["sd"] ** -2
            pull[place] = precision[place] * (prior["mean"] - centre[place])
        matrix = self.ridge + np.diag(precision)
        centre[kept] += np.linalg.solve(matrix[np.ix_(kept, kept)], pull[kept])
        return matrix, centre

    @cached_property
    def part_weights(self) -> list[np.ndarray]:
        """For each predictor, the weights of the rows that it has a say in."""
        rows = self.observed
        return list(np.where(self.family.informs(rows.y, rows.block), rows.weights, 0))

    @property
    def may_be_singular(self) -> bool:
        """Whether its Hessian can become singular at a mode, where the Laplace approximation is infinite."""
        return self.family.likelihood.multimodal and bool(self.structure.terms) and not self.family.by_information

    def by_information(self) -> "Component":
        """With a Hessian that cannot become singular."""
        return replace(self, family=replace(self.family, by_information=True)) if self.may_be_singular else self

    def problem(self, name: str = "") -> "Problem":
        """As the engine takes it."""
        from cpueflow.engine.problem import Problem
        from cpueflow.engine.rows import Rows

        own, scale = self.observed, np.concatenate([each.first.aliasing.scale for each in self.supports])
        of_rows = self.family, Rows(own.y, own.weights, own.offsets, own.censored), self.dispersion, own.dispersion
        of_fixed = *self.penalty, self.ridge, self.kept, scale
        sites = own.covariates.sites
        categories = tuple(f"{sites.spec.category} {level}" for level in sites.category_levels)
        system = own.covariates.system
        problem = Problem(system, *of_rows, *of_fixed, self.spread, self.reml, self.parameters, name, categories)
        return replace(problem, has_poles=self.may_be_singular)

    def refit(self, rows: Observed, coefficients: np.ndarray, new_response: bool) -> "Component":
        """With other weights or another response, anchored to these values of β."""
        weights = replace(self, rows=rows).part_weights
        gram = rows.covariates.system.gram(np.array(weights))
        supports = (
            support.refit(gram[own, own], float(each.sum()), coefficients[own], new_response)
            for support, own, each in zip(self.supports, self.structure.fixed_of, weights, strict=True)
        )
        return replace(self, rows=rows, supports=tuple(supports))

"""One likelihood with its predictors: what the engine fits as a whole. A hurdle has two, and any other model one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from cpueflow.core.errors import UserError
from cpueflow.engine.parameters import Parameter
from cpueflow.model.dispersion import Dispersion
from cpueflow.model.families import Family
from cpueflow.model.predictor import Predictors
from cpueflow.model.support import Support
from cpueflow.model.terms.sites import Sites

if TYPE_CHECKING:
    from cpueflow.engine.system import System

# Where the ridge gives more than this share of the curvature, the data alone give no finite estimate.
DIVERGING_SHARE = 0.02
NO_ROWS = (
    "This needs the rows that the model was fitted to, and it was loaded without them. "
    "Load it with cpueflow.load(path, data=rows)."
)


@dataclass(frozen=True, eq=False)
class Covariates:
    """A structure at the fitted rows. It serves both parts of a hurdle that have the same terms, and all refits."""

    structure: Predictors
    sites: Sites
    given: list[sparse.csr_array] | None = None
    """The predictors' matrices, where a test has changed them."""

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        return self.given or [predictor.matrix(self.sites) for predictor in self.structure.predictors]

    @property
    def fixed(self) -> list[sparse.csr_array]:
        return [matrix[:, own.fixed] for matrix, own in zip(self.matrices, self.structure.predictors, strict=True)]

    @property
    def levels(self) -> list[sparse.csr_array]:
        """With a column for every level. Like `fixed`, it is too large to keep, and seldom needed."""
        return [predictor.level_design.matrix(self.sites.frame) for predictor in self.structure.predictors]

    @cached_property
    def system(self) -> "System":
        from cpueflow.engine.system import System

        return System(self)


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

    @property
    def observed(self) -> Observed:
        if self.rows is None:
            raise UserError(NO_ROWS)
        return self.rows

    @cached_property
    def parameters(self) -> list[Parameter]:
        """θ: the likelihood's own, then the terms'."""
        return self.dispersion.parameters + self.structure.parameters

    @property
    def quadratic(self) -> bool:
        return self.family.likelihood.quadratic and not self.family.two_part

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
    def part_weights(self) -> list[np.ndarray]:
        """For each predictor, the weights of the rows that it has a say in."""
        return [self.observed.weights * rows for rows in self.family.informs(self.observed.y)]

    def directions(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Uncorrelated changes of β, each of one standard error; and which of them only the ridge holds."""
        errors = np.sqrt(np.diag(covariance))
        free = errors > 0
        variances, axes = np.linalg.eigh(covariance[np.ix_(free, free)] / np.outer(errors[free], errors[free]))
        root = np.zeros((len(free), free.sum()))
        root[free] = errors[free, None] * axes * np.sqrt(np.maximum(variances, 0))
        shares, turn = np.linalg.eigh(root.T @ self.ridge @ root)
        return root @ turn, shares > DIVERGING_SHARE

    def refit(self, rows: Observed, coefficients: np.ndarray, new_response: bool) -> "Component":
        """With other weights or another response, anchored to these values of β."""
        weights = replace(self, rows=rows).part_weights
        gram = rows.covariates.system.gram(np.array(weights))
        supports = (
            support.refit(gram[own, own], float(each.sum()), coefficients[own], new_response)
            for support, own, each in zip(self.supports, self.structure.fixed_of, weights, strict=True)
        )
        return replace(self, rows=rows, supports=tuple(supports))

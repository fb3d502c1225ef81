"""One likelihood with its rows: all that the engine needs to fit one part of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpueflow.model.formula.aliasing import Aliasing, gram_matrix
from cpueflow.model.likelihoods import LIKELIHOODS, Likelihood
from cpueflow.model.parameters import Parameter
from cpueflow.model.predictor import Predictor
from cpueflow.model.prior import prior_parameters

# The penalty, for each level, on the square of the fixed predictor's distance from its anchor. It is too weak to move
# an estimate, but it stops a level of all zeros near a logit of −18, where the Hessian can still be inverted.
_FIRST_RIDGE = 1e-7
# A refit is anchored to its parent, which also holds the levels that a resample has lost.
_REFIT_RIDGE = 1e-4
# Where the ridge gives more than this share of the curvature, the data alone give no finite estimate.
DIVERGING_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Component:
    predictor: Predictor
    likelihood_name: str
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray
    reml: bool = False
    inflation: "Component | None" = None
    """The zero part of zinb2. Its coefficients count among this component's parameters."""
    parent: "Component | None" = None
    """In a refit, the first fit's component."""
    parent_coefficients: np.ndarray | None = None
    allowed: np.ndarray | None = None
    """The columns in use, where some are left out."""

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.likelihood_name]

    @cached_property
    def used(self) -> np.ndarray:
        return self.weights > 0

    @cached_property
    def aliasing(self) -> Aliasing:
        return self._aliasing(self.weights)

    def _aliasing(self, weights: np.ndarray) -> Aliasing:
        system = self.parent and vars(self.predictor).get("system")  # a refit has its tables, which are faster
        gram = system.gram(system.padded(weights)) if system else gram_matrix(self.predictor.fixed_rows, weights)
        return Aliasing.find(gram, weights.sum())

    @property
    def original(self) -> "Component":
        return self.parent or self

    @cached_property
    def kept(self) -> np.ndarray:
        """The coefficients that are estimated. The others stay at zero."""
        kept = self.original.aliasing.kept
        if self.parent and not kept.all() and (self.used > self.parent.used).any():  # a new response has new catches
            kept = self._aliasing(self.weights + self.parent.weights).kept
        return kept if self.allowed is None else kept & self.allowed

    @cached_property
    def spread(self) -> float:
        return self.likelihood.spread(self.y[self.used])

    @cached_property
    def ridge(self) -> np.ndarray:
        if self.parent:
            return _REFIT_RIDGE / _FIRST_RIDGE * self.parent.ridge
        members = self.predictor.level_rows != 0
        shares = self.used * (members @ (1 / np.maximum(members.T @ self.used.astype(float), 1)))
        return _FIRST_RIDGE / self.spread**2 * gram_matrix(self.predictor.fixed_rows, shares)

    def directions(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Uncorrelated changes of β, each of one standard error; and which of them only the ridge holds."""
        errors = np.sqrt(np.diag(covariance))
        free = errors > 0
        variances, axes = np.linalg.eigh(covariance[np.ix_(free, free)] / np.outer(errors[free], errors[free]))
        root = np.zeros((len(free), free.sum()))
        root[free] = errors[free, None] * axes * np.sqrt(np.maximum(variances, 0))
        shares, turn = np.linalg.eigh(root.T @ self.ridge @ root)
        return root @ turn, shares > DIVERGING_SHARE

    @cached_property
    def anchor(self) -> np.ndarray:
        """The coefficients that the fit starts from and that the ridge pulls towards."""
        if self.parent_coefficients is not None:
            return self.parent_coefficients
        return self.nearest(np.full(len(self.y), self.likelihood.centre(self.y[self.used], self.offset[self.used])))

    def nearest(self, predictor: np.ndarray) -> np.ndarray:
        """The coefficients that come closest to a value in each row, by least squares."""
        kept, coefficients = self.kept, np.zeros(len(self.kept))
        target = self.predictor.fixed_rows.T @ (self.original.weights * predictor)
        coefficients[kept] = np.linalg.solve(self.original.aliasing.gram[np.ix_(kept, kept)], target[kept])
        return coefficients

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal combinations of the columns, in which an optimiser needs to know no scales."""
        kept, original = self.kept, self.original
        basis = np.zeros((len(kept), kept.sum()))
        gram = original.aliasing.gram[np.ix_(kept, kept)] / original.weights.sum()
        basis[kept] = np.linalg.inv(np.linalg.cholesky(gram)).T
        return basis

    @cached_property
    def dispersions(self) -> list[Parameter]:
        return self.parent.dispersions if self.parent else self.likelihood.parameters(self.y[self.used])

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The likelihood's own, then those of the zero part, then the prior's."""
        zero = []
        if self.inflation:
            start = np.linalg.lstsq(self.inflation.basis, self.inflation.nearest(np.full(len(self.y), -1.5)))[0]
            zero = [Parameter(f"zero {j}", value, -30, 30) for j, value in enumerate(start)]
        return self.dispersions + zero + prior_parameters(self.predictor, self.original.spread)

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def zero_slice(self) -> slice:
        first = len(self.dispersions)
        return slice(first, first + (self.inflation.basis.shape[1] if self.inflation else 0))

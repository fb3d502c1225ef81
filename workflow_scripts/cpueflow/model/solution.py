"""A fitted component: its effects, its parameters and their uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cpueflow.engine import ridge
from cpueflow.engine.prior import Prior
from cpueflow.engine.results import Position
from cpueflow.model.component import Component
from cpueflow.model.priors import log_density

if TYPE_CHECKING:
    from cpueflow.engine.posterior import Posterior


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Position):
    component: Component
    saved: dict[str, np.ndarray] | None = None
    """The posterior's arrays, where there are no rows to work it out from."""
    origin: "Solution | None" = None
    """In a draw, the solution that it was drawn from."""

    @property
    def has_random(self) -> bool:
        return bool(self.component.structure.terms)

    @property
    def is_linear_model(self) -> bool:
        """Whether ordinary least squares fits it."""
        return self.component.family.quadratic and self.has_only_a_scale

    @property
    def has_only_a_scale(self) -> bool:
        """Whether, as in a GLM, it estimates one dispersion beside the coefficients, and all from the rows alone."""
        component = self.component
        is_plain = not (self.has_random or component.family.two_part or component.has_priors)
        return is_plain and len(self.theta) == 1 and not component.parameters[0].is_held

    @property
    def log_prior(self) -> float:
        """The log density of the user's priors, at the estimates."""
        of_theta = zip(self.component.parameters, self.theta, strict=True)
        of_fixed = (log_density(**prior)(self.effects[k]) for k, prior in self.component.coefficient_priors.items())
        return float(sum(of_fixed) - sum(each.penalty(value)[0] for each, value in of_theta))

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.component.structure, self.theta[self.component.of_prior])

    @cached_property
    def posterior(self) -> "Posterior":
        from cpueflow.engine.posterior import Posterior

        component = self.component
        penalty = component.penalty[0] + (self.uncertainty.curvature if self.uncertainty else 0)
        if self.saved:
            return Posterior.restore(component.structure, self.saved, penalty, component.kept)
        return Posterior.at(component.problem(), self.theta, self.effects, penalty)

    @cached_property
    def conditional(self) -> np.ndarray:
        """The covariance of β, given θ. A Gaussian linear model's has the unbiased variance, as in R's lm."""
        component, n = self.component, self.component.supports[0].n
        covariance = self.uncertainty.conditional if self.uncertainty else self.posterior.hessian.fixed_covariance
        unbiased = self.is_linear_model and component.family.identity_link and not component.reml
        return covariance * (n / max(n - component.kept.sum(), 1) if unbiased else 1)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        if self.uncertainty is None:
            return np.zeros((len(self.effects), len(self.theta)))
        return self._steadied(self.uncertainty.sensitivity)

    def covariance_of(self, gradients: Any) -> np.ndarray:
        """Given θ, the covariance of functions that have the rows of this sparse matrix as their gradients."""
        fixed = self.component.structure.fixed
        if gradients[:, fixed.stop :].nnz:
            some = (gradients[start : start + 128].toarray() for start in range(0, gradients.shape[0], 128))
            return np.hstack([gradients @ self.posterior.hessian.solve_each(each).T for each in some])
        return gradients[:, fixed] @ (gradients[:, fixed] @ self.conditional).T

    @cached_property
    def fixed_moves(self) -> np.ndarray:
        """Given θ: how all the effects follow each of some uncorrelated changes of β, of one standard error each."""
        changes, kept = self._directions[0], self.component.kept
        if not self.has_random or not changes.size:
            return np.pad(changes, ((0, len(self.effects) - len(kept)), (0, 0)))
        hessian, pushes = self.posterior.hessian, np.zeros((changes.shape[1], len(self.effects)))
        pushes[:, np.flatnonzero(kept)] = np.linalg.solve(hessian.fixed_covariance[np.ix_(kept, kept)], changes[kept]).T
        return np.asarray(hessian.solve_each(pushes)).T

    def drawn(self, rng: np.random.Generator, change: np.ndarray, fixed: bool) -> "Solution":
        """At θ plus `change`, with a draw of the effects given that. Without `fixed`, β stays."""
        if self.has_random:
            scatter = self._steadied(self.posterior.hessian.colour(rng.standard_normal(len(self.effects)), fixed))
        else:
            directions, diverging = self._directions
            scatter = np.where(fixed, directions[:, ~diverging] @ rng.standard_normal((~diverging).sum()), 0)
        effects = self.effects + scatter + self.sensitivity @ change
        return replace(self, effects=effects, theta=self.theta + change, origin=self)

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        return ridge.directions(self.component.ridge, self.conditional)

    @property
    def diverging(self) -> np.ndarray:
        """The changes of β that only the ridge holds, one a column."""
        directions, diverging = self._directions
        return directions[:, diverging]

    def _steadied(self, changes: np.ndarray) -> Any:
        """Less their parts along the diverging directions, where a normal draw would turn a zero into a one."""
        diverging, fixed, changes = self.diverging, self.component.structure.fixed, changes.copy()
        duals = self.component.ridge @ diverging
        changes[fixed] -= diverging / (diverging * duals).sum(0) @ (duals.T @ changes[fixed])
        return changes

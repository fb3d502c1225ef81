"""One fitted part of a model: its effects, its parameters and their uncertainty."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.model.component import Component
from cpueflow.model.formula.aliasing import Matrix
from cpueflow.model.predictor import Predictor
from cpueflow.model.prior import Prior

if TYPE_CHECKING:
    from cpueflow.model.engine.posterior import Posterior

# The responses that send a level's coefficient to infinity when all of its rows have them.
_EXTREMES = {"binomial": (0, 1), "truncated_nb2": (1,)} | dict.fromkeys(
    ("poisson", "nb1", "nb2", "inflated_nb2", "tweedie"), (0,)
)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    conditional: np.ndarray
    """The covariance of β, given θ."""
    curvature: np.ndarray
    """Of the log determinant in β."""
    sensitivity: np.ndarray
    """How the effects move with θ, one column a parameter."""
    theta_covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Part:
    """The zero part of zinb2 has no effects of its own to estimate: its θ is that of the count part."""

    component: Component
    effects: np.ndarray
    theta: np.ndarray
    loglik: float
    tilt: np.ndarray
    steering: np.ndarray
    """The Hessian in θ that a refit starts from."""
    uncertainty: Uncertainty | None = None
    is_inflation: bool = False

    @property
    def predictor(self) -> Predictor:
        return self.component.predictor

    @property
    def coefficients(self) -> np.ndarray:
        """Zero where a column is aliased."""
        return self.effects[self.predictor.fixed]

    @property
    def columns(self) -> list[str]:
        return self.predictor.design.columns

    @property
    def column_terms(self) -> list[str]:
        return self.predictor.design.column_terms

    @property
    def psi(self) -> np.ndarray:
        return self.theta[: len(self.component.dispersions)]

    @property
    def dispersion(self) -> float:
        return float(np.exp(self.psi[0])) if len(self.psi) else 1.0

    @property
    def n(self) -> float:
        return float(self.component.weights.sum())

    @property
    def rank(self) -> int:
        return int(self.component.kept.sum())

    @property
    def is_linear_model(self) -> bool:
        """Whether least squares fits it."""
        return self.component.likelihood.quadratic and not self.predictor.has_random

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.predictor, dict(zip(self.component.names, self.theta, strict=False)))

    @cached_property
    def link(self) -> np.ndarray:
        return self.predictor.rows @ self.effects + self.component.offset

    @cached_property
    def deviance(self) -> float:
        """The residual deviance of a GLM; with random effects or extra zeros, −2 log likelihood."""
        component, used = self.component, self.component.used
        if self.predictor.has_random or component.inflation or self.is_inflation:
            return -2 * self.loglik
        deviances = component.likelihood.unit_deviance(self.link[used], component.y[used], self.psi)
        return float(component.weights[used] @ deviances)

    def matrix(self, frame: pl.DataFrame) -> sparse.csr_array:
        return self.predictor.design.matrix(frame)

    def estimable(self, combinations: Matrix) -> np.ndarray:
        return self.component.aliasing.estimable(combinations)

    def diverges(self, combinations: Matrix) -> np.ndarray:
        """For each row L, whether L·β is infinite but for the ridge, as it is at a level of all zeros."""
        return np.linalg.norm(combinations @ self._diverging, axis=1) > 0.3

    @cached_property
    def separated(self) -> list[str]:
        """The levels whose rows are all zero, or all positive, where that leaves no finite coefficient."""
        component, design = self.component, self.predictor.level_design
        members = (self.predictor.level_rows != 0).T
        rows = members @ component.used.astype(float)
        alike = np.zeros(len(rows), dtype=bool)
        for value in () if self.is_inflation else _EXTREMES.get(component.likelihood_name, ()):
            alike |= (rows > 0) & (members @ (component.used & (component.y == value)).astype(float) == rows)
        return [design.columns[j] for j in np.flatnonzero(alike)]

    @cached_property
    def posterior(self) -> "Posterior":
        from cpueflow.model.engine.posterior import Posterior

        return Posterior(
            self.component, self.theta, self.effects, self.uncertainty.curvature if self.uncertainty else 0
        )

    @cached_property
    def conditional(self) -> np.ndarray:
        """The covariance of β, given θ. A Gaussian linear model's has the unbiased variance, as in R's lm."""
        if self.is_inflation:
            return np.zeros((len(self.effects),) * 2)
        covariance = self.uncertainty.conditional if self.uncertainty else self.posterior.hessian.fixed_covariance
        unbiased = self.is_linear_model and self.component.likelihood_name == "gaussian" and not self.component.reml
        return covariance * (self.n / max(self.n - self.rank, 1) if unbiased else 1)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        if self.uncertainty is None:
            return np.zeros((len(self.effects), len(self.theta)))
        return self._steadied(self.uncertainty.sensitivity)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of β. A fit without standard errors leaves out the uncertainty of θ."""
        if self.uncertainty is None:
            return self.conditional
        moves = self.sensitivity[self.predictor.fixed]
        return self.conditional + moves @ self.uncertainty.theta_covariance @ moves.T

    def covariance_of(self, gradients: np.ndarray) -> np.ndarray:
        """Given θ, the covariance of functions with these rows as their gradients in the effects."""
        if not self.predictor.has_random:
            return gradients @ self.conditional @ gradients.T
        return gradients @ np.array([self.posterior.hessian.solve(gradient) for gradient in gradients]).T

    def scatter(self, rng: np.random.Generator, fixed: bool) -> np.ndarray:
        """Given θ, a draw of the effects less their mode."""
        if self.predictor.has_random:
            return self._steadied(self.posterior.hessian.colour(rng.standard_normal(len(self.effects)), fixed))
        directions, diverging = self._directions
        return fixed * directions[:, ~diverging] @ rng.standard_normal((~diverging).sum())

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        return self.component.directions(self.conditional)

    @property
    def _diverging(self) -> np.ndarray:
        directions, diverging = self._directions
        return directions[:, diverging]

    def _steadied(self, changes: np.ndarray) -> Any:
        """Less their parts along the diverging directions, where a normal draw would turn a zero into a one."""
        diverging, fixed, changes = self._diverging, self.predictor.fixed, changes.copy()
        duals = self.component.ridge @ diverging
        changes[fixed] -= diverging / (diverging * duals).sum(0) @ (duals.T @ changes[fixed])
        return changes

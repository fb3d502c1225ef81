"""The joint loss J(x, θ) at one θ, and the sums over the rows that its Laplace approximation needs at the mode.

The same lines run in NumPy and, traced by JAX, on a GPU. docs/engine.md has the equations.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cpueflow.engine import rows
from cpueflow.engine.hessian import Factoriser, Hessian
from cpueflow.engine.loadings import Loadings
from cpueflow.engine.loss import Loss, part_pairs
from cpueflow.engine.products import Linear, Pairs
from cpueflow.engine.rows import Rows, Skews


class Maps(NamedTuple):
    """What every fit to the same matrices shares."""

    pairs: Pairs
    factorise: Factoriser
    prior_pattern: tuple[Any, Any]
    prior_sums: Any
    """The matrix that sums values on that pattern by row."""
    fixed_entries: Any
    """The entry of each pair of fixed effects, or else one past the last."""
    labels: Linear | None
    """Marks each row's label, where terms have loadings."""

    def prior_times(self, precision: Any, effects: Any) -> Any:
        """P x, from P's values on its pattern."""
        return self.prior_sums @ (precision * effects[self.prior_pattern[1]])

    def gram(self, weights: Any) -> Any:
        """XᵀWX of each predictor's fixed effects, from a row of weights for each."""
        xp = weights.__array_namespace__()
        pairs, nothing = part_pairs(self.pairs.parts), xp.zeros_like(weights[0])
        paired = xp.stack([weights[k] if k == m < len(weights) else nothing for k, m in pairs])
        return xp.append(self.pairs.entries(paired), 0)[self.fixed_entries] * (1 + xp.eye(len(self.fixed_entries)))


class Values(NamedTuple):
    """The few numbers that differ from one θ or one refit to the next."""

    psi: tuple[Any, ...]
    factors: list[tuple[Any, Any]]
    """Each term's precision across its levels and within one."""
    loadings: Any
    """(loaded terms, labels)"""
    ridge: Any
    anchor: Any
    kept: Any
    spread: Any
    constant: Any
    """The likelihood's constant. It cancels most of the loss, so it shows how large the rounding error is."""


class State(NamedTuple):
    """The tilted joint loss at some effects."""

    effects: Any
    eta: Any
    """The links, end to end."""
    derivatives: rows.Derivatives
    value: Any
    gradient: Any
    drifted: Any
    """The largest change of a link since the last state, in large effects."""


class Mode(NamedTuple):
    """All that the objective needs of a search's end. It is small enough to fetch from a device."""

    effects: Any
    value: Any
    gradient: Any
    step: Any
    """The Newton step that is left."""
    remaining: Any
    """∂J/∂x + s."""
    adjoint: Any
    scores: tuple[list[Any], Any]
    half_log_determinant: Any = 0.0
    fixed_covariance: Any = None
    prior_sums: Any = ()
    """For each term, the gradient of the objective in the values of its two factors."""
    skew_gram: Any = None
    """The curvature of the log determinant in β, where some levels diverge."""


@dataclass(frozen=True, eq=False)
class Joint:
    maps: Maps
    rows: Rows
    values: Values
    loss: Loss = field(metadata={"static": True})
    reml: bool = field(metadata={"static": True})
    owners: tuple[int, ...] = field(metadata={"static": True})
    """The link that each loaded term adds to."""

    @property
    def xp(self) -> Any:
        return self.values.ridge.__array_namespace__()

    @property
    def random(self) -> bool:
        return bool(self.values.factors) or self.reml

    @cached_property
    def _precision(self) -> Any:
        return precision_of(self.xp, self.values.factors)

    @cached_property
    def _loadings(self) -> Loadings:
        by_row = (self.maps.labels.forwards @ self.values.loadings.T).T if self.maps.labels else ()
        return Loadings(len(self.rows.offsets), self.owners, by_row)

    def over_rows(self, kernel: Any, eta: Any, *arguments: Any) -> Any:
        return kernel(self.loss, self.rows, eta, self.values.psi, *arguments)

    def gather(self, per_row: Any) -> Any:
        return self.maps.pairs.gather(self._loadings.slopes(per_row))

    def entries(self, weights: Any) -> Any:
        return self.maps.pairs.entries(self._loadings.weights(weights), self._precision)

    def hessian(self, weights: Any) -> Hessian:
        return self.maps.factorise(self.entries(weights), self.values.ridge, self.values.kept)

    def links(self, effects: Any) -> Any:
        return self._loadings.to_links(self.maps.pairs.predictors(effects))

    def state(self, effects: Any, tilt: Any, previous: State | None = None) -> State:
        eta, own = self.links(effects), self.values
        derivatives = self.over_rows(rows.derivatives, eta)
        pull = self.maps.prior_times(self._precision, effects)
        fixed, drifted = effects[: len(tilt)], rows.drift(self.rows, eta, previous.eta) if previous else 0.0
        held = own.ridge @ (fixed - own.anchor)
        value = derivatives.loss + effects @ pull / 2 + (fixed - own.anchor) @ held / 2 + tilt @ fixed
        gradient = self.gather(derivatives.first) + self.xp.concatenate([held + tilt, pull[len(tilt) :]])
        return State(effects, eta, derivatives, value, gradient, drifted / own.spread)

    def skews(self, eta: Any, inverse: Any) -> tuple[Any, Any, Skews]:
        """The rows' covariances, half of H⁻¹ on the prior's pattern, and the log determinant's derivatives."""
        covariances, on_pattern = self.maps.pairs.covariances(inverse)
        return covariances, on_pattern, self.over_rows(rows.skews, eta, self._loadings.covariances(covariances))

    def scores(
        self, state: State, adjoint: Any = None, covariances: Any = None, skews: Any = None
    ) -> tuple[list[Any], Any]:
        """The joint loss's derivatives in each of ψ, and in the loadings.

        `adjoint` adds what the mode's move brings, and `covariances` with `skews` what the log determinant does.
        """
        if not self.values.psi and not self.owners:
            return [], self.values.loadings
        predictors, loadings, (_, first, second) = self.maps.pairs.predictors, self._loadings, state.derivatives
        moves = None if adjoint is None else predictors(adjoint)
        of_links = 0 * second if covariances is None else loadings.covariances(covariances)
        in_psi = self.over_rows(
            rows.scores, state.eta, of_links, 0 * state.eta if moves is None else loadings.to_links(moves)
        )
        if not self.maps.labels:
            return in_psi, self.values.loadings
        following = None if covariances is None else (covariances, skews, moves)
        by_row = loadings.scores(predictors(state.effects), first, second, following)
        return in_psi, (self.maps.labels.backwards @ by_row.T).T

    def mode(self, state: State, hessian: Hessian, step: Any, tilt: Any, diverging: bool) -> Mode:
        found = state.effects, state.value, state.gradient, step
        if not self.random:
            return Mode(*found, state.gradient, step, self.scores(state, step))
        covariances, on_pattern, skews = self.skews(state.eta, hessian.invert(self.reml))
        remaining = state.gradient - self.xp.pad(tilt, (0, len(step) - len(tilt))) + self.gather(skews.first)
        adjoint, (first, second) = hessian.solve(remaining), self.maps.prior_pattern
        weights, sums = on_pattern + (state.effects / 2 - adjoint)[first] * state.effects[second], []
        for across, within in self.values.factors:
            table, weights = self.xp.split(weights, [len(across) * len(within)])
            table = table.reshape(len(across), -1)
            sums.append((table @ within, across @ table))
        return Mode(
            *found,
            remaining=remaining,
            adjoint=adjoint,
            scores=self.scores(state, adjoint, covariances, skews.first),
            half_log_determinant=hessian.half_log_determinant(self.reml),
            fixed_covariance=hessian.fixed_covariance,
            prior_sums=sums,
            skew_gram=self.maps.gram(skews.second) if diverging else None,
        )


def precision_of(xp: Any, factors: list[tuple[Any, Any]]) -> Any:
    """The prior's values on its pattern, from each term's two factors."""
    return xp.concatenate([xp.zeros(0), *(xp.outer(*each).ravel() for each in factors)])


def absolute(weights: Any) -> Any:
    """Each row's matrix of weights W with its eigenvalues made positive, which for two links is √(W²)."""
    if len(weights) == 1:
        return abs(weights)
    xp, (a, b, c) = weights.__array_namespace__(), weights
    product = abs(a * c - b * b)
    squared = xp.stack([a * a + b * b + product, b * (a + c), c * c + b * b + product])
    return squared / xp.sqrt(xp.maximum(squared[0] + squared[2], np.finfo(float).tiny))

"""The Laplace approximation of one component, and its analytic gradient.

J(x, θ) is the joint loss of the effects x = (β, u). The objective is J + ½ log det H_uu at the mode in u. β is found
with u in the same Newton steps, the gradient of the log determinant in β being added to J as a linear tilt.
docs/engine.md has the equations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.model.engine import rows
from cpueflow.model.engine.component import DIVERGING_SHARE, Component
from cpueflow.model.engine.hessian import Factoriser, Hessian
from cpueflow.model.engine.products import part_pairs
from cpueflow.model.engine.runtime import jax
from cpueflow.model.prior import Prior

_MOST_NEWTON_STEPS = 300
_LONGEST_MOVE = 4.0
"""The most that one Newton step may change a row's predictor, in units of a large effect."""


class Failure(Exception):
    """The objective has no value here. The message says why."""

    component: Component | None = None


class _Runaway(Failure):
    """A stale tilt is pushing a level that the data no longer hold, such as one left with only zeros."""


@dataclass(frozen=True, eq=False)
class Guess:
    """Where the search for the mode starts."""

    effects: np.ndarray
    tilt: np.ndarray
    hessian: Hessian | None = None


@dataclass(frozen=True, eq=False)
class State:
    """The tilted joint loss at some effects."""

    effects: np.ndarray
    eta: Any
    derivatives: rows.Derivatives
    value: float
    gradient: np.ndarray
    moved: float
    drifted: float


@dataclass(frozen=True, eq=False)
class Point:
    """The objective at one θ. Its value and gradient are corrected to first order for an inexact mode and tilt."""

    theta: np.ndarray
    value: float
    gradient: np.ndarray
    loglik: float
    effects: np.ndarray
    """The mode under `tilt`."""
    tilt: np.ndarray
    mismatch: np.ndarray
    """The true tilt less that one: the objective's gradient in β."""
    renewal: np.ndarray
    """What to add to the tilt for the next point."""
    error: float
    """The decrease that an exact mode and tilt would still bring."""
    noise: float
    """The share of it that blurs the gradient. That of the tilt barely does."""
    hessian: Hessian
    surface: "Surface"
    state: State

    @property
    def guess(self) -> Guess:
        return Guess(self.effects, self.tilt + self.renewal, self.hessian)


class Problem:
    """A component with its rows on the device."""

    def __init__(self, component: Component, standard_errors: bool = True) -> None:
        observed = component.observed
        self.component, self.system = component, observed.covariates.system
        self.random, self.standard_errors = bool(component.structure.terms) or component.reml, standard_errors
        self.factorise = Factoriser(self.system.layout, component.ridge, component.kept)
        padded, y = self.system.padded, np.where(observed.used, observed.y, 1)  # 1 is valid in every likelihood
        censored = None if observed.censored is None else padded(observed.censored)
        self.rows = jax.device_put(
            rows.Rows(padded(y, 1), padded(observed.weights), padded(observed.offsets), censored)
        )
        parts = len(observed.offsets)
        self.no_covariances = jax.device_put(np.zeros((len(part_pairs(parts)), self.system.height)))
        self.no_adjoint = jax.device_put(np.zeros(parts * self.system.height))

        # The likelihood's constant is the same in rows with the same catch and dispersion.
        counted = np.flatnonzero(observed.used & component.family.has_constant(y, observed.censored))
        matrix, keys = observed.dispersion, y[counted]
        if matrix is not None:
            keys = keys + 1j * (matrix @ np.random.default_rng(0).random(matrix.shape[1]))[counted]
        distinct, places = np.unique(keys, return_inverse=True)
        self.distinct, self.counts = distinct.real, np.bincount(places, observed.weights[counted])
        examples = np.zeros(len(distinct), dtype=int)
        examples[places] = counted
        self.distinct_dispersion = None if matrix is None else matrix[examples]

    def evaluate(self, theta: np.ndarray, guess: Guess, tolerance: float, settle: bool = True) -> Point:
        """With `settle`, the tilt is renewed until it is close enough for the corrections to hold."""
        try:
            return self._settled(Surface(self, theta), guess, tolerance, settle)
        except Failure as failure:
            failure.component = self.component
            raise

    def _settled(self, surface: "Surface", guess: Guess, tolerance: float, settle: bool) -> Point:
        for _ in range(20):
            try:
                point = surface.point(guess, tolerance)
            except _Runaway:
                if not settle:
                    raise
                point = surface.point(Guess(guess.effects, 0 * guess.tilt), tolerance)
            if not settle or point.error < 1:
                break
            guess = point.guess
        return point


class Surface:
    """The joint loss at one θ."""

    def __init__(self, problem: Problem, theta: np.ndarray) -> None:
        self.problem, self.theta = problem, theta
        self.component, self.system = component, system = problem.component, problem.system
        self.fixed, self.prior = component.structure.fixed, Prior(component.structure, theta[component.of_prior])
        psi = component.dispersion.psi(theta, component.observed.dispersion)
        self.psi = tuple(jax.device_put(system.padded(each)) if np.ndim(each) else each for each in psi)

    def entries(self, weights: Any) -> Any:
        return self.system.pairs.entries(weights, self.prior.values)

    @cached_property
    def constant(self) -> tuple[float, np.ndarray]:
        """The likelihood's constant, summed over the rows, and its gradient in the likelihood's parameters."""
        problem, dispersion = self.problem, self.component.dispersion
        psi = dispersion.psi(self.theta, problem.distinct_dispersion)
        value, *slopes = np.array(self.component.family.likelihood.constant(problem.distinct, psi)) * problem.counts
        return value.sum(), dispersion.gradient(slopes, problem.distinct_dispersion)

    def over_rows(self, kernel: Callable[..., Any], eta: Any, *arguments: Any) -> Any:
        return kernel(self.component.family, self.problem.rows, eta, self.psi, *arguments)

    def gather(self, per_row: Any) -> np.ndarray:
        return np.asarray(self.system.rows.transposed_times(per_row))

    def state(self, effects: np.ndarray, tilt: np.ndarray, previous: State | None = None) -> State:
        eta = self.system.rows.times(effects)
        derivatives = self.over_rows(rows.derivatives, eta, previous.eta if previous else eta)
        pull = self.prior.times(effects)
        loss, moved, drifted = np.asarray(derivatives.totals) / [1, self.component.spread, self.component.spread]
        value = loss + effects @ pull / 2 + self._penalty(effects) + tilt @ effects[self.fixed]
        pull[self.fixed] = self.component.ridge @ (effects[self.fixed] - self.component.anchor) + tilt
        return State(effects, eta, derivatives, value, self.gather(derivatives.first) + pull, moved, drifted)

    def _penalty(self, effects: np.ndarray) -> float:
        distance = effects[self.fixed] - self.component.anchor
        return distance @ self.component.ridge @ distance / 2

    def mode(self, guess: Guess, tolerance: float) -> tuple[State, Hessian, np.ndarray]:
        """The state near the mode, its Hessian, and the Newton step that is left.

        An old factor, improved by L-BFGS, serves for as long as it converges quickly.
        """
        state, hessian = self.state(guess.effects, guess.tilt), guess.hessian
        if not np.isfinite(state.value):
            raise Failure("the likelihood is not finite at the starting values")
        history: list[tuple[np.ndarray, np.ndarray]] = []
        last = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            exact = fresh = hessian is None
            if hessian is None:
                hessian, history = self.problem.factorise(self.entries(state.derivatives.second)), []
                if not (exact := hessian.positive):  # some likelihoods are not concave far from the mode
                    hessian = self.problem.factorise(self.entries(_absolute(state.derivatives.second)))
                if not hessian.positive:
                    raise Failure("the Hessian of the effects is singular")
            step = _quasi_newton(hessian, history, state.gradient)
            decrement = state.gradient @ step
            if decrement < tolerance and (fresh or not (self.problem.random or self.problem.standard_errors)):
                if exact or not fresh:
                    return state, hessian, step
                if decrement < 1e-16:  # short of that, it may be a long slope that is not yet convex
                    raise Failure("the effects reached a saddle point, not a mode")
            if not fresh and not tolerance / 4 < decrement < last / 4:
                hessian = None
                continue
            new = self._search(state, step, decrement, guess.tilt)
            if new.drifted > 2 * _LONGEST_MOVE and decrement > last and guess.tilt.any():
                raise _Runaway("a coefficient ran away")
            moved, turned = new.effects - state.effects, new.gradient - state.gradient
            if moved @ turned > 0:
                history = [*history[-7:], (moved, turned)]
            state, last = new, decrement
        raise Failure(f"the effects did not reach their mode in {_MOST_NEWTON_STEPS} Newton steps")

    def _search(self, state: State, step: np.ndarray, decrement: float, tilt: np.ndarray) -> State:
        length, rounding = 1.0, 1e-11 * (1 + abs(state.value) + abs(self.constant[0]))
        for _ in range(40):
            new = self.state(state.effects - length * step, tilt, state)
            if new.moved > 1.01 * _LONGEST_MOVE and not self.component.quadratic:
                length *= _LONGEST_MOVE / new.moved
            elif new.value <= state.value - 1e-4 * length * decrement + rounding and np.isfinite(new.gradient).all():
                return new
            else:
                length /= 3
        raise Failure("no step improved the effects")

    def skews(self, state: State, inverse: Any) -> tuple[Any, np.ndarray, rows.Skews]:
        """What `Pairs.covariances` reads from H⁻¹, and what that makes of the log determinant's derivatives."""
        covariances, on_pattern = self.system.pairs.covariances(inverse)
        return covariances, on_pattern, self.over_rows(rows.skews, state.eta, covariances)

    def _renewal(self, mismatch: np.ndarray, covariance: np.ndarray, skews: rows.Skews) -> np.ndarray:
        """The change of tilt to make. At a level of all zeros the whole mismatch would overshoot, back and forth."""
        if np.vdot(covariance, self.component.ridge) < DIVERGING_SHARE:
            return mismatch
        return np.linalg.solve(np.eye(len(mismatch)) + self.system.gram(skews.second) @ covariance, mismatch)

    def score(self, state: State, covariances: Any, adjoint: Any) -> np.ndarray:
        """The gradient in the likelihood's parameters."""
        if not self.psi:
            return np.zeros(0)
        observed = self.component.observed
        slopes = map(np.asarray, self.over_rows(rows.scores, state.eta, covariances, adjoint))
        unpadded = [each[: len(observed.y)] if each.ndim else each for each in slopes]
        return self.component.dispersion.gradient(unpadded, observed.dispersion) - self.constant[1]

    def point(self, guess: Guess, tolerance: float) -> Point:
        state, hessian, step = self.mode(guess, tolerance)
        effects, reml, kept = state.effects, self.component.reml, self.component.kept
        untilted = state.gradient.copy()
        untilted[self.fixed] -= guess.tilt
        value = state.value - guess.tilt @ effects[self.fixed] - self.constant[0]
        covariances, mismatch, of_prior, adjoint = self.problem.no_covariances, np.zeros_like(guess.tilt), [], step
        remaining, renewal = state.gradient, mismatch
        if self.problem.random:
            covariances, on_pattern, skews = self.skews(state, hessian.invert(reml))
            remaining = untilted + self.gather(skews.first)
            adjoint = hessian.solve(remaining)
            first, second = self.component.structure.pattern
            of_prior = self.prior.score(on_pattern + (effects / 2 - adjoint)[first] * effects[second]).tolist()
            value += hessian.half_log_determinant(reml) - self.prior.log_determinant / 2
            value -= reml * kept.sum() * np.log(2 * np.pi) / 2
            # What β would still move, beyond the Newton step, shows how far the tilt is from the true one.
            covariance, moved = hessian.fixed_covariance[np.ix_(kept, kept)], (adjoint - step)[self.fixed][kept]
            mismatch[kept] = np.linalg.solve(covariance, moved)
            renewal = self._renewal(mismatch, hessian.fixed_covariance, skews)
        untilting = renewal @ (adjoint - step)[self.fixed]
        value -= remaining @ step - state.gradient @ step / 2 + untilting / 2

        gradient = np.r_[self.score(state, covariances, self.system.rows.times(adjoint)), of_prior]
        if not np.isfinite(value + gradient.sum()):
            raise Failure("the likelihood or its gradient is not finite")
        loglik, left = self._penalty(effects) - value, state.gradient @ step
        return Point(
            theta=self.theta,
            value=value,
            gradient=gradient,
            loglik=loglik,
            effects=effects - step,
            tilt=guess.tilt,
            mismatch=mismatch,
            renewal=renewal,
            error=left + untilting,
            noise=left + untilting / 100,
            hessian=hessian,
            surface=self,
            state=state,
        )


def _absolute(weights: Any) -> Any:
    """Each row's matrix of weights, with its eigenvalues made positive."""
    if len(weights) == 1:
        return abs(weights)
    first, second = np.triu_indices(int(np.sqrt(2 * len(weights))))
    matrices = np.zeros((weights.shape[1], *(second[-1] + 1,) * 2))
    matrices[:, second, first] = np.asarray(weights).T
    values, axes = np.linalg.eigh(matrices)
    return (axes * np.abs(values)[:, None] @ axes.mT)[:, first, second].T


def _quasi_newton(hessian: Hessian, history: list[tuple[np.ndarray, np.ndarray]], gradient: np.ndarray) -> np.ndarray:
    if not history:
        return hessian.solve(gradient)
    moved, turned = history[-1]
    share = moved @ gradient / (moved @ turned)
    step = _quasi_newton(hessian, history[:-1], gradient - share * turned)
    return step + (share - turned @ step / (moved @ turned)) * moved

"""The Laplace approximation of one component, and its analytic gradient.

J(x, θ) is the joint loss of the effects x = (β, u). The objective is J + ½ log det H_uu at the mode in u. β is found
with u in the same Newton steps, the gradient of the log determinant in β being added to J as a linear tilt.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.model.component import DIVERGING_SHARE, Component
from cpueflow.model.engine import rows
from cpueflow.model.engine.runtime import jax
from cpueflow.model.engine.system import Hessian, Precision
from cpueflow.model.prior import Prior

_MOST_NEWTON_STEPS = 300
_LONGEST_MOVE = 4.0
"""The most that one Newton step may change a row's predictor."""


class Failure(Exception):
    """The objective has no value here. The message says why."""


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
    terms: rows.Terms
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
        self.component, self.system = component, component.predictor.system
        self.random = component.predictor.has_random or component.reml
        self.standard_errors = standard_errors
        y = np.where(component.used, component.y, 1)  # 1 is valid in every likelihood
        columns = self.system.padded(y, 1), self.system.padded(component.weights), self.system.padded(component.offset)
        self.rows = rows.Rows(*jax.device_put(columns))
        self.nothing = jax.device_put(np.zeros(self.system.height))
        used = np.flatnonzero(component.used)
        self.distinct, places = np.unique(y[used], return_inverse=True)
        self.counts = np.bincount(places, component.weights[used])
        if component.inflation:
            zero_rows = component.inflation.predictor.fixed_rows
            self.zero_rows = rows.RowMatrix(zero_rows, self.system.height, self.system.on_host)

    def evaluate(self, theta: np.ndarray, guess: Guess, tolerance: float, settle: bool = True) -> Point:
        """With `settle`, the tilt is renewed until it is close enough for the corrections to hold."""
        surface = Surface(self, theta)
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
    """The joint loss at one θ. `curvature` is added to the Hessian's β block, and to nothing else."""

    def __init__(self, problem: Problem, theta: np.ndarray, curvature: np.ndarray | float = 0) -> None:
        self.problem, self.theta, self.curvature = problem, theta, curvature
        self.component, self.system = component, _ = problem.component, problem.system
        self.fixed = component.predictor.fixed
        self.prior = Prior(component.predictor, dict(zip(component.names, theta, strict=True)))
        self.psi, self.zero = theta[: len(component.dispersions)], None
        if component.inflation:
            self.zero = problem.zero_rows.times(component.inflation.basis @ theta[component.zero_slice])

    @cached_property
    def precision(self) -> Precision:
        return Precision(self.system, self.prior, self.component.ridge + self.curvature, self.component.kept)

    @cached_property
    def constant(self) -> np.ndarray:
        """The likelihood's constant and its derivatives in ψ, summed over the rows."""
        return np.array(self.component.likelihood.constant(self.problem.distinct, self.psi)) @ self.problem.counts

    def over_rows(self, kernel: Callable[..., Any], eta: Any, *arguments: Any) -> Any:
        return kernel(self.component.likelihood_name, self.problem.rows, eta, self.psi, self.zero, *arguments)

    def gather(self, per_row: Any) -> np.ndarray:
        return np.asarray(self.system.rows.transposed_times(per_row))

    def state(self, effects: np.ndarray, tilt: np.ndarray, previous: State | None = None) -> State:
        eta = self.system.rows.times(effects)
        terms = self.over_rows(rows.terms, eta, previous.eta if previous else eta)
        pull = self.prior.times(effects)
        loss, moved, drifted = np.asarray(terms.totals)
        value = loss + effects @ pull / 2 + self._penalty(effects) + tilt @ effects[self.fixed]
        pull[self.fixed] = self.component.ridge @ (effects[self.fixed] - self.component.anchor) + tilt
        return State(effects, eta, terms, value, self.gather(terms.first) + pull, moved, drifted)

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
                hessian, history = self.precision.factorise(state.terms.second), []
                if not (exact := hessian.positive):  # some likelihoods are not concave far from the mode
                    hessian = self.precision.factorise(abs(state.terms.second))
                if not hessian.positive:
                    raise Failure("the Hessian of the effects is singular")
            step = _quasi_newton(hessian, history, state.gradient)
            decrement = state.gradient @ step
            if decrement < tolerance and (fresh or not (self.problem.random or self.problem.standard_errors)):
                if fresh and not exact:
                    raise Failure("the effects reached a saddle point, not a mode")
                return state, hessian, step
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
            if new.moved > 1.01 * _LONGEST_MOVE and not self.component.likelihood.quadratic:
                length *= _LONGEST_MOVE / new.moved
            elif new.value <= state.value - 1e-4 * length * decrement + rounding and np.isfinite(new.gradient).all():
                return new
            else:
                length /= 3
        raise Failure("no step improved the effects")

    def skews(self, state: State, entries: Any) -> tuple[Any, rows.Skews]:
        """Half of each row's leverage, and what it makes of the log determinant's derivatives."""
        half_leverage = self.system.pairs.times(entries)
        return half_leverage, self.over_rows(rows.skews, state.eta, half_leverage)

    def _renewal(self, mismatch: np.ndarray, covariance: np.ndarray, skews: rows.Skews) -> np.ndarray:
        """The change of tilt to make. At a level of all zeros the whole mismatch would overshoot, back and forth."""
        if np.vdot(covariance, self.component.ridge) < DIVERGING_SHARE:
            return mismatch
        return np.linalg.solve(np.eye(len(mismatch)) + self.system.gram(skews.second) @ covariance, mismatch)

    def score(self, state: State, half_leverage: Any, adjoint: Any) -> np.ndarray:
        """The gradient in the parameters that enter through the rows."""
        if not len(self.psi):
            return self.psi
        in_psi, in_zero = self.over_rows(rows.scores, state.eta, half_leverage, adjoint)
        score = np.asarray(in_psi) - self.constant[1:]
        if zero := self.component.inflation:
            return np.r_[score, np.asarray(self.problem.zero_rows.transposed_times(in_zero)) @ zero.basis]
        return score

    def point(self, guess: Guess, tolerance: float) -> Point:
        state, hessian, step = self.mode(guess, tolerance)
        effects, reml, kept = state.effects, self.component.reml, self.component.kept
        untilted = state.gradient.copy()
        untilted[self.fixed] -= guess.tilt
        value = state.value - guess.tilt @ effects[self.fixed] - self.constant[0]
        half_leverage, mismatch, traces, adjoint = self.problem.nothing, np.zeros_like(guess.tilt), {}, step
        remaining, renewal = state.gradient, mismatch
        if self.problem.random:
            entries, moments = hessian.invert(reml)
            half_leverage, skews = self.skews(state, entries)
            traces, remaining = self.prior.traces(moments), untilted + self.gather(skews.first)
            adjoint = hessian.solve(remaining)
            value += hessian.half_log_determinant(reml) - self.prior.log_determinant / 2
            value -= reml * kept.sum() * np.log(2 * np.pi) / 2
            # What β would still move, beyond the Newton step, shows how far the tilt is from the true one.
            covariance, moved = hessian.fixed_covariance[np.ix_(kept, kept)], (adjoint - step)[self.fixed][kept]
            mismatch[kept] = np.linalg.solve(covariance, moved)
            renewal = self._renewal(mismatch, hessian.fixed_covariance, skews)
        untilting = renewal @ (adjoint - step)[self.fixed]
        value -= remaining @ step - state.gradient @ step / 2 + untilting / 2

        score = self.score(state, half_leverage, self.system.rows.times(adjoint))
        pulls = self.prior.pulls(effects)
        of_prior = [(effects / 2 - adjoint) @ pulls[name] + traces[name] for name in self.component.names[len(score) :]]
        gradient = np.r_[score, of_prior]
        if not np.isfinite(value + gradient.sum()):
            raise Failure("the likelihood or its gradient is not finite")
        loglik, left = self._penalty(effects) - value, state.gradient @ step
        errors = left + untilting, left + untilting / 100
        tilts = guess.tilt, mismatch, renewal
        return Point(self.theta, value, gradient, loglik, effects - step, *tilts, *errors, hessian, self, state)


def _quasi_newton(hessian: Hessian, history: list[tuple[np.ndarray, np.ndarray]], gradient: np.ndarray) -> np.ndarray:
    if not history:
        return hessian.solve(gradient)
    moved, turned = history[-1]
    share = moved @ gradient / (moved @ turned)
    step = _quasi_newton(hessian, history[:-1], gradient - share * turned)
    return step + (share - turned @ step / (moved @ turned)) * moved

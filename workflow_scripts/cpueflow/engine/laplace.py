"""The Laplace approximation of one problem, and its analytic gradient.

J(x, θ) is the joint loss of the effects x = (β, u). The objective is J + ½ log det H_uu at the mode in u. β is found
with u in the same Newton steps, the gradient of the log determinant in β being added to J as a linear tilt.
docs/engine.md has the equations. But for the search itself, the same lines run in NumPy and in a GPU's batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.engine.arrays import namespace
from cpueflow.engine.cpu import newton
from cpueflow.engine.hessian import Hessian
from cpueflow.engine.joint import Joint, Mode, State, Values
from cpueflow.engine.problem import Problem
from cpueflow.engine.ridge import DIVERGING_SHARE
from cpueflow.engine.search import Failure, Guess, Status

MOST_RENEWALS = 20
"""Of the tilt, at one θ."""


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
    """The true tilt less `tilt`, which is the objective's gradient in β."""
    renewal: np.ndarray
    """The change that would make `tilt` the true one."""
    share: float
    """The share of `renewal` that the next point takes."""
    error: float
    """The decrease that an exact mode and tilt would still bring."""
    noise: float
    """How much of `error` makes the gradient inexact. An inexact tilt hardly does, so it counts a hundredth."""
    constant: float
    """The likelihood's, which shows how large the rounding error of `value` is."""
    objective: "Objective"
    reached: np.ndarray
    """The effects at which the search stopped."""
    found: tuple[State, Hessian] | None
    """The state and the Hessian at `reached`. A GPU keeps neither, so there they are made again when needed."""

    @cached_property
    def state(self) -> State:
        return self.found[0] if self.found else self.objective.joint.state(self.reached, self.tilt)

    @cached_property
    def hessian(self) -> Hessian:
        return self.found[1] if self.found else self.objective.joint.hessian(self.state.derivatives.second)

    @property
    def is_finite(self) -> Any:
        return abs(self.value + self.gradient.sum()) < np.inf

    @property
    def is_settled(self) -> Any:
        """Whether the tilt is close enough for the corrections to hold."""
        return self.error < 1

    @property
    def guess(self) -> Guess:
        return replace(self.near(self.tilt + self.share * self.renewal), renewed=(self.renewal, self.share))

    def near(self, tilt: np.ndarray) -> Guess:
        return Guess(self.effects, tilt, self.found[1] if self.found else None)


def evaluate(
    problem: Problem, theta: np.ndarray, guess: Guess, tolerance: float, settle: bool = True, needs_hessian: bool = True
) -> Point:
    """With `settle`, the tilt is renewed until the point is settled."""
    objective = Objective(problem, theta, needs_hessian)
    try:
        return objective.settled(guess, tolerance) if settle else objective.point(guess, tolerance)
    except Failure as failure:
        failure.where = problem.name
        raise


class Objective:
    """The objective at one θ. A problem with no random effects may do without the Hessian at its mode."""

    def __init__(self, problem: Problem, theta: np.ndarray, needs_hessian: bool = True) -> None:
        self.problem, self.theta, self.needs_hessian, self.xp = problem, theta, needs_hessian, namespace(theta)
        self.fixed, self.prior = problem.system.arrangement.fixed, problem.prior(theta)

    @cached_property
    def _constant(self) -> tuple[float, np.ndarray]:
        return self.problem.constant(self.theta)

    @cached_property
    def joint(self) -> Joint:
        return self.joint_with(self._constant[0])

    def joint_with(self, constant: float) -> Joint:
        """The constant is slow to work out, and only a search needs it."""
        problem, system = self.problem, self.problem.system
        psi = tuple(problem.of_loss.psi(self.theta, problem.psi_matrix))
        ridge = problem.ridge, problem.anchor, problem.kept
        values = Values(psi, self.prior.factors, self.prior.loadings, *ridge, problem.spread, constant)
        owners = tuple(each.part for each in system.arrangement.loaded)
        return Joint(system.maps, problem.valid_rows, values, problem.loss, problem.reml, owners)

    def settled(self, guess: Guess, tolerance: float) -> Point:
        for _ in range(MOST_RENEWALS):
            try:
                point = self.point(guess, tolerance)
            except Failure as failure:
                if failure.cause != Status.RUNAWAY:
                    raise
                point = self.point(Guess(guess.effects, 0 * guess.tilt), tolerance)
            if point.is_settled:
                break
            guess = point.guess
        return point

    def score(self, scores: tuple[list[np.ndarray], np.ndarray]) -> np.ndarray:
        """The gradient in θ that comes through the rows, from the derivatives in each of ψ and in the loadings."""
        problem, places = self.problem, self.problem.system.arrangement.loading_places
        in_loadings = scores[1].ravel() @ (places.reshape(-1, 1) == np.arange(len(self.prior.theta)))
        in_loss = problem.of_loss.gradient(scores[0], problem.psi_matrix) - self._constant[1]
        return self.xp.concatenate([in_loss, in_loadings])

    def _search(self, guess: Guess, tolerance: float) -> tuple[Mode, tuple[State, Hessian] | None]:
        joint = self.joint
        if self.problem.system.on_device:
            from cpueflow.engine.gpu.newton import find

            return find(self.problem.to_device(joint), guess, tolerance), None
        state, hessian, step = newton.find(joint, guess, tolerance, joint.random or self.needs_hessian)
        diverging = joint.random and self._diverges(hessian.fixed_covariance)
        return joint.mode(state, hessian, step, guess.tilt, diverging), (state, hessian)

    def _diverges(self, covariance: np.ndarray) -> Any:
        return self.xp.vdot(covariance, self.problem.weak_ridge) >= DIVERGING_SHARE

    def _renewal(self, mismatch: np.ndarray, mode: Mode) -> np.ndarray:
        """The change of tilt to make. At a level of all zeros the whole mismatch would overshoot, back and forth."""
        if mode.skew_gram is None:
            return mismatch
        damping = self.xp.where(self._diverges(mode.fixed_covariance), mode.skew_gram @ mode.fixed_covariance, 0)
        return self.xp.linalg.solve(np.eye(len(mismatch)) + damping, mismatch)

    def point(self, guess: Guess, tolerance: float) -> Point:
        point = self.at(*self._search(guess, tolerance), guess)
        if not point.is_finite:
            raise Failure("the likelihood or its gradient is not finite")
        return point

    def at(self, mode: Mode, found: tuple[State, Hessian] | None, guess: Guess) -> Point:
        """At the end of a search from `guess`."""
        xp, problem, kept, fixed = self.xp, self.problem, self.problem.kept, mode.effects[self.fixed]
        value = mode.value - guess.tilt @ fixed - self._constant[0]
        # What β would still move, beyond the Newton step, shows how far the tilt is from the true one.
        moved, left = (mode.adjoint - mode.step)[self.fixed], mode.gradient @ mode.step
        renewal = mismatch = xp.zeros_like(guess.tilt)
        if self.joint.random:
            value += mode.half_log_determinant - self.prior.log_determinant / 2
            if problem.reml:  # β is integrated out as u is, so it stays at the joint mode and needs no tilt.
                value -= kept.sum() * np.log(2 * np.pi) / 2
            else:
                mismatch = xp.linalg.solve(mode.fixed_covariance + xp.diag(~kept), xp.where(kept, moved, 0))
                renewal = self._renewal(mismatch, mode)
        untilting = renewal @ moved
        value -= mode.remaining @ mode.step - left / 2 + untilting / 2

        penalties, slopes, _ = problem.penalties(self.theta)
        of_prior = xp.concatenate([xp.zeros(problem.of_prior.start), self.prior.score(mode.prior_sums)])
        gradient = self.score(mode.scores) + slopes + of_prior
        distance = fixed - problem.anchor
        return Point(
            theta=self.theta,
            value=value + penalties.sum(),
            gradient=gradient,
            loglik=distance @ problem.ridge @ distance / 2 - value,
            effects=mode.effects - mode.step,
            tilt=guess.tilt,
            mismatch=mismatch,
            renewal=renewal,
            share=_share(renewal, guess.renewed, mode.fixed_covariance),
            error=left + untilting,
            noise=left + untilting / 100,
            constant=self._constant[0],
            objective=self,
            reached=mode.effects,
            found=found,
        )


def _share(renewal: np.ndarray, last: tuple[np.ndarray, float] | None, covariance: np.ndarray | None) -> Any:
    """Where the data hardly hold a coefficient, whole renewals swing it back and forth for ever.

    So a renewal that undoes the last is cut to the secant's estimate of where the two balance.
    """
    if last is None or covariance is None:
        return 1.0
    xp, weighted, change = namespace(renewal), last[0] @ covariance, last[0] - renewal
    undoes = weighted @ renewal < -(weighted @ last[0]) / 4
    return xp.where(undoes, last[1] * (weighted @ change) / xp.where(undoes, change @ covariance @ change, 1), 1.0)

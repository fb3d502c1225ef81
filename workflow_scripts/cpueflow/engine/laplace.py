"""The Laplace approximation of one component, and its analytic gradient.

J(x, θ) is the joint loss of the effects x = (β, u). The objective is J + ½ log det H_uu at the mode in u. β is found
with u in the same Newton steps, the gradient of the log determinant in β being added to J as a linear tilt.
docs/engine.md has the equations.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpueflow.engine import rows
from cpueflow.engine.cpu import newton
from cpueflow.engine.gpu import batch
from cpueflow.engine.hessian import Hessian
from cpueflow.engine.joint import Joint, Mode, State, Values
from cpueflow.engine.prior import Prior
from cpueflow.engine.runtime import jax
from cpueflow.engine.search import Failure, Guess, Status
from cpueflow.model.component import DIVERGING_SHARE, Component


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
    """What the tilt lacks."""
    share: float
    """How much of that to add for the next point."""
    error: float
    """The decrease that an exact mode and tilt would still bring."""
    noise: float
    """The share of it that blurs the gradient. That of the tilt barely does."""
    objective: "Objective"
    reached: np.ndarray
    """The effects at which the search stopped."""
    found: tuple[State, Hessian] | None
    """What the search held there. A GPU keeps neither, and they are made again on the few occasions that need them."""

    @cached_property
    def state(self) -> State:
        return self.found[0] if self.found else self.objective.joint.state(self.reached, self.tilt)

    @cached_property
    def hessian(self) -> Hessian:
        return self.found[1] if self.found else self.objective.joint.hessian(self.state.derivatives.second)

    @property
    def guess(self) -> Guess:
        return replace(self.near(self.tilt + self.share * self.renewal), renewed=(self.renewal, self.share))

    def near(self, tilt: np.ndarray) -> Guess:
        return Guess(self.effects, tilt, self.found[1] if self.found else None)


class Problem:
    """A component with its rows on the device."""

    def __init__(self, component: Component, standard_errors: bool = True) -> None:
        observed = component.observed
        self.component, self.system = component, observed.covariates.system
        self.standard_errors = standard_errors
        padded, y = self.system.padded, np.where(observed.used, observed.y, 1)  # 1 is valid in every likelihood
        censored = None if observed.censored is None else padded(observed.censored)
        self.rows = jax.device_put(
            rows.Rows(padded(y, 1), padded(observed.weights), padded(observed.offsets), censored)
        )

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
            return self._settled(Objective(self, theta), guess, tolerance, settle)
        except Failure as failure:
            failure.component = self.component
            raise

    def _settled(self, objective: "Objective", guess: Guess, tolerance: float, settle: bool) -> Point:
        for _ in range(20):
            try:
                point = objective.point(guess, tolerance)
            except Failure as failure:
                if failure.cause != Status.RUNAWAY or not settle:
                    raise
                point = objective.point(Guess(guess.effects, 0 * guess.tilt), tolerance)
            if not settle or point.error < 1:
                break
            guess = point.guess
        return point


class Objective:
    """The objective at one θ."""

    def __init__(self, problem: Problem, theta: np.ndarray) -> None:
        self.problem, self.theta = problem, theta
        self.component, self.system = component, system = problem.component, problem.system
        self.fixed, self.prior = component.structure.fixed, Prior(component.structure, theta[component.of_prior])
        self.constant, self._constant_slopes = self._constant()
        psi = component.dispersion.psi(theta, component.observed.dispersion)
        values = Values(
            psi=tuple(system.padded(each) if np.ndim(each) else each for each in psi),
            factors=self.prior.factors,
            ridge=component.ridge,
            anchor=component.anchor,
            kept=component.kept,
            spread=component.spread,
            constant=self.constant,
        )
        self.joint = Joint(system.maps, problem.rows, values, component.family, component.reml)

    def _constant(self) -> tuple[float, np.ndarray]:
        """The likelihood's constant, summed over the rows, and its gradient in the likelihood's parameters."""
        problem, dispersion = self.problem, self.component.dispersion
        psi = dispersion.psi(self.theta, problem.distinct_dispersion)
        value, *slopes = np.array(self.component.family.likelihood.constant(problem.distinct, psi)) * problem.counts
        return value.sum(), dispersion.gradient(slopes, problem.distinct_dispersion)

    def score(self, scores: list[np.ndarray]) -> np.ndarray:
        """The gradient in the likelihood's parameters, from that in each of ψ."""
        observed = self.component.observed
        unpadded = [each[: len(observed.y)] if each.ndim else each for each in scores]
        return self.component.dispersion.gradient(unpadded, observed.dispersion) - self._constant_slopes

    def _search(self, guess: Guess, tolerance: float) -> tuple[Mode, tuple[State, Hessian] | None]:
        joint = self.joint
        if self.system.on_device:
            return batch.find(replace(joint, maps=self.system.on_device), guess, tolerance), None
        state, hessian, step = newton.find(joint, guess, tolerance, joint.random or self.problem.standard_errors)
        diverging = joint.random and self._diverges(hessian.fixed_covariance)
        return joint.mode(state, hessian, step, guess.tilt, diverging), (state, hessian)

    def _diverges(self, covariance: np.ndarray) -> bool:
        return bool(np.vdot(covariance, self.component.ridge) >= DIVERGING_SHARE)

    def _renewal(self, mismatch: np.ndarray, mode: Mode) -> np.ndarray:
        """The change of tilt to make. At a level of all zeros the whole mismatch would overshoot, back and forth."""
        if not self._diverges(mode.fixed_covariance):
            return mismatch
        return np.linalg.solve(np.eye(len(mismatch)) + mode.skew_gram @ mode.fixed_covariance, mismatch)

    def point(self, guess: Guess, tolerance: float) -> Point:
        mode, found = self._search(guess, tolerance)
        component, kept, fixed = self.component, self.component.kept, mode.effects[self.fixed]
        value = mode.value - guess.tilt @ fixed - self.constant
        # What β would still move, beyond the Newton step, shows how far the tilt is from the true one.
        moved, left = (mode.adjoint - mode.step)[self.fixed], mode.gradient @ mode.step
        renewal = mismatch = np.zeros_like(guess.tilt)
        if self.joint.random:
            value += mode.half_log_determinant - self.prior.log_determinant / 2
            value -= component.reml * kept.sum() * np.log(2 * np.pi) / 2
            mismatch[kept] = np.linalg.solve(mode.fixed_covariance[np.ix_(kept, kept)], moved[kept])
            renewal = self._renewal(mismatch, mode)
        untilting = renewal @ moved
        value -= mode.remaining @ mode.step - left / 2 + untilting / 2

        gradient = np.r_[self.score(mode.scores), self.prior.score(mode.prior_sums)]
        if not np.isfinite(value + gradient.sum()):
            raise Failure("the likelihood or its gradient is not finite")
        distance = fixed - component.anchor
        return Point(
            theta=self.theta,
            value=value,
            gradient=gradient,
            loglik=distance @ component.ridge @ distance / 2 - value,
            effects=mode.effects - mode.step,
            tilt=guess.tilt,
            mismatch=mismatch,
            renewal=renewal,
            share=_share(renewal, guess.renewed, mode.fixed_covariance),
            error=left + untilting,
            noise=left + untilting / 100,
            objective=self,
            reached=mode.effects,
            found=found,
        )


def _share(renewal: np.ndarray, last: tuple[np.ndarray, float] | None, covariance: np.ndarray) -> float:
    """Where the data hardly hold a coefficient, whole renewals swing it back and forth for ever.

    So a renewal that undoes the last is cut to the secant's estimate of where the two balance.
    """
    if last is None or not renewal.any() or renewal @ covariance @ last[0] >= -(last[0] @ covariance @ last[0]) / 4:
        return 1.0
    change = last[0] - renewal
    return float(last[1] * (last[0] @ covariance @ change) / (change @ covariance @ change))

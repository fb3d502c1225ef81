"""Second derivatives of one problem's objective: a cheap approximation to steer by, and the real ones."""

from collections.abc import Callable

import numpy as np

from cpueflow.engine import ridge
from cpueflow.engine.laplace import Objective, Point, evaluate
from cpueflow.engine.results import Uncertainty
from cpueflow.engine.search import Guess

TIGHT = 1e-11
"""The Newton decrement at which the mode is exact enough for differences of the gradient."""
_STEP = 3e-3
"""The length of a difference, in standard errors."""
_SLIGHT = 0.01
"""A relative curvature that would change a standard error by 0.5%."""
_IDLE = 1e-3
"""A slope at which the optimiser stops, and a twentieth of the curvature that it takes for flat."""


def average_information(point: Point) -> np.ndarray:
    """The mean of the observed and expected information, as in AI-REML. It needs one solve a parameter."""
    objective, state, problem = point.objective, point.state, point.objective.problem
    k, of_prior, places = len(point.theta), problem.of_prior, problem.system.arrangement.loading_places
    loadings = of_prior.start + places[places >= 0]
    xp, joint, first = objective.xp, objective.joint, state.derivatives.first
    score, gathered = objective.score(joint.scores(state)), joint.gather(first) if loadings.size else 0

    def changes(axis: np.ndarray) -> np.ndarray:
        """Along a parameter that the rows read: of the score, of the gradient, and of the part that is a loading's."""
        near = Objective(problem, point.theta + 1e-5 * axis)
        moved = near.joint.state(state.effects, point.tilt)
        # A loading acts as a deviation does, and its pull is partly one on the prior.
        loaded = near.joint.gather(first) - gathered if loadings.size else 0 * state.effects
        return xp.concatenate([near.score(near.joint.scores(moved)) - score, moved.gradient - state.gradient, loaded])

    axes, size = np.eye(k)[np.r_[: of_prior.start, loadings]], len(state.effects)
    found = axes.T @ xp.apply_along_axis(changes, 1, axes) / 1e-5 if len(axes) else xp.zeros((k, k + 2 * size))
    halved = np.ones((k, k))
    halved[loadings] = halved[: of_prior.start, loadings] = 0.5
    of_terms, direct = objective.prior.pulls(state.effects), halved * found[:, :k]
    pulls = found[:, k : k + size] + xp.pad(of_terms, ((of_prior.start, 0), (0, 0)))
    if of_prior.start < k:
        white = xp.apply_along_axis(objective.prior.whiten, 1, of_terms + found[of_prior, k + size :])
        direct += xp.pad(white @ white.T / 2, (of_prior.start, 0))
    information = direct - pulls @ point.hessian.solve_each(pulls).T / (2 if joint.random else 1)
    return (information + information.T) / 2 + xp.diag(problem.penalties(point.theta)[2])


def measure(point: Point, rough: np.ndarray, whole: bool = True) -> tuple[np.ndarray, Uncertainty]:
    """The Hessian in θ, with β profiled out, from differences of the gradient in steps scaled by a rough Hessian.

    Only if `whole` does it allow for the curvature of the log determinant in β.
    """
    problem, k = point.objective.problem, len(point.theta)
    arrangement = problem.system.arrangement
    in_fixed, hessian = _curvature_in_fixed(point) if whole else np.zeros(0), point.hessian
    if in_fixed.any():
        entries = point.objective.joint.entries(point.state.derivatives.second)
        hessian = problem.system.factorise(entries, problem.ridge + in_fixed, problem.kept)
        if not hessian.positive:
            return np.full((k, k), np.nan), Uncertainty(np.nan * in_fixed, in_fixed, np.zeros((arrangement.size, k)))
    slopes, sensitivity, mismatches = np.zeros((k, k)), np.zeros((k, arrangement.size)), np.zeros((k, arrangement.size))
    steps = _STEP / np.sqrt(np.maximum(np.abs(np.diag(rough)), 1))
    used = np.flatnonzero(~_idle(point, rough))
    for i, step in zip(used, steps[used], strict=True):
        near = evaluate(problem, point.theta + step * np.eye(k)[i], point.near(point.tilt), TIGHT, settle=False)
        slopes[i, used] = (near.gradient - point.gradient)[used] / step
        sensitivity[i] = (near.effects - point.effects) / step
        mismatches[i, arrangement.fixed] = (near.mismatch - point.mismatch) / step
    following = hessian.solve_each(mismatches)
    slopes -= mismatches @ following.T
    return (slopes + slopes.T) / 2, Uncertainty(hessian.fixed_covariance, in_fixed, (sensitivity - following).T)


def _idle(point: Point, rough: np.ndarray) -> np.ndarray:
    """Marks the terms' parameters along which the objective is flat, as it is along all those of a collapsed field.

    At an optimum the curvature is at most twice the average information, which costs far less than a difference.
    """
    problem, suspects = point.objective.problem, (np.abs(np.diag(rough)) < 1) & (np.abs(point.gradient) < _IDLE)
    loadings = problem.system.arrangement.loading_places
    # A loading of zero can be a saddle, which only a difference shows.
    suspects[: problem.of_prior.start] = suspects[problem.of_prior.start + loadings[loadings >= 0]] = False
    return suspects & (np.abs(np.diag(average_information(point))) < _IDLE) if suspects.any() else suspects


def difference_errors(hessian: np.ndarray) -> np.ndarray:
    """The error of a one-sided difference along each parameter, whose third derivative is about twice its second."""
    return 2 * _STEP * np.sqrt(np.abs(np.diag(hessian)))


def _curvature_in_fixed(point: Point) -> np.ndarray:
    """The second derivatives of ½ log det H in β. They are usually slight, and are then taken to be zero."""
    problem, covariance = point.objective.problem, point.hessian.fixed_covariance
    if not point.objective.joint.random or problem.loss.quadratic or problem.reml or not problem.kept.any():
        return np.zeros_like(covariance)
    directions, diverging = ridge.directions(problem.weak_ridge, covariance)
    pushes = np.zeros_like(directions)
    pushes[problem.kept] = np.linalg.pinv(directions[problem.kept], rtol=0).T
    directions, pushes = directions[:, ~diverging], pushes[:, ~diverging]
    count = directions.shape[1]

    def response(mixture: np.ndarray) -> np.ndarray:
        # Only the skew is wanted, so the move of the mode to first order is enough, and no search is made.
        push = _STEP * pushes @ mixture
        moved = point.reached + point.hessian.solve(np.pad(push, (0, len(point.reached) - len(push))))
        near = evaluate(problem, point.theta, Guess(moved, point.tilt - push), np.inf, settle=False)
        return directions.T @ (near.tilt + near.mismatch - point.tilt - point.mismatch) / _STEP

    return pushes @ _from_probes(response, count) @ pushes.T if count else np.zeros_like(covariance)


def _from_probes(response: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """A symmetric matrix that is known by its products with vectors, each of which costs an evaluation.

    It is about the same along most directions, since one year's coefficient is much like another's. Lanczos's method
    finds the few that differ, and a random probe says when the rest are alike.
    """
    rng, basis, known = np.random.default_rng(0), np.zeros((count, 0)), np.zeros((count, 0))

    def outside(vector: np.ndarray) -> np.ndarray:
        return vector - basis @ (basis.T @ vector)

    following, is_random, rest = np.zeros(count), False, 0.0
    while left := count - basis.shape[1]:
        is_random = not is_random and bool(np.linalg.norm(following) < _SLIGHT)
        probe = outside(outside(rng.choice([-1.0, 1.0], count) if is_random else following))
        if (length := np.linalg.norm(probe)) < 1e-8:
            continue
        basis = np.column_stack([basis, probe / length])
        known = np.column_stack([known, response(basis[:, -1])])
        if left == count and np.linalg.norm(known) < _SLIGHT:
            return np.zeros((count, count))
        following, rest = outside(known[:, -1]), float(basis[:, -1] @ known[:, -1])
        if is_random and np.linalg.norm(following) < _SLIGHT * max(1 / np.sqrt(left), 0.1):
            break
    half = (known - basis @ (basis.T @ known) / 2) @ basis.T
    return half + half.T + rest * (np.eye(count) - basis @ basis.T)

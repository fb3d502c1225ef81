"""What the searches over θ on the host and in a GPU's batch have in common: their steps and their tests.

The same lines run in NumPy and, traced by JAX, on a GPU.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cpueflow.engine.arrays import namespace, repeat
from cpueflow.engine.curvature import TIGHT, average_information
from cpueflow.engine.laplace import Point
from cpueflow.engine.problem import Problem

GRADIENT_LIMIT = 1e-3
FLAT = 0.02
"""A curvature that gives a standard error over 7 on the log scale: the data say nothing along that direction."""
LOOSE = 1e-2
"""The Newton decrement at which a mode is exact enough far from the optimum."""
MOST_ATTEMPTS = 8
"""At one step, each shorter than the last."""
_MOST_ITERATIONS = 150
_MOST_NEAR_POLES = 25
_LEAST_CURVATURE = 1e-4
_PATIENCE = 6
"""The iterations within which the gradient must halve."""


class Progress(NamedTuple):
    theta: Any
    points: list[Point]
    hessians: Any
    """Each problem's, or None where they are to be made afresh."""
    tolerance: Any
    """Of the last searches for the mode."""
    iteration: Any = 0
    aim: Any = np.inf
    """What the gradient must fall below by the iteration that is `due`."""
    due: Any = _PATIENCE


class Course(NamedTuple):
    """Where the search goes from its present θ."""

    gradient: Any
    step: Any
    gain: Any
    """About twice the decrease that is still to come."""
    slopes: Any
    """Each problem's largest absolute gradient, in β and in the parameters that are free to follow it."""
    finished: Any


@dataclass(frozen=True, eq=False)
class Descent:
    problems: list[Problem]
    places: list[np.ndarray]
    """Where each problem's θ stands among all."""
    precise: bool
    """Whether the modes at the end must be exact enough to take differences from."""

    @cached_property
    def bounds(self) -> np.ndarray:
        bounds = np.zeros((2, len(set(np.concatenate(self.places)))))
        for problem, own in zip(self.problems, self.places, strict=True):
            bounds[:, own] = np.reshape([(p.lower, p.upper) for p in problem.parameters], (-1, 2)).T
        return bounds

    @property
    def most_iterations(self) -> int:
        return _MOST_NEAR_POLES if any(problem.has_poles for problem in self.problems) else _MOST_ITERATIONS

    def course(self, now: Progress) -> Course:
        xp, axes = namespace(now.theta), [np.eye(len(now.theta))[own] for own in self.places]
        gradient: Any = sum(point.gradient @ own for point, own in zip(now.points, axes, strict=True))
        step = self._step(
            gradient, sum(own.T @ it @ own for it, own in zip(now.hessians, axes, strict=True)), now.theta
        )
        error = sum(point.error for point in now.points)
        gain, sizes = error - gradient @ step, xp.where(self._free(gradient, now.theta), gradient, 0)
        slopes = self._slopes([sizes[own] for own in self.places], now.points)
        exact = (now.tolerance <= TIGHT) | (not self.precise and error <= 1e-8)
        return Course(gradient, step, gain, slopes, (slopes.max() < 0.8 * GRADIENT_LIMIT) & (gain < 1e-5) & exact)

    def is_overdue(self, now: Progress) -> Any:
        """Whether the Hessians have stopped making progress."""
        steepest = self._slopes([point.gradient for point in now.points], now.points).max()
        return (now.iteration >= now.due) & (steepest >= now.aim)

    def trial(self, now: Progress, course: Course, attempt: Any) -> Any:
        return namespace(now.theta).clip(now.theta + 0.3**attempt * course.step, *self.bounds)

    def _slopes(self, gradients: list[Any], points: list[Point]) -> Any:
        """β's columns are scaled to a root mean square of 1 at most, so that a covariate's units do not matter."""
        xp = namespace(gradients[0])
        in_fixed = (at.mismatch / xp.maximum(own.scale, 1) for at, own in zip(points, self.problems, strict=True))
        return xp.array([abs(xp.concatenate(both)).max(initial=0) for both in zip(gradients, in_fixed, strict=True)])

    def _free(self, gradient: Any, theta: Any) -> Any:
        """All but the parameters that press against a bound."""
        return ~(((theta <= self.bounds[0]) & (gradient > 0)) | ((theta >= self.bounds[1]) & (gradient < 0)))

    def _step(self, gradient: Any, hessian: Any, theta: Any) -> Any:
        """It leaves out the parameters that it would press against a bound, and stops at the first bound it meets."""
        xp, (lower, upper) = namespace(theta), self.bounds

        def without_blocked(last: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            step = _newton_step(gradient, hessian, free := last[1])
            return step, free & (allowed := self._free(-step, theta)), ~allowed.all()

        start = xp.zeros_like(gradient), self._free(gradient, theta), True
        step = repeat(xp, lambda last: last[2], without_blocked, start)[0]
        room = xp.where(step < 0, theta - lower, upper - theta) + 1e-12
        return step / (abs(step) / room).max(initial=1)


def _newton_step(gradient: Any, hessian: Any, free: Any) -> Any:
    """In the free parameters, cut to a length of 1 along each of the Hessian's axes."""
    xp = namespace(gradient)
    values, axes = xp.linalg.eigh(xp.where(free[:, None] & free, hessian, np.eye(len(free))))
    slopes, curvatures = xp.where(free, gradient, 0) @ axes, xp.maximum(abs(values), _LEAST_CURVATURE)
    # Creeping along a flat, curved valley gains nothing, and keeps the steep directions from settling.
    flat = curvatures < FLAT
    is_at_rest = abs(axes @ xp.where(flat, slopes, 0)).max(initial=0) < 0.7 * GRADIENT_LIMIT
    return xp.where(free, -axes @ xp.where(flat & is_at_rest, 0, xp.clip(slopes / curvatures, -1, 1)), 0)


def next_iteration(now: Progress, course: Course) -> Progress:
    """Before θ moves. The nearer the optimum, the more exact its modes must be."""
    xp, largest, gain = namespace(now.theta), course.slopes.max(), course.gain
    is_on_course = (largest < now.aim) | (gain > 1)
    return now._replace(
        tolerance=xp.where(gain > 1e-5, xp.minimum(1e-3 * gain, LOOSE), TIGHT),
        iteration=now.iteration + 1,
        aim=xp.where(is_on_course, largest / 2, now.aim),
        due=xp.where(is_on_course, now.iteration + _PATIENCE, now.due),
    )


def accepts(now: Progress, course: Course, trial: Any, new: list[Point]) -> Any:
    """Whether the objective has fallen enough, as far as inexact modes and rounding error let that be known."""
    value = sum(point.value + point.error + 1e-11 * abs(point.constant) for point in now.points)
    expected = namespace(trial).minimum(course.gradient @ (trial - now.theta), 0)
    return sum(point.value - point.error for point in new) <= value + 1e-4 * expected + 1e-11 * abs(value) + 1e-7


def is_far(now: Progress, trial: Any) -> Any:
    """Whether a step is so long that the Hessians are better made afresh than updated, as when a variance collapses."""
    return abs(trial - now.theta).max(initial=0) > 0.25


def fresh_hessians(points: list[Point]) -> list[Any]:
    return [positive(average_information(point)) for point in points]


def updated_hessians(now: Progress, new: list[Point]) -> list[Any]:
    return [_bfgs(*each) for each in zip(now.hessians, now.points, new, strict=True)]


def positive(hessian: Any) -> Any:
    xp = namespace(hessian)
    values, axes = xp.linalg.eigh(hessian)
    return axes * xp.maximum(abs(values), 1e-8) @ axes.T


def _bfgs(hessian: Any, old: Point, new: Point) -> Any:
    """With Powell's damping, which keeps it positive definite."""
    xp, moved, turned = namespace(hessian), new.theta - old.theta, new.gradient - old.gradient
    expected = hessian @ moved
    before, after = moved @ expected, moved @ turned
    turned = xp.where(after < 0.2 * before, expected + 0.8 * before / (before - after) * (turned - expected), turned)
    updated = hessian - xp.outer(expected, expected) / before + xp.outer(turned, turned) / (moved @ turned)
    is_noise = (before <= 0) | (xp.maximum(before, abs(after)) <= 10 * (old.noise + new.noise))
    return xp.where(is_noise, hessian, updated)

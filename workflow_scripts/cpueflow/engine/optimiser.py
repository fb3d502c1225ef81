"""Minimises the sum of problems' objectives over their parameters, within bounds.

Each problem keeps its own Hessian: the average information while steps are long, BFGS updates of it after, and
differences of the gradient where those stop making progress.
"""

from dataclasses import dataclass

import numpy as np

from cpueflow.engine.curvature import TIGHT, average_information, measure
from cpueflow.engine.laplace import Point, evaluate
from cpueflow.engine.problem import Problem
from cpueflow.engine.search import Failure, Guess

GRADIENT_LIMIT = 1e-3
FLAT = 0.02
"""A curvature that gives a standard error over 7 on the log scale: the data say nothing along that direction."""
_MOST_ITERATIONS = 150
_LEAST_CURVATURE = 1e-4
_PATIENCE = 6
"""The iterations within which the gradient must halve."""


@dataclass(frozen=True)
class Optimum:
    theta: np.ndarray
    points: list[Point]
    hessians: list[np.ndarray]
    max_gradient: float
    bounded: np.ndarray
    steepest: int
    """The problem that is furthest from its optimum."""


def _free(gradient: np.ndarray, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """All but the parameters that press against a bound."""
    return ~(((theta <= lower) & (gradient > 0)) | ((theta >= upper) & (gradient < 0)))


def minimise(
    problems: list[Problem],
    places: list[np.ndarray],
    theta: np.ndarray,
    guesses: list[Guess],
    precise: bool,
    hessians: list[np.ndarray] | None = None,
) -> Optimum:
    """With `precise`, the modes at the end are exact enough to take differences from."""
    size = len(theta)
    lower, upper = np.zeros((2, size))
    for problem, own in zip(problems, places, strict=True):
        lower[own], upper[own] = np.reshape([(p.lower, p.upper) for p in problem.parameters], (-1, 2)).T
    theta, hessians = np.clip(theta, lower, upper), hessians and [_positive(each) for each in hessians]

    def each_at(theta: np.ndarray, guesses: list[Guess], tolerance: float) -> list[Point]:
        parts = zip(problems, places, guesses, strict=True)
        return [evaluate(problem, theta[own], guess, tolerance, needs_hessian=precise) for problem, own, guess in parts]

    tolerance = 1e-2 if size else TIGHT
    points, stalls, aim, due = each_at(theta, guesses, tolerance), 0, np.inf, _PATIENCE
    measured: list[float] = []
    most = int(min(_MOST_ITERATIONS, *(problem.most_iterations for problem in problems)))
    for iteration in range(most + 1):
        if hessians and iteration >= due and max(map(_steepest, points)) >= aim:
            points, aim = each_at(theta, [point.guess for point in points], TIGHT), np.inf
            hessians = [_positive(measure(*each, whole=False)[0]) for each in zip(points, hessians, strict=True)]
            measured.append(sum(point.value for point in points))
        hessians = hessians or [_positive(average_information(point)) for point in points]
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        for point, own_hessian, own in zip(points, hessians, places, strict=True):
            gradient[own] += point.gradient
            hessian[np.ix_(own, own)] += own_hessian
        step = _step(gradient, hessian, theta, lower, upper)
        gain = -gradient @ step + sum(point.error for point in points)
        sizes = np.where(_free(gradient, theta, lower, upper), np.abs(gradient), 0)
        slopes = [max(sizes[own].max(initial=0), _largest_in_fixed(at)) for own, at in zip(places, points, strict=True)]
        largest = float(np.max(slopes))
        exact = tolerance <= TIGHT or not (precise or sum(point.error for point in points) > 1e-8)
        finished = largest < 0.8 * GRADIENT_LIMIT and gain < 1e-5 and exact
        circles = len(measured) > 3 and min(measured[-3:]) > min(measured[:-3]) - 1e-6
        if finished or circles or stalls == 3 or iteration == most:
            break
        if largest < aim or gain > 1:
            aim, due = largest / 2, iteration + _PATIENCE

        tolerance = min(1e-3 * gain, 1e-2) if gain > 1e-6 else TIGHT
        value = sum(point.value + point.error + 1e-11 * abs(point.objective.constant) for point in points)
        for length in 0.3 ** np.arange(8):
            trial = np.clip(theta + length * step, lower, upper)
            try:
                new = each_at(trial, [point.guess for point in points], tolerance)
            except Failure:
                continue
            allowed = value + 1e-4 * min(gradient @ (trial - theta), 0) + 1e-11 * abs(value) + 1e-7
            if sum(point.value - point.error for point in new) <= allowed:
                break
        else:
            stalls, due = stalls + 1, iteration
            hessians = None if gain > 1 else hessians
            continue
        far = np.abs(trial - theta).max(initial=0) > 0.25 and gain > 1
        hessians = None if far else [_bfgs(*each) for each in zip(hessians, points, new, strict=True)]
        theta, points = trial, new
    assert hessians is not None
    return Optimum(theta, points, hessians, largest, (theta <= lower) | (theta >= upper), int(np.argmax(slopes)))


def _steepest(point: Point) -> float:
    return max(np.abs(point.gradient).max(initial=0), _largest_in_fixed(point))


def _largest_in_fixed(point: Point) -> float:
    """With each column scaled to a root mean square of 1 at most, so that a covariate's units do not matter."""
    scale = np.maximum(point.objective.problem.scale, 1)
    return float(np.abs(point.mismatch / scale).max(initial=0))


def _positive(hessian: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(hessian)
    return axes * np.maximum(np.abs(values), 1e-8) @ axes.T


def _step(
    gradient: np.ndarray, hessian: np.ndarray, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Newton's step, cut to a length of 1 along each of the Hessian's axes. It stops at the first bound it meets."""
    free = _free(gradient, theta, lower, upper)
    while True:
        values, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
        step = np.zeros(len(theta))
        slopes, curvatures = gradient[free] @ axes, np.maximum(np.abs(values), _LEAST_CURVATURE)
        # Creeping along a flat, curved valley gains nothing, and keeps the steep directions from settling.
        flat = curvatures < FLAT
        if np.abs(axes[:, flat] @ slopes[flat]).max(initial=0) < 0.7 * GRADIENT_LIMIT:
            slopes[flat] = 0
        step[free] = -axes @ np.clip(slopes / curvatures, -1, 1)
        if (allowed := _free(-step, theta, lower, upper))[free].all():
            break
        free &= allowed
    room = np.where(step < 0, theta - lower, upper - theta) + 1e-12
    return step / max(1, (np.abs(step) / room).max(initial=0))


def _bfgs(hessian: np.ndarray, old: Point, new: Point) -> np.ndarray:
    """With Powell's damping, which keeps it positive definite."""
    moved, turned = new.theta - old.theta, new.gradient - old.gradient
    expected = hessian @ moved
    before, after = moved @ expected, moved @ turned
    if before <= 0 or max(before, abs(after)) <= 10 * (old.noise + new.noise):  # noise would rule the update
        return hessian
    if after < 0.2 * before:
        turned = expected + 0.8 * before / (before - after) * (turned - expected)
    return hessian - np.outer(expected, expected) / before + np.outer(turned, turned) / (moved @ turned)

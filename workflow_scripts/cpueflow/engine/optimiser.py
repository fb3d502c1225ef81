"""Minimises the sum of problems' objectives over their parameters, within bounds.

Each problem keeps its own Hessian: the average information while steps are long, BFGS updates of it after, and
differences of the gradient where those stop making progress.
"""

from dataclasses import dataclass

import numpy as np

from cpueflow.engine import descent
from cpueflow.engine.curvature import TIGHT, measure
from cpueflow.engine.descent import Descent, Progress
from cpueflow.engine.laplace import Point, evaluate
from cpueflow.engine.search import Failure, Guess


@dataclass(frozen=True)
class Optimum:
    theta: np.ndarray
    points: list[Point]
    hessians: list[np.ndarray]
    max_gradient: float
    bounded: np.ndarray
    steepest: int
    """The problem that is furthest from its optimum."""


def minimise(rules: Descent, theta: np.ndarray, guesses: list[Guess], hessians: list[np.ndarray] | None) -> Optimum:
    """In a GPU's batch, the device goes as far as it can first. Whether that is the optimum is decided here."""

    def each_at(theta: np.ndarray, guesses: list[Guess], tolerance: float) -> list[Point]:
        parts = zip(rules.problems, rules.places, guesses, strict=True)
        return [evaluate(it, theta[own], guess, tolerance, needs_hessian=rules.precise) for it, own, guess in parts]

    theta, hessians = np.clip(theta, *rules.bounds), hessians and [descent.positive(each) for each in hessians]
    if not (now := _on_device(rules, theta, guesses, hessians)):
        tolerance = descent.LOOSE if len(theta) else TIGHT
        now = Progress(theta, each_at(theta, guesses, tolerance), hessians, tolerance)
    stalls, measured = 0, list[float]()
    while True:
        if now.hessians and rules.is_overdue(now):
            points = each_at(now.theta, [point.guess for point in now.points], TIGHT)
            hessians = [measure(*each, whole=False)[0] for each in zip(points, now.hessians, strict=True)]
            now = now._replace(points=points, hessians=list(map(descent.positive, hessians)), aim=np.inf)
            measured.append(sum(point.value for point in points))
        now = now._replace(hessians=now.hessians or descent.fresh_hessians(now.points))
        course = rules.course(now)
        circles = len(measured) > 3 and min(measured[-3:]) > min(measured[:-3]) - 1e-6
        at_pole = any(it.has_poles and not at.is_settled for it, at in zip(rules.problems, now.points, strict=True))
        if course.finished or circles or at_pole or stalls == 3 or now.iteration == rules.most_iterations:
            break
        now = descent.next_iteration(now, course)
        for attempt in range(descent.MOST_ATTEMPTS):
            trial = rules.trial(now, course, attempt)
            try:
                new = each_at(trial, [point.guess for point in now.points], now.tolerance)
            except Failure:
                continue
            if descent.accepts(now, course, trial, new):
                hessians = None if descent.is_far(now, trial) else descent.updated_hessians(now, new)
                now = now._replace(theta=trial, points=new, hessians=hessians)
                break
        else:
            stalls += 1
            now = now._replace(hessians=None if course.gain > 1 else now.hessians, due=now.iteration)
    bounded, slopes = (now.theta <= rules.bounds[0]) | (now.theta >= rules.bounds[1]), course.slopes
    return Optimum(now.theta, now.points, now.hessians, float(slopes.max()), bounded, int(slopes.argmax()))


def _on_device(
    rules: Descent, theta: np.ndarray, guesses: list[Guess], hessians: list[np.ndarray] | None
) -> Progress | None:
    if not len(theta) or not all(problem.system.on_device for problem in rules.problems):
        return None
    from cpueflow.engine.batch_optimiser import descend

    return descend(rules, theta, guesses, hessians)

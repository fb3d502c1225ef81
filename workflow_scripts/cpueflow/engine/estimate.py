"""Takes components to their optimum, and says whether they reached one."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from cpueflow.engine import device
from cpueflow.engine.curvature import blur, measure
from cpueflow.engine.laplace import Point, Problem
from cpueflow.engine.optimiser import FLAT, GRADIENT_LIMIT, minimise
from cpueflow.engine.parameters import joint_places
from cpueflow.engine.runtime import running
from cpueflow.engine.search import Failure, Guess
from cpueflow.model.component import Component
from cpueflow.model.families.zeros import Hurdle
from cpueflow.model.solution import Estimate, Solution, Start, Uncertainty
from cpueflow.model.terms.through_time import AR1


def estimate(components: list[Component], starts: list[Start], standard_errors: bool) -> Estimate:
    """Components that share no parameter are fitted one after the other."""
    if len(components) > 1 and not all(any(each.shared for each in own.parameters) for own in components):
        first, second = (estimate([c], [s], standard_errors) for c, s in zip(components, starts, strict=True))
        measured = first.covariance is not None and second.covariance is not None
        return Estimate(
            first.solutions + second.solutions,
            float(np.maximum(first.max_gradient, second.max_gradient)),
            _in_part(0, first.reason) or _in_part(1, second.reason),
            block_diag(first.covariance, second.covariance) if measured else None,
            np.r_[first.flat, second.flat],
        )
    try:
        with running(device.choose()), np.errstate(all="ignore"):
            return _together(components, starts, standard_errors)
    except (Failure, np.linalg.LinAlgError) as failure:
        reason = f"The fit failed: {failure}."
        culprits = [k for k, each in enumerate(components) if each is getattr(failure, "component", None)]
        return Estimate.failure(components, _in_part(culprits[0], reason) if culprits and components[1:] else reason)


def _in_part(number: int, reason: str | None) -> Any:
    return reason and f"In part {number + 1} ({Hurdle.part_names[number]}), {reason[0].lower()}{reason[1:]}"


def _together(components: list[Component], starts: list[Start], standard_errors: bool) -> Estimate:
    steering = [start.steering for start in starts if start.steering is not None]
    problems = [Problem(component, standard_errors) for component in components]
    optimum = minimise(
        problems,
        [start.theta for start in starts],
        [Guess(start.effects, start.tilt) for start in starts],
        steering if len(steering) == len(starts) else None,
    )
    thetas = [_restart(point) for point in optimum.points]
    if any((theta != point.theta).any() for theta, point in zip(thetas, optimum.points, strict=True)):
        optimum = minimise(problems, thetas, [point.guess for point in optimum.points])
    reasons = [
        each.family.likelihood.fault(each.dispersion.psi(at.theta))
        for each, at in zip(components, optimum.points, strict=True)
    ]
    if not (any(reasons) or optimum.max_gradient < GRADIENT_LIMIT):
        reasons[optimum.steepest] = (
            f"The largest absolute gradient is {optimum.max_gradient:.2g}, above the limit of {GRADIENT_LIMIT}."
        )
    reason = _in_part(0, reasons[0]) or _in_part(1, reasons[1]) if len(reasons) > 1 else reasons[0]
    results = list(zip(components, optimum.points, optimum.hessians, strict=True))
    if reason or not standard_errors:
        solutions = [Solution(c, at.effects, at.theta, at.loglik, at.guess.tilt, rough) for c, at, rough in results]
        return Estimate(solutions, optimum.max_gradient, reason)

    places = joint_places([component.parameters for component in components])
    curvatures = [measure(point, rough) for _, point, rough in results]
    hessian = np.zeros((len(optimum.bounded),) * 2)
    for own, curvature in zip(places, curvatures, strict=True):
        hessian[np.ix_(own, own)] += curvature.hessian
    covariance, flat, positive = _invert(hessian, ~optimum.bounded)
    solutions = []
    for (component, point, rough), own, curvature in zip(results, places, curvatures, strict=True):
        uncertainty = Uncertainty(
            curvature.fixed_covariance, curvature.in_fixed, curvature.sensitivity, covariance[np.ix_(own, own)]
        )
        best = curvature.hessian if positive and not flat[own].any() else rough
        solutions.append(
            Solution(component, point.effects, point.theta, point.loglik, point.guess.tilt, best, uncertainty)
        )
    reason = None if positive else "The Hessian is not positive definite: the fit stopped at a saddle point."
    return Estimate(solutions, optimum.max_gradient, reason, covariance, flat)


def _restart(point: Point) -> np.ndarray:
    """The parameters to search on from, where a collapsed deviation may have stopped the search short."""
    component, theta = point.objective.component, point.theta.copy()
    places = {parameter.key: place for place, parameter in enumerate(component.parameters)}
    for place, each in enumerate(component.parameters):
        # Its gradient shrinks as its square, so one that should grow may seem to be at rest, as after a resample.
        if each.has_collapsed(theta[place]):
            is_held_back = point.gradient[place] * np.exp(2 * (each.slight - theta[place])) < -FLAT
            theta[place] = each.slight if is_held_back else theta[place]
    for part, term, _ in component.structure.terms:
        # Its ρ means nothing. If that drifts near ±1, rounding error swamps the gradient.
        if isinstance(term.across, AR1) and abs(theta[rho := places[part, term.across.name]]) >= 1.5:
            deviation = places[part, term.deviations[0]]
            theta[rho] *= not component.parameters[deviation].has_collapsed(theta[deviation])
    return theta


def _invert(hessian: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The covariance with flat directions held still, the parameters on them, and whether the rest curve upwards."""
    covariance, flat = np.zeros_like(hessian), ~free
    if not np.isfinite(hessian).all():
        return np.nan * covariance, flat, False
    values, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
    least = np.maximum(FLAT, blur(hessian)[free] @ axes**2)
    steep = values > least
    covariance[np.ix_(free, free)] = axes[:, steep] / values[steep] @ axes[:, steep].T
    flat[free] = (axes[:, ~steep] ** 2).sum(1) > 0.05
    return covariance, flat, bool((values > -least).all())

"""Takes components to their optimum, and says whether they reached one."""

import numpy as np
from scipy.linalg import block_diag

from cpueflow.model import device
from cpueflow.model.component import Component
from cpueflow.model.engine.curvature import measure
from cpueflow.model.engine.laplace import Failure, Guess, Point, Problem
from cpueflow.model.engine.optimiser import GRADIENT_LIMIT, minimise
from cpueflow.model.engine.runtime import running
from cpueflow.model.parameters import ANISOTROPY, joint_places
from cpueflow.model.part import Part, Uncertainty
from cpueflow.model.solving import Estimate, Start

_FLAT = 0.02
"""A curvature that gives a standard error over 7 on the log scale: the data say nothing along that direction."""


def estimate(components: list[Component], starts: list[Start], standard_errors: bool) -> Estimate:
    if len(components) > 1 and ANISOTROPY[0] not in components[0].names:
        first, second = (estimate([c], [s], standard_errors) for c, s in zip(components, starts, strict=True))
        measured = first.covariance is not None and second.covariance is not None
        return Estimate(
            first.parts + second.parts,
            float(np.maximum(first.max_gradient, second.max_gradient)),
            first.reason or second.reason,
            block_diag(first.covariance, second.covariance) if measured else None,
            np.r_[first.flat, second.flat],
        )
    try:
        with running(device.choose()), np.errstate(all="ignore"):
            return _together(components, starts, standard_errors)
    except (Failure, np.linalg.LinAlgError) as failure:
        return Estimate.failure(components, f"The fit failed: {failure}.")


def _together(components: list[Component], starts: list[Start], standard_errors: bool) -> Estimate:
    steering = [start.steering for start in starts if start.steering is not None]
    problems = [Problem(component, standard_errors) for component in components]
    optimum = minimise(
        problems,
        [start.theta for start in starts],
        [Guess(start.effects, start.tilt) for start in starts],
        steering if len(steering) == len(starts) else None,
    )
    if any(_has_idle_correlation(point) for point in optimum.points):
        thetas = [
            np.where((np.array(c.names) == "rho") & _has_idle_correlation(point), 0, point.theta)
            for c, point in zip(components, optimum.points, strict=True)
        ]
        optimum = minimise(problems, thetas, [point.guess for point in optimum.points])
    reason = None
    if not optimum.max_gradient < GRADIENT_LIMIT:
        reason = f"The largest absolute gradient is {optimum.max_gradient:.2g}, above the limit of {GRADIENT_LIMIT}."
    results = list(zip(components, optimum.points, optimum.hessians, strict=True))
    for component, point, _ in results:
        reason = component.likelihood.fault(point.surface.psi) or reason
    if reason or not standard_errors:
        parts = [Part(c, at.effects, at.theta, at.loglik, at.guess.tilt, rough) for c, at, rough in results]
        return Estimate(parts, optimum.max_gradient, reason)

    places = joint_places([component.names for component in components])
    curvatures = [measure(point, rough) for _, point, rough in results]
    hessian = np.zeros((len(optimum.bounded),) * 2)
    for own, curvature in zip(places, curvatures, strict=True):
        hessian[np.ix_(own, own)] += curvature.hessian
    covariance, flat, positive = _invert(hessian, ~optimum.bounded)
    parts = []
    for (component, point, rough), own, curvature in zip(results, places, curvatures, strict=True):
        uncertainty = Uncertainty(
            curvature.fixed_covariance, curvature.in_fixed, curvature.sensitivity, covariance[np.ix_(own, own)]
        )
        best = curvature.hessian if positive and not flat[own].any() else rough
        parts.append(Part(component, point.effects, point.theta, point.loglik, point.guess.tilt, best, uncertainty))
    reason = None if positive else "The Hessian is not positive definite: the fit stopped at a saddle point."
    return Estimate(parts, optimum.max_gradient, reason, covariance, flat)


def _has_idle_correlation(point: Point) -> bool:
    """Once the yearly fields collapse, ρ means nothing. If it drifts near ±1, rounding error swamps the gradient."""
    component, theta = point.surface.component, point.surface.prior.theta
    if abs(theta.get("rho", 0)) < 1.5:
        return False
    return theta["sigma_E"] < component.parameters[component.names.index("sigma_E")].lower + 1


def _invert(hessian: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The covariance with flat directions held still, the parameters on them, and whether the rest curve upwards."""
    covariance, flat = np.zeros_like(hessian), ~free
    if not np.isfinite(hessian).all():
        return np.nan * covariance, flat, False
    values, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
    steep = values > _FLAT
    covariance[np.ix_(free, free)] = axes[:, steep] / values[steep] @ axes[:, steep].T
    flat[free] = (axes[:, ~steep] ** 2).sum(1) > 0.05
    return covariance, flat, bool((values > -_FLAT).all())

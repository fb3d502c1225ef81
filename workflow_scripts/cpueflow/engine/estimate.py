"""Takes problems to their optimum, and says whether they reached one."""

from dataclasses import replace

import numpy as np

from cpueflow.engine import device, shares
from cpueflow.engine.curvature import difference_errors, measure
from cpueflow.engine.descent import FLAT, GRADIENT_LIMIT, Descent
from cpueflow.engine.laplace import Point
from cpueflow.engine.optimiser import minimise
from cpueflow.engine.problem import Problem
from cpueflow.engine.results import Estimate, Position
from cpueflow.engine.search import Failure, Guess


def estimate(
    problems: list[Problem], starts: list[Position], places: list[np.ndarray], standard_errors: bool
) -> Estimate[Position]:
    """`places` says where each problem's θ stands among all."""
    split = [shares.split(*each) for each in zip(problems, starts, strict=True)]
    every = [each for some in split for each in some]
    of_shares = [own[share.theta] for some, own in zip(split, places, strict=True) for share, _ in some]
    found = _by_group([share.problem for share, _ in every], [start for _, start in every], of_shares, standard_errors)
    ends, solutions = iter(found.solutions), []
    for some, start, own in zip(split, starts, places, strict=True):
        covariance = None if found.covariance is None else found.covariance[np.ix_(own, own)]
        solutions.append(shares.joined(start, [(share, next(ends)) for share, _ in some], covariance))
    return replace(found, solutions=solutions)


def _by_group(
    problems: list[Problem], starts: list[Position], places: list[np.ndarray], standard_errors: bool
) -> Estimate[Position]:
    """Problems that share no parameter are fitted one after another."""
    size, solutions, results = len(set(np.concatenate(places))), list(starts), []
    covariance, flat = np.zeros((size, size)), np.zeros(size, dtype=bool)
    for group in _linked(places):
        used = np.unique(np.concatenate([places[k] for k in group]))
        own, origins = [problems[k] for k in group], [starts[k] for k in group]
        try:
            with device.running(), np.errstate(all="ignore"):
                found = _together(own, origins, [np.searchsorted(used, places[k]) for k in group], standard_errors)
        except (Failure, np.linalg.LinAlgError) as failure:
            reason = _placed(f"The fit failed: {failure}.", getattr(failure, "where", ""))
            found = Estimate([each.failed() for each in origins], np.nan, reason, None, flat[used])
        covariance[np.ix_(used, used)], flat[used] = found.covariance, found.flat
        for k, solution in zip(group, found.solutions, strict=True):
            solutions[k] = solution
        results.append(found)
    return Estimate(
        solutions,
        float(np.max([each.max_gradient for each in results])),
        next((each.reason for each in results if each.reason), None),
        covariance if all(each.covariance is not None for each in results) else None,
        flat,
    )


def _linked(places: list[np.ndarray]) -> list[list[int]]:
    """The groups of problems that shared parameters join."""
    groups: list[list[int]] = []
    for k, own in enumerate(places):
        joined = [group for group in groups if any(np.isin(own, places[j]).any() for j in group)]
        groups = [group for group in groups if group not in joined]
        groups.append(sorted([k, *(j for group in joined for j in group)]))
    return groups


def _placed(reason: str, where: str) -> str:
    return f"In {where}, {reason[0].lower()}{reason[1:]}" if where else reason


def _together(
    problems: list[Problem], starts: list[Position], places: list[np.ndarray], standard_errors: bool
) -> Estimate[Position]:
    steering = [start.steering for start in starts if start.steering is not None]
    theta = np.zeros(len(set(np.concatenate(places))))
    for start, own in zip(starts, places, strict=True):
        theta[own] = start.theta
    guesses = [Guess(start.effects, start.tilt * own.has_tilt) for start, own in zip(starts, problems, strict=True)]
    hessians = steering if len(steering) == len(starts) else None
    optimum = minimise(rules := Descent(problems, places, standard_errors), theta, guesses, hessians)
    if ((theta := _restart(optimum.points, places, optimum.theta)) != optimum.theta).any():
        optimum = minimise(rules, theta, [point.guess for point in optimum.points], None)
    reasons = [each.fault(point.theta) for each, point in zip(problems, optimum.points, strict=True)]
    if not (any(reasons) or optimum.max_gradient < GRADIENT_LIMIT):
        reasons[optimum.steepest] = (
            f"The largest absolute gradient is {optimum.max_gradient:.2g}, above the limit of {GRADIENT_LIMIT}."
        )
    reason = next((_placed(text, each.name) for text, each in zip(reasons, problems, strict=True) if text), None)
    ends = list(zip(optimum.points, optimum.hessians, strict=True))
    solutions = [Position(at.effects, at.theta, at.guess.tilt, rough, at.loglik) for at, rough in ends]
    if reason or not standard_errors:
        return Estimate(solutions, optimum.max_gradient, reason, None, np.zeros(len(theta), dtype=bool))

    measured, hessian = [measure(*each) for each in ends], np.zeros((len(theta),) * 2)
    for own, (own_hessian, _) in zip(places, measured, strict=True):
        hessian[np.ix_(own, own)] += own_hessian
    covariance, flat, positive = _invert(hessian, ~optimum.bounded)
    for k, (own, (own_hessian, uncertainty)) in enumerate(zip(places, measured, strict=True)):
        uncertainty = replace(uncertainty, theta_covariance=covariance[np.ix_(own, own)])
        best = own_hessian if positive and not flat[own].any() else solutions[k].steering
        solutions[k] = replace(solutions[k], steering=best, uncertainty=uncertainty)
    if not positive:
        where = problems[0].name if len(problems) == 1 else ""
        reason = _placed("The Hessian is not positive definite: the fit stopped at a saddle point.", where)
    return Estimate(solutions, optimum.max_gradient, reason, covariance, flat)


def _restart(points: list[Point], places: list[np.ndarray], theta: np.ndarray) -> np.ndarray:
    """The parameters to search on from, where a collapsed deviation may have stopped the search short."""
    theta, correlations = theta.copy(), dict[int, bool]()
    for point, own in zip(points, places, strict=True):
        problem = point.objective.problem
        for place, each, slope in zip(own, problem.parameters, point.gradient, strict=True):
            # The gradient shrinks as the deviation's square, so one that should grow may seem to be at rest.
            if each.has_collapsed(theta[place]) and slope * np.exp(2 * (each.slight - theta[place])) < -GRADIENT_LIMIT:
                theta[place] = each.slight
        by_key = {each.key: place for each, place in zip(problem.parameters, own, strict=True)}
        for part, term, _ in problem.system.arrangement.terms:
            collapsed = any(each.has_collapsed(theta[by_key[each.key_in(part)]]) for each in term.parameters)
            for place in (by_key[each.key_in(part)] for each in term.across.parameters):
                correlations[place] = correlations.get(place, True) and collapsed
    # The correlation of collapsed terms means nothing. If it drifts near ±1, rounding error swamps the gradient.
    theta[[place for place, is_idle in correlations.items() if is_idle and abs(theta[place]) >= 1.5]] = 0
    return theta


def _invert(hessian: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The covariance with flat directions held still, the parameters on them, and whether the rest curve upwards."""
    covariance, flat = np.zeros_like(hessian), ~free
    if not np.isfinite(hessian).all():
        return np.nan * covariance, flat, False
    values, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
    least = np.maximum(FLAT, difference_errors(hessian)[free] @ axes**2)
    steep = values > least
    covariance[np.ix_(free, free)] = axes[:, steep] / values[steep] @ axes[:, steep].T
    flat[free] = (axes[:, ~steep] ** 2).sum(1) > 0.05
    return covariance, flat, bool((values > -least).all())

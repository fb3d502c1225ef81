"""Hands a model's components to the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpueflow.core.importing import without_collection
from cpueflow.engine.parameters import joint_places
from cpueflow.engine.results import Estimate, Position
from cpueflow.model import levels_without_zeros
from cpueflow.model.component import Component
from cpueflow.model.families.zeros import Hurdle
from cpueflow.model.priors import given_for, of_part, unconstrained
from cpueflow.model.solution import Solution
from cpueflow.model.starts import start_of

_SAME_LOGLIK = 0.05


def solve(
    components: list[Component],
    earlier: Sequence[Solution],
    standard_errors: bool,
    values: Mapping[str, Any] | None = None,
) -> Estimate[Solution]:
    """`earlier` holds the solutions of a model to start from, and `values` the starts of parameters by name."""
    if not all(support.n for component in components for support in component.supports):
        return failure(components, "There is no row with a positive catch and a positive weight.")
    usable = [solution for solution in earlier if np.isfinite(solution.loglik)]
    starts = [at_values(start_of(each, usable), each, values, k) for k, each in enumerate(components)]
    found = solve_from(components, starts, standard_errors)
    if found.reason and any(each.may_be_singular for each in components):
        return _past_singularities(components, starts, standard_errors)
    if found.reason and (moved := levels_without_zeros.anchored(components[0])):
        again = solve_from([moved], [start_of(moved, [])], standard_errors)
        if not (again.reason or again.solutions[0].loglik < found.solutions[0].loglik - _SAME_LOGLIK):
            return again
    return found


def _past_singularities(
    components: list[Component], starts: list[Position], standard_errors: bool
) -> Estimate[Solution]:
    """Where one mode of the effects gives way to another, the usual Laplace approximation has a pole, which draws the
    search. With the expected information it has none. That fit stands unless the usual one has a maximum near it.
    """
    steady = solve_from([each.by_information() for each in components], starts, standard_errors)
    if steady.reason:
        return steady
    usual = solve_from(components, list(steady.solutions), standard_errors)
    return steady if usual.reason else usual


def solve_from(components: list[Component], starts: list[Position], standard_errors: bool) -> Estimate[Solution]:
    with without_collection():
        from cpueflow.engine.estimate import estimate

    names = [f"part {k} ({name})" for k, name in enumerate(Hurdle.part_names, 1)] if len(components) > 1 else [""]
    problems = [component.problem(name) for component, name in zip(components, names, strict=True)]
    found = estimate(problems, starts, joint_places([each.parameters for each in components]), standard_errors)
    solutions = [Solution(**vars(at), component=own) for at, own in zip(found.solutions, components, strict=True)]
    return Estimate(solutions, found.max_gradient, found.reason, found.covariance, found.flat)


def failure(components: list[Component], reason: str) -> Estimate[Solution]:
    solutions = [Solution(**vars(start_of(each, []).failed()), component=each) for each in components]
    return Estimate(solutions, np.nan, reason, None, np.zeros(0, dtype=bool))


def at_values(start: Position, component: Component, values: Mapping[str, Any] | None, first_part: int) -> Position:
    if not values:
        return start
    theta = start.theta.copy()
    for place, each in enumerate(component.parameters):
        value = given_for(each, of_part(values, first_part + each.part))
        if value is not None and not each.is_held:
            theta[place] = unconstrained(each, np.clip(value, each.natural(each.lower), each.natural(each.upper)))
    return replace(start, theta=theta)

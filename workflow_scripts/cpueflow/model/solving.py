"""Chooses where each component's fit starts, and hands the components to the engine."""

from collections.abc import Sequence

import numpy as np

from cpueflow.core.importing import without_collection
from cpueflow.model.component import Component
from cpueflow.model.solution import Estimate, Solution, Start


def solve(components: list[Component], earlier: Sequence[Solution], standard_errors: bool) -> Estimate:
    """`earlier` holds the solutions of a model to start from."""
    with without_collection():
        from cpueflow.engine.estimate import estimate

    if not all(support.n for component in components for support in component.supports):
        return Estimate.failure(components, "There is no row with a positive catch and a positive weight.")
    usable = [solution for solution in earlier if np.isfinite(solution.loglik)]
    return estimate(components, [_start(component, usable) for component in components], standard_errors)


def _start(component: Component, earlier: list[Solution]) -> Start:
    structure, parameters = component.structure, component.parameters
    theta, effects = np.array([parameter.start for parameter in parameters]), np.zeros(structure.size)
    effects[structure.fixed] = component.anchor
    for old in (solution for solution in earlier if solution.component.family == component.family):
        if component.supports[0].parent and old.effects.shape == effects.shape and old.theta.shape == theta.shape:
            return Start(old.theta, old.effects, old.tilt, old.steering)
        # A variance that collapsed in the other model would stay collapsed, since its gradient vanishes there.
        known = {each.key: value for each, value in zip(old.component.parameters, old.theta, strict=True)}
        theta = np.clip([known.get(each.key, each.start) for each in parameters], theta - 1.5, theta + 1.5)
    return Start(theta, effects, np.zeros(structure.fixed.stop))

"""Where a component's fit starts: at its defaults, or as near to an earlier fit as the two models allow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpueflow.engine.results import Position
from cpueflow.model.component import Component
from cpueflow.model.solution import Solution
from cpueflow.model.terms.latent import Latent

_FURTHEST = 1.5
"""How far from its default a parameter may start, where it is taken from a model with other terms."""


def start_of(component: Component, earlier: Sequence[Solution]) -> Position:
    structure = component.structure
    theta, effects = np.array([each.start for each in component.parameters]), np.zeros(structure.size)
    effects[structure.fixed] = component.anchor
    start = Position(effects, theta, np.zeros(structure.fixed.stop))
    old = next((solution for solution in earlier if solution.component.family == component.family), None)
    return _near(old, component, start) if old else start


def _near(old: Solution, component: Component, start: Position) -> Position:
    """With the same terms, the old curvature in θ steers the search. It grows in step with the rows."""
    if component.supports[0].parent and (old.effects.shape, old.theta.shape) == (
        start.effects.shape,
        start.theta.shape,
    ):
        return old
    known = {each.key: value for each, value in zip(old.component.parameters, old.theta, strict=True)}
    if has_same_rows := _has_same_rows(component, old.component):
        start = replace(start, effects=_effects_like(component, old))
    if list(known) != [each.key for each in component.parameters]:
        # A variance that collapsed beside other terms may be needed beside these.
        wanted = [known.get(each.key, each.start) for each in component.parameters]
        return replace(start, theta=np.clip(wanted, start.theta - _FURTHEST, start.theta + _FURTHEST))
    if not np.array_equal(theta := _revived(old), old.theta):
        return replace(start, theta=theta)
    steering = np.asarray(old.steering) * component.supports[0].n / old.component.supports[0].n
    return Position(start.effects, theta, old.tilt if has_same_rows else start.tilt, steering)


def _revived(old: Solution) -> np.ndarray:
    """The old θ, with the defaults for the ranges and correlations that only vanished terms have.

    A term vanishes with its deviation, or with a range far too short for the mesh. The engine raises a collapsed
    deviation that should grow, but it looks at one range only. So a field whose range is unknown starts afresh.
    """
    component, terms = old.component, old.component.structure.terms
    parameters = [*component.dispersion.parameters, *component.structure.parameters]
    theta = {each.key: value for each, value in zip(parameters, old.theta, strict=True)}
    keyed = [{each.key_in(part): each for each in term.parameters} for part, term, _ in terms]
    in_use = {key for own in keyed if all(theta[key] >= each.slight for key, each in own.items()) for key in own}
    for (part, term, _), own in zip(terms, keyed, strict=True):
        is_afresh = term.is_field and term.within.parameters[0].key_in(part) not in in_use
        for key, each in own.items():
            if key not in in_use and (is_afresh or not each.is_deviation):
                theta[key] = each.start - _FURTHEST if each.is_deviation else each.start
    return np.array(list(theta.values()))


def _has_same_rows(new: Component, old: Component) -> bool:
    """With the same fixed columns. Otherwise the old effects could be a far worse start than none."""

    def marks(component: Component) -> list[np.ndarray]:
        rows = component.observed
        return [rows.y, rows.offsets, component.kept, *(support.means for support in component.supports)]

    return old.rows is not None and all(map(np.array_equal, marks(new), marks(old)))


def _effects_like(component: Component, old: Solution) -> np.ndarray:
    """A term that the old model lacks starts at zero."""
    structure, effects = component.structure, np.zeros(component.structure.size)
    effects[structure.fixed] = old.effects[structure.fixed]
    known = {(part, term.label): (term, own) for part, term, own in old.component.structure.terms}
    for part, term, own in structure.terms:
        if (part, term.label) in known:
            other, places = known[part, term.label]
            effects[own] = _carried(old.effects[places], other, term)
    return effects


def _carried(effects: np.ndarray, old: Latent, new: Latent) -> np.ndarray:
    """On another mesh, each vertex takes the value of the nearest old one."""
    from scipy.spatial import KDTree

    if old.across.size == new.across.size and old.is_field and new.is_field:
        nearest = KDTree(old.within.coordinates).query(new.within.coordinates)[1]
        return effects.reshape(old.across.size, -1)[:, nearest].ravel()
    return effects if old.size == new.size else np.zeros(new.size)

"""Chooses where each part's fit starts, and hands the parts to the engine."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cpueflow.model.component import Component
from cpueflow.model.part import Part, Uncertainty


@dataclass(frozen=True)
class Start:
    theta: np.ndarray
    effects: np.ndarray
    tilt: np.ndarray
    steering: np.ndarray | None = None


@dataclass(frozen=True)
class Estimate:
    parts: list[Part]
    max_gradient: float
    reason: str | None = None
    covariance: np.ndarray | None = None
    """Of all the parts' parameters, where standard errors were asked for."""
    flat: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """The parameters that lie at a bound, or along a direction in which the likelihood is flat."""

    @classmethod
    def failure(cls, components: list[Component], reason: str) -> "Estimate":
        def empty(component: Component) -> Part:
            k, predictor = len(component.names) if component.used.any() else 0, component.predictor
            nothing = np.full(predictor.size, np.nan)
            return Part(component, nothing, np.full(k, np.nan), np.nan, nothing[predictor.fixed], np.eye(k))

        return cls([empty(component) for component in components], np.nan, reason)


def solve(components: list[Component], earlier: Sequence[Part], standard_errors: bool) -> Estimate:
    """`earlier` holds the parts of a model to start from."""
    from cpueflow.model.engine.estimate import estimate

    if not all(component.used.any() for component in components):
        return Estimate.failure(components, "There is no row with a positive catch and a positive weight.")
    inflation = components[-1].inflation
    fitted = components[-1:] if inflation else components
    usable = [part for part in earlier if np.isfinite(part.loglik) and not part.is_inflation]
    result = estimate(fitted, [_start(component, usable) for component in fitted], standard_errors)
    return replace(result, parts=[inflation_part(result.parts[0]), *result.parts]) if inflation else result


def inflation_part(count: Part) -> Part:
    """The zero part of zinb2, read from the count part's parameters."""
    component = count.component.inflation
    assert component is not None
    sensitivity = np.zeros((len(component.basis), len(count.theta)))
    sensitivity[:, count.component.zero_slice] = component.basis
    uncertainty = count.uncertainty and Uncertainty(
        np.zeros(0), np.zeros(0), sensitivity, count.uncertainty.theta_covariance
    )
    return Part(component, sensitivity @ count.theta, count.theta, 0.0, np.zeros(0), np.zeros(0), uncertainty, True)


def _start(component: Component, earlier: list[Part]) -> Start:
    predictor = component.predictor
    theta, effects = np.array([parameter.start for parameter in component.parameters]), np.zeros(predictor.size)
    effects[predictor.fixed] = component.anchor
    alike = [part for part in earlier if part.component.likelihood_name == component.likelihood_name]
    if not alike:
        return Start(theta, effects, np.zeros(predictor.fixed.stop))
    old = alike[0]
    if component.parent:
        return Start(old.theta, old.effects, old.tilt, old.steering)
    # A variance that collapsed in the other model would stay collapsed, since its gradient vanishes there.
    known = dict(zip(old.component.names, old.theta, strict=True))
    for j, parameter in enumerate(component.parameters):
        if not parameter.name.startswith("zero ") and parameter.name in known:
            theta[j] = np.clip(known[parameter.name], parameter.start - 1.5, parameter.start + 1.5)
    return Start(theta, effects, np.zeros(predictor.fixed.stop))

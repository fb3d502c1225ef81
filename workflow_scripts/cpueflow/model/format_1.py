"""Reads a fit of format 1.

It held a yearly field as ω + ε, the zero part of zinb2 among the parameters, and nothing that can be learned again
from the rows.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from cpueflow.model.assembly import Sample, learn
from cpueflow.model.component import Component
from cpueflow.model.model import Model
from cpueflow.model.solution import Estimate, Solution, Start, Uncertainty
from cpueflow.model.spec import Spec
from cpueflow.model.support import orthonormal_basis
from cpueflow.model.terms.fields import SPATIAL, SPATIOTEMPORAL


def read(spec: Spec, record: dict[str, Any], arrays: dict[str, Any], sample: Sample) -> Model | None:
    """None if the rows are not those of the fit."""
    catalogue, components = learn(spec, sample, legacy=True)
    if any(part["loglik"] is None for part in record["parts"]):
        return Model(catalogue, Estimate.failure(components, record["reason"]), sample)
    solutions = []
    for k, (component, stored) in enumerate(zip(components, record["parts"], strict=True)):
        last, effects = component.structure.predictors[-1], arrays[f"effects_{k}"]
        if last.design.columns != stored["columns"] or last.size != len(effects):
            return None
        found = {each.name: arrays[name] for each in fields(Uncertainty) if (name := f"{each.name}_{k}") in arrays}
        uncertainty = Uncertainty(**found | {"sensitivity": _apart(component, found["sensitivity"])}) if found else None
        theta, tilt, steering = (arrays[f"{name}_{k}"] for name in ("theta", "tilt", "steering"))
        solutions.append(
            Solution(component, _apart(component, effects), theta, stored["loglik"], tilt, steering, uncertainty)
        )
    estimate = Estimate(solutions, record["max_gradient"], record["reason"], arrays.get("covariance"), arrays["flat"])
    return Model(catalogue, _with_zero_part(estimate) if components[0].family.inflated else estimate, sample)


def _apart(component: Component, effects: np.ndarray) -> np.ndarray:
    """With ω taken out of each year's field."""
    places, effects = (
        {term.label: own for term, own in component.structure.predictors[-1].latent.items()},
        effects.copy(),
    )
    if SPATIAL in places and SPATIOTEMPORAL in places:
        omega, yearly = effects[places[SPATIAL]], places[SPATIOTEMPORAL]
        effects[yearly] -= np.concatenate([omega] * ((yearly.stop - yearly.start) // len(omega)))
    return effects


def _with_zero_part(estimate: Estimate) -> Estimate:
    """The zero part's coefficients move among the effects. The estimates stay, and their curvature is measured anew."""
    from cpueflow.engine.estimate import estimate as measure

    (old,) = estimate.solutions
    zero = old.component.supports[0]
    basis = orthonormal_basis(zero.gram, zero.kept, zero.n)
    moved = np.arange(1, 1 + basis.shape[1])
    theta, effects = np.delete(old.theta, moved), np.r_[basis @ old.theta[moved], old.effects]
    tilt = np.r_[np.zeros(len(basis)), old.tilt]
    new = measure([old.component], [Start(theta, effects, tilt)], estimate.covariance is not None)
    solution = replace(new.solutions[0], effects=effects, theta=theta, loglik=old.loglik)
    return replace(new, solutions=[solution], max_gradient=estimate.max_gradient, reason=estimate.reason)

"""Reads a fit of format 1.

That format held each yearly field as ω + ε, and the zero part of zinb2 among the parameters. It stored no levels or
bases, so they are learned again from the rows.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import polars as pl

from cpueflow.engine.results import Estimate, Position, Uncertainty
from cpueflow.model.assembly import Sample, learn
from cpueflow.model.component import Component
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.curves import with_merged_knots
from cpueflow.model.formula.design import Design
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.formula.variables import Spline
from cpueflow.model.model import Model
from cpueflow.model.solution import Solution
from cpueflow.model.solving import failure, solve_from
from cpueflow.model.spec import Spec
from cpueflow.model.support import orthonormal_basis
from cpueflow.model.terms.fields import SPATIAL, SPATIOTEMPORAL


def read(spec: Spec, record: dict[str, Any], arrays: dict[str, Any], sample: Sample) -> Model | None:
    """None if the rows are not those of the fit."""
    parts = zip(spec.parts, FAMILIES[spec.family].informs(sample.response), strict=True)
    designs = {part.number: _design(part.formula, sample.data, rows & (sample.weights > 0)) for part, rows in parts}
    catalogue, components = learn(spec, sample, {f"design of part {k}": each.record() for k, each in designs.items()})
    if any(part["loglik"] is None for part in record["parts"]):
        return Model(catalogue, failure(components, record["reason"]), sample)
    solutions = []
    for k, (component, stored) in enumerate(zip(components, record["parts"], strict=True)):
        last, effects = component.structure.predictors[-1], arrays[f"effects_{k}"]
        if last.design.columns != stored["columns"] or len(component.structure.places[-1]) != len(effects):
            return None
        found = {each.name: arrays[name] for each in fields(Uncertainty) if (name := f"{each.name}_{k}") in arrays}
        uncertainty = Uncertainty(**found | {"sensitivity": _apart(component, found["sensitivity"])}) if found else None
        theta, tilt, steering = (arrays[f"{name}_{k}"] for name in ("theta", "tilt", "steering"))
        effects = _apart(component, effects)
        solutions.append(Solution(effects, theta, tilt, steering, stored["loglik"], uncertainty, component=component))
    estimate = Estimate(solutions, record["max_gradient"], record["reason"], arrays.get("covariance"), arrays["flat"])
    return Model(catalogue, _with_zero_part(estimate) if components[0].family.inflated else estimate, sample)


def _design(formula: Terms, data: pl.DataFrame, fitted: np.ndarray) -> Design:
    """With the tied knots of each ns() merged. They are now moved apart where they can be, as R moves them."""
    design, warnings = Design.learn(formula, data, fitted), list[str]()
    for variable in design.bases:
        if isinstance(form := variable.form, Spline) and fitted.any():
            knots = np.quantile(variable.expression.numbers(data)[fitted], np.linspace(0, 1, form.quantiles + 2))
            if len(np.unique(knots)) < len(knots):
                design.bases[variable] = with_merged_knots(variable.label, form, knots, warnings)
    return Design(formula, design.factors, design.bases, warnings=warnings)


def _apart(component: Component, effects: np.ndarray) -> np.ndarray:
    """With ω taken out of each year's field."""
    places = {term.label: own for term, own in component.structure.predictors[-1].latent.items()}
    effects = effects.copy()
    if SPATIAL in places and SPATIOTEMPORAL in places:
        omega, yearly = effects[places[SPATIAL]], places[SPATIOTEMPORAL]
        effects[yearly] -= np.concatenate([omega] * ((yearly.stop - yearly.start) // len(omega)))
    return effects


def _with_zero_part(estimate: Estimate[Solution]) -> Estimate[Solution]:
    """The zero part's coefficients move among the effects. The estimates stay, and their curvature is measured anew."""
    (old,) = estimate.solutions
    zero = old.component.supports[0]
    basis = orthonormal_basis(zero.gram, zero.kept, zero.n)
    moved = np.arange(1, 1 + basis.shape[1])
    theta, effects = np.delete(old.theta, moved), np.r_[basis @ old.theta[moved], old.effects]
    tilt = np.r_[np.zeros(len(basis)), old.tilt]
    new = solve_from([old.component], [Position(effects, theta, tilt)], estimate.covariance is not None)
    solution = replace(new.solutions[0], effects=effects, theta=theta, loglik=old.loglik)
    return replace(new, solutions=[solution], max_gradient=estimate.max_gradient, reason=estimate.reason)

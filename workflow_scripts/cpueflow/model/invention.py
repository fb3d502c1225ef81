"""A model whose parameters are given and not fitted, to simulate from."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.engine.prior import Prior
from cpueflow.engine.results import Estimate
from cpueflow.model.assembly import Sample, learn
from cpueflow.model.model import Model
from cpueflow.model.solution import Solution
from cpueflow.model.spec import Spec
from cpueflow.model.unused_names import unused_names


def invent(
    spec: Spec, rows: pl.DataFrame, coefficients: np.ndarray, values: Mapping[str, float], rng: np.random.Generator
) -> Model:
    """With random effects drawn from their distributions. The response need only be one that the family allows."""
    if len(spec.parts) > 1:
        raise UserError(f"{spec.family} has two parts. Simulate each with a family of its own, and multiply them.")
    spec = replace(spec, fixed=dict(values))
    catalogue, (component,) = learn(spec, sample := Sample.of(spec, rows, np.ones(rows.height)))
    for _, name, _ in unused_names(spec, [component]):
        raise UserError(f"This model has no {name}. Leave it out.")
    if missing := [each.name for each in component.parameters if not each.is_held]:
        raise UserError(f"To simulate from this model, give a value for {listing(missing)}.")
    structure, columns = component.structure, component.structure.predictors[0].design.columns
    if len(coefficients) != len(columns):
        raise UserError(
            f"Give {len(columns)} coefficients, and not {len(coefficients)}: one each for {listing(columns)}."
        )
    theta, effects = np.array([each.lower for each in component.parameters]), np.zeros(structure.size)
    effects[structure.fixed] = coefficients
    effects = Prior(structure, theta[component.of_prior]).redraw(effects, rng, curves=True)
    solution = Solution(effects, theta, np.zeros(len(columns)), loglik=0, component=component)
    return Model(catalogue, Estimate([solution], 0, None, None, np.ones(len(theta), dtype=bool)), sample)

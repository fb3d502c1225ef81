"""Simulates from a model whose parameters are given and not fitted: `cpueflow.simulate`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.engine.prior import Prior
from cpueflow.engine.results import Estimate
from cpueflow.model import inputs
from cpueflow.model.arguments import read_spec
from cpueflow.model.assembly import Sample, learn
from cpueflow.model.formula.parsing import parse
from cpueflow.model.model import Model
from cpueflow.model.priors import check
from cpueflow.model.solution import Solution
from cpueflow.model.spec import PER_PART
from cpueflow.model.unused_names import unused_names

_ARGUMENTS = ["family", "offset", "trials", "mesh", "xy", "time", *PER_PART, "time_varying_type"]
_ARGUMENTS += ["smooth_knots", "ordered", "contrasts"]


def simulate(
    formula: str,
    data: Any,
    coefficients: Sequence[float] | Mapping[str, float],
    parameters: Mapping[str, float] | None = None,
    *,
    seed: int | None = None,
    **arguments: Any,
) -> pl.DataFrame:
    """For each row, its expected response `estimate`, its `link_1`, and an `observed` response.

    The random effects are drawn from their distributions. `coefficients` and `parameters` have the names that a fit's
    table of parameters would give them, and the other arguments are those of `fit`.
    """
    rng = inputs.generator(seed)
    catch = invent(formula, data, coefficients, parameters, rng, **arguments).distribution()
    return pl.DataFrame({"estimate": catch.mean, "link_1": catch.links[0], "observed": catch.sample(rng)})


def invent(
    formula: str, data: Any, coefficients: Any, parameters: Any, rng: np.random.Generator, **arguments: Any
) -> Model:
    """With random effects drawn from their distributions."""
    for name in arguments.keys() - _ARGUMENTS:
        raise UserError(f"simulate has no argument {name!r}. {suggest(name, _ARGUMENTS)}")
    terms = parse(inputs.text("formula", formula, "~ factor(year)") or "")
    values = inputs.by_name("parameters", parameters) or {}
    check("parameters", values, 1)
    spec = read_spec(terms.text if terms.response else formula, **arguments)
    if len(spec.parts) > 1:
        raise UserError(f"{spec.family} has two parts. Simulate each with a family of its own, and multiply them.")
    spec, rows = replace(spec, fixed=values), inputs.model_rows(data, spec.columns)
    ones = np.ones(rows.height)  # Every family allows this response.
    catalogue, (component,) = learn(spec, sample := Sample(rows, ones, ones, ones == 0))
    for _, name, known in unused_names(spec, [component]):
        raise UserError(f"This model has no {name}. Leave it out. {suggest(name, known)}")
    if missing := [each.name for each in component.parameters if not each.is_held]:
        raise UserError(f"To simulate from this model, give a value for {listing(missing)}.")
    structure, columns = component.structure, component.structure.predictors[0].design.columns
    theta, effects = np.array([each.lower for each in component.parameters]), np.zeros(structure.size)
    effects[structure.fixed] = _in_order(coefficients, columns)
    effects = Prior(structure, theta[component.of_prior]).redraw(effects, rng, curves=True)
    solution = Solution(effects, theta, np.zeros(len(columns)), loglik=0, component=component)
    return Model(catalogue, Estimate([solution], 0, None, None, np.ones(len(theta), dtype=bool)), sample)


def _in_order(coefficients: Any, columns: list[str]) -> tuple[float, ...]:
    if isinstance(coefficients, Mapping):
        if set(coefficients) != set(columns):
            raise UserError(f"coefficients must name each of {listing(columns, len(columns))}, and no other.")
        coefficients = [coefficients[name] for name in columns]
    if len(values := inputs.numbers("coefficients", coefficients)) != len(columns):
        raise UserError(f"Give {len(columns)} coefficients, and not {len(values)}: one each for {listing(columns)}.")
    return values

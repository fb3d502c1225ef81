"""What an index needs to know of a fitted model's terms and response."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpueflow.config.modelling import PER_YEAR, Index
from cpueflow.core.errors import UserError
from cpueflow.model.families import FAMILIES
from cpueflow.model.fitting import prepare, solved
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.term_sets import YEAR, Term, contains
from cpueflow.model.model import Model
from cpueflow.model.solving import solve_from


def factors_of(term: Term, rows: pl.DataFrame) -> list[str]:
    """The columns that enter the term by their levels."""
    variables = (each.by or each for each in term.variables)  # of a smooth, only `by` can be a factor
    declared = {each.columns[0] for each in variables if each.kind == "factor" and each.expression.tree.kind == "name"}
    return [column for column in term.columns if column in declared or not rows.schema[column].is_numeric()]


def varying_terms(model: Model) -> list[Term]:
    """Those whose coefficients vary in space or through time, in any part."""
    varying = (formula for part in model.spec.parts for formula in (part.spatial_varying, part.time_varying))
    return [term for formula in varying if formula for term in formula.fixed]


def dispersion_terms(model: Model) -> list[Term]:
    return list(model.spec.dispersion.fixed) if model.spec.dispersion else []


def time_columns(model: Model, settings: Index) -> list[str]:
    """Those by which its index is estimated. A yearly one is by quarter if each year's quarters have coefficients."""
    yearly = (term for terms in model.spec.formulas for term in terms.fixed if contains(term, YEAR))
    is_quarterly = any(sorted(factors_of(term, model.data)) == ["quarter", "year"] for term in yearly)
    step = "quarter" if settings.step == "year" and is_quarterly else settings.step
    return list(PER_YEAR)[: list(PER_YEAR).index(step) + 1]


def equal_weights(rows: pl.DataFrame, place: str, time: str) -> np.ndarray:
    """Under which each place and time counts the same, however many rows it has. Their mean is 1."""
    weights = 1 / rows.select(pl.len().over(place, time)).to_series().to_numpy()
    return weights / weights.mean()


def fit_again(
    model: Model, data: pl.DataFrame, weights: np.ndarray | None = None, standard_errors: bool = True, **changes: Any
) -> Model:
    """The same model on other rows, or with another formula, starting from this fit.

    As in a fleet's first fit, a prior or a fixed value may name what the model lacks.
    """
    return solved(*prepare(replace(model.spec, **changes), data, weights), model, standard_errors)


def with_standard_errors(model: Model) -> Model:
    """A fit that was made without them. Its search has ended, and is not begun again."""
    solutions = model.estimate.solutions
    return Model(model.catalogue, solve_from([it.component for it in solutions], list(solutions), True), model.sample)


def per_thousand(model: Model, row: pl.DataFrame) -> float:
    """What turns the response in this row into catch per 1,000 units of effort. A probability stays as it is."""
    if model.family.is_presence:
        return 1.0
    return 1000 / (response_per_fish(model.spec.response, row, model.spec.family)[0] * row["effort"].item())


def response_per_fish(response: Expression, rows: pl.DataFrame, family: str) -> np.ndarray:
    """What a catch of one makes of the response (of its exponential, if it is a logarithm) in each row."""
    one, three = (response.evaluate(rows.with_columns(catch=pl.lit(catch))).to_numpy() for catch in (1.0, 3.0))
    if FAMILIES[family].is_presence:
        return np.ones(rows.height)
    if logged := FAMILIES[family].identity_link:
        one, three = np.exp(one), np.exp(three)
    if not np.allclose(three, 3 * one):
        example = "log(catch / effort)" if logged else "catch, or catch / effort"
        raise UserError(
            f"model.formula: {response.text} cannot be turned back into a catch rate under the family {family}. "
            f"Write {example}, or leave the left side out. For zero catches use delta_lognormal or tweedie."
        )
    return one

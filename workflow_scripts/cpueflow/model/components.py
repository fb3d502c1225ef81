"""From a specification and its rows to the components that the engine fits."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpueflow.errors import UserError, listing
from cpueflow.model.component import Component
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.design import Design
from cpueflow.model.formula.expression import Expression, require_columns
from cpueflow.model.predictor import Predictor
from cpueflow.model.spec import Spec


def as_polars(table: Any, columns: list[str]) -> pl.DataFrame:
    """A polars frame as it is; of a pandas frame, those of the columns that it has."""
    if isinstance(table, pl.DataFrame):
        return table
    if not hasattr(table, "iloc") or not hasattr(table, "columns"):
        raise UserError(f"A table must be a pandas or polars data frame, not {type(table).__name__}.")
    converted: dict[str, Any] = {}
    for name in (name for name in columns if name in table.columns):
        try:
            converted[name] = pl.from_pandas(table[name])
        except (TypeError, ValueError) as error:
            raise UserError(f"The column {name!r} is doubled, or mixes numbers and text. Give it one type.") from error
        if table[name].dtype == "category" and converted[name].dtype == pl.Categorical:
            converted[name] = converted[name].cast(pl.Enum(list(table[name].cat.categories)))
    # The other names are kept for the messages that suggest one.
    others = [pl.lit(None).alias(name) for name in dict.fromkeys(map(str, table.columns)) if name not in converted]
    return pl.DataFrame(converted or {"": np.zeros(len(table))}).with_columns(others)


def offsets(spec: Spec, frame: pl.DataFrame) -> list[np.ndarray]:
    """One a part: the offset belongs to the last."""
    none = np.zeros(frame.height)
    return [none, Expression.parse(spec.offset).numbers(frame) if spec.offset else none][-len(spec.formulas) :]


def first_components(spec: Spec, data: pl.DataFrame, response: np.ndarray, weights: np.ndarray) -> list[Component]:
    """One a part. Parts with the same terms share a predictor, and with it the engine's tables."""
    family, components = FAMILIES[spec.family], list[Component]()
    parts = zip(family.parts, spec.formulas, offsets(spec, data), split(spec, response, weights), strict=True)
    for name, formula, offset, (y, own_weights) in parts:
        design = Design.learn(formula, data, own_weights > 0)
        if family.inflated and not components:
            predictor = Predictor(replace(spec, spatial=False, spatiotemporal="off"), design, data)
        elif components and not family.inflated and spec.zero_formula is None and not design.knots:
            predictor = components[0].predictor
        else:
            predictor = Predictor(spec, design, data)
        inflation = components[0] if family.inflated and components else None
        reml = spec.reml and name != "binomial"
        components.append(Component(predictor, name, y, own_weights, offset, reml, inflation))
    return components


def refit_component(
    component: Component, coefficients: np.ndarray, y: np.ndarray, weights: np.ndarray, earlier: list[Component]
) -> Component:
    inflation = earlier[0] if component.inflation else None
    return replace(
        component,
        y=y,
        weights=weights,
        inflation=inflation,
        parent=component.original,
        parent_coefficients=coefficients,
    )


def split(spec: Spec, response: np.ndarray, weights: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each part's response and weights. A hurdle's positive part gives no weight to the zeros."""
    _check_response(spec, response)
    family = FAMILIES[spec.family]
    if not family.two_part:
        return [(response, weights)]
    positive = response > 0
    return [(positive.astype(float), weights), (response, weights if family.inflated else weights * positive)]


def checked_vector(values: Any, n: int, what: str) -> np.ndarray:
    vector = np.asarray(values, dtype=float)
    if vector.shape != (n,) or not np.isfinite(vector).all() or (what == "weights" and (vector < 0).any()):
        raise UserError(f"The {what} must be {n:,} finite numbers, one a row, and a weight cannot be negative.")
    return vector


def _check_response(spec: Spec, y: np.ndarray) -> None:
    def refuse(bad: np.ndarray, cause: str, remedy: str) -> None:
        if bad.any():
            raise UserError(
                f"{spec.response.text} {cause} in {bad.sum():,} rows (counted from 1: "
                f"{listing(np.flatnonzero(bad) + 1)}), which the family {spec.family} cannot fit. {remedy}"
            )

    if spec.family == "binomial":
        refuse((y != 0) & (y != 1), "is neither 0 nor 1", "Write the response as I(catch > 0).")
    if spec.family != "gaussian":
        refuse(y < 0, "is negative", "Correct those rows or leave them out.")
    if FAMILIES[spec.family].discrete:
        refuse(y != np.round(y), "is not a whole number", "Use tweedie, delta_gamma or delta_lognormal.")


def model_rows(spec: Spec, table: Any) -> pl.DataFrame:
    data = as_polars(table, spec.columns)
    require_columns(data.columns, spec.columns, "The model")
    if not data.height:
        raise UserError("The table has no rows to fit.")
    return data

"""`cpueflow.cross_validate` and `cpueflow.stacking_weights`: the workflow's cross-validation, for one model."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.model import inputs
from cpueflow.model.fitting import fit
from cpueflow.model.formula.levels import find_levels, level_codes
from cpueflow.model.terms.sites import column
from cpueflow.selection.validation import deal, hold_out

_MOST_ROUNDS = 100_000


def cross_validate(
    formula: str | Sequence[str],
    data: Any,
    folds: int | str = 10,
    *,
    unit: str | None = None,
    ahead: int = 0,
    seed: int | None = 1,
    **arguments: Any,
) -> pl.DataFrame:
    """Score each row by the model refitted without its fold. The other arguments are those of `fit`.

    `folds` is their number, or the column that gives them. Rows that share a level of `unit`, such as a trip, stay
    together. With `ahead`, each fold is forecast from those that come at least so many before it.
    """
    ahead, unit = inputs.whole_number("ahead", ahead, 0), inputs.text("unit", unit, "trip")
    if isinstance(folds, str) and unit:
        raise UserError("A column of folds says which rows stay together already. Leave out unit.")
    if ahead and not isinstance(folds, str):
        raise UserError('ahead needs folds that follow each other, such as folds="year".')
    count = None if isinstance(folds, str) else inputs.whole_number("folds", folds, 2)
    given = folds if isinstance(folds, str) else unit
    labels = column(inputs.as_polars(data, [given]), given) if given else None
    arguments.setdefault("standard_errors", False)
    model = fit(formula, data, **arguments)
    model.part()
    if count:
        labels = pl.Series(_dealt(_steps(data, model.spec.time), labels, count, inputs.generator(seed)) + 1)
    assert labels is not None
    levels = find_levels(labels)
    if len(levels) <= max(ahead, 1):
        raise UserError(f"Cross-validation needs more than {max(ahead, 1)} fold(s), and {given!r} has {len(levels)}.")
    found = hold_out(model, level_codes(labels, levels), range(ahead, len(levels)), ahead)
    table = pl.concat(scores.with_columns(converged=trained.converged) for trained, scores in found).sort("row")
    table = table.select("row", labels.gather(table["row"]).alias("fold"), pl.exclude("row"))
    if (missed := table.filter(pl.col("log_score").is_null())).height:
        warnings.warn(
            f"{missed.height:,} rows have no score, in the folds {listing(missed['fold'].unique().sort())}: the refit "
            "did not converge, or had no rows of their level of a factor. Compare models on the rows that all score.",
            stacklevel=2,
        )
    return table


def _steps(data: Any, time: str | None) -> np.ndarray:
    """They do not depend on the formula, so that models which differ in it meet the same folds."""
    name = time or next((each for each in inputs.as_polars(data, []).columns if each.casefold() == "year"), "")
    rows = inputs.as_polars(data, [name])
    return rows[name].rank("dense").fill_null(0).to_numpy() if name else np.zeros(rows.height)


def _dealt(steps: np.ndarray, units: pl.Series | None, folds: int, rng: np.random.Generator) -> np.ndarray:
    unit_of_row = np.arange(len(steps)) if units is None else level_codes(units, find_levels(units))
    first = np.unique(unit_of_row, return_index=True)[1]
    if len(first) < folds:
        raise UserError(f"{folds} folds need at least as many rows or units, and there are {len(first)}.")
    return deal(steps[first], folds, rng)[unit_of_row]


def stacking_weights(tables: Sequence[pl.DataFrame]) -> np.ndarray:
    """From models' cross-validations on the same folds: the weights of the mixture of them that predicts best."""
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(x, pl.DataFrame) for x in tables):
        raise UserError("stacking_weights needs a list of tables from cross_validate.")
    if not all(each.select("row", "fold").equals(tables[0].select("row", "fold")) for each in tables):
        raise UserError("The models must be cross-validated on the same rows and folds. Give them one seed or column.")
    return stack(np.column_stack([each["log_score"].to_numpy() for each in tables]))


def stack(log_scores: np.ndarray) -> np.ndarray:
    """From a column for each model (Yao and others 2018). The problem is concave, so EM reaches its maximum."""
    if np.isnan(log_scores).any() or not len(log_scores):
        raise UserError(
            "Stacking needs a score from every model in every row. Leave out the rows or folds that lack one."
        )
    densities = np.exp(log_scores - log_scores.max(1, keepdims=True))
    weights = np.full(log_scores.shape[1], 1 / log_scores.shape[1])
    for _ in range(_MOST_ROUNDS):
        gains = (1 / (densities @ weights)) @ densities / len(densities)
        weights *= gains
        if gains.max() < 1 + 1e-8:
            break
    return weights

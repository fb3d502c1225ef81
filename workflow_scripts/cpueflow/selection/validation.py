"""Scoring a model on rows that it was not fitted to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core import seeds
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.sampling_units import units, usable_unit, years_of
from cpueflow.index.fitted import response_per_fish
from cpueflow.index.lognormal import OF_CATCH
from cpueflow.model.known_by_row import upper_bounds
from cpueflow.model.model import Model

SCORES = ("estimate", "error", "log_density", "log_score")


def assign_folds(rows: pl.DataFrame, folds: int, unit: str, rng: np.random.Generator) -> np.ndarray:
    """Each row's fold. Units are shuffled within their year and dealt out in turn."""
    unit = usable_unit(rows, unit, "Cross-validation")
    unit_of_row = units(rows, unit)
    years = years_of(rows, unit_of_row)
    if len(years) < folds:
        raise UserError(
            f"cross_validation.folds: {folds} folds need at least as many {unit}s, but there are {len(years)}. "
            "Use fewer folds, or a smaller cross_validation.unit."
        )
    return deal(years, folds, rng)[unit_of_row]


def deal(years: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each unit's fold, from its year."""
    fold_of_unit = np.empty(len(years), dtype=int)
    fold_of_unit[np.lexsort((rng.random(len(years)), years))] = np.arange(len(years)) % folds
    return fold_of_unit


def hold_out(
    model: Model, fold_of_row: np.ndarray, folds: Sequence[int], ahead: int = 0, standard_errors: bool = False
) -> Iterator[tuple[Model, pl.DataFrame]]:
    """For each of these folds: the model refitted without it, and its rows' scores, null where that gives none.

    With `ahead`, the refit has only the folds that come at least so many before it.
    """
    training = (fold_of_row <= fold - ahead if ahead else fold_of_row != fold for fold in folds)
    changes = ({"weights": model.sample.weights * rows, "standard_errors": standard_errors} for rows in training)
    for fold, trained in zip(folds, model.refits(changes), strict=True):
        held = np.flatnonzero(fold_of_row == fold)
        scores = _score(trained, model.data[held], model.response[held]) if trained.converged else [np.nan] * 4
        yield trained, pl.DataFrame({"row": held, **dict(zip(SCORES, scores, strict=True))}).fill_nan(None)


def cross_validate(
    model: Model, name: str, seed: int, folds: int, unit: str, only: range | None = None
) -> pl.DataFrame:
    """Each held-out row's `error` and `log_score`, null where it cannot be predicted, from all folds or `only` some.

    Every parameter is refitted in each fold, the variances too. The folds depend on the rows and the seed alone,
    so all of a fleet's models meet the same ones.
    """
    rows = model.data
    unit = usable_unit(rows, unit, "Cross-validation")
    fold_of_row = assign_folds(rows, folds, unit, seeds.stream(seed, "folds"))
    used = [fold for fold in range(folds) if only is None or fold in only]
    error, log_score = np.full((2, rows.height), np.nan)
    failed = 0
    for trained, held in hold_out(model, fold_of_row, used if model.converged else []):
        own = held["row"].to_numpy()
        error[own], log_score[own] = held["error"], held["log_score"]
        if not trained.converged:
            failed += 1
        elif model.spec.family in OF_CATCH:
            in_fish = _error_in_fish(trained, rows[own], model.response[own])
            error[own] = np.where(np.isnan(error[own]), np.nan, in_fish)
    if failed:
        tell(Kind.FOLDS_FAILED, name=name, failed=failed, total=len(used))
    unseen = _unseen(model, fold_of_row)
    scores = {"fold": fold_of_row, "unit": units(rows, unit), "error": error, "log_score": log_score, "unseen": unseen}
    return pl.DataFrame(scores).fill_nan(None).with_row_index("row").filter(pl.col("fold").is_in(used))


def _error_in_fish(model: Model, rows: pl.DataFrame, logged: np.ndarray) -> np.ndarray:
    """Where the response is the logarithm of the catch."""
    mean = replace(model.distribution(rows), family=OF_CATCH[model.spec.family]).mean
    return (mean - np.exp(logged)) / response_per_fish(model.spec.response, rows, model.spec.family)


def _unseen(model: Model, fold_of_row: np.ndarray) -> np.ndarray:
    """The rows of a vessel or other random level that lies wholly in one fold. With no weight, its intercept is 0."""
    rows, unseen = model.data.with_columns(_fold=fold_of_row), np.zeros(len(fold_of_row), dtype=bool)
    for group in {group.columns for terms in model.spec.formulas for group in terms.groups}:
        unseen |= rows.select(pl.col("_fold").n_unique().over(group) == 1).to_series().to_numpy()
    return unseen


def _score(model: Model, rows: pl.DataFrame, observed: np.ndarray) -> list[Any]:
    estimable, distribution = model.predict(rows)["estimable"].to_numpy(), model.distribution(rows)
    # Whole numbers are scored by the probability of their bin, which means the same in every family.
    counts = np.array_equal(model.response, np.round(model.response))
    density = distribution.log_density(observed)
    log_score = distribution.log_probability(observed) if counts else density
    error = distribution.mean - observed
    if distribution.censored is not None:  # a prediction between the bounds is no error
        upper = upper_bounds(model.spec, rows) if model.spec.censored_upper else np.inf
        error = np.where(distribution.censored, distribution.mean - np.clip(distribution.mean, observed, upper), error)
    return [np.where(estimable, each, np.nan) for each in (distribution.mean, error, density, log_score)]

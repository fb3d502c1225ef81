"""Scoring a model on rows that it was not fitted to."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.core import seeds
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.sampling_units import units, usable_unit, years_of
from cpueflow.index.fitted import response_per_fish
from cpueflow.index.lognormal import OF_CATCH
from cpueflow.model.model import Model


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
    fold_of_unit = np.empty(len(years), dtype=int)
    fold_of_unit[np.lexsort((rng.random(len(years)), years))] = np.arange(len(years)) % folds
    return fold_of_unit[unit_of_row]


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
    failed, weights = 0, model.sample.weights
    masks = [fold_of_row == fold for fold in used if model.converged]
    for held, trained in zip(masks, model.refits({"weights": weights * ~held} for held in masks), strict=True):
        if trained.converged:
            error[held], log_score[held] = _score(trained, rows.filter(held), model.response[held])
        else:
            failed += 1
    if failed:
        tell(Kind.FOLDS_FAILED, name=name, failed=failed, total=len(used))
    unseen = _unseen(model, fold_of_row)
    scores = {"fold": fold_of_row, "unit": units(rows, unit), "error": error, "log_score": log_score, "unseen": unseen}
    return pl.DataFrame(scores).fill_nan(None).with_row_index("row").filter(pl.col("fold").is_in(used))


def _unseen(model: Model, fold_of_row: np.ndarray) -> np.ndarray:
    """The rows of a vessel or other random level that lies wholly in one fold. With no weight, its intercept is 0."""
    rows, unseen = model.data.with_columns(_fold=fold_of_row), np.zeros(len(fold_of_row), dtype=bool)
    for group in {group.columns for terms in model.spec.formulas for group in terms.groups}:
        unseen |= rows.select(pl.col("_fold").n_unique().over(group) == 1).to_series().to_numpy()
    return unseen


def _score(model: Model, rows: pl.DataFrame, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    estimable, distribution = model.predict(rows)["estimable"].to_numpy(), model.distribution(rows)
    # Whole numbers are scored by the probability of their bin, which means the same in every family.
    counts = np.array_equal(model.response, np.round(model.response))
    log_score = distribution.log_probability(observed) if counts else distribution.log_density(observed)
    error = distribution.mean - observed
    if of_catch := OF_CATCH.get(model.spec.family):
        per_fish = response_per_fish(model.spec.response, rows, model.spec.family)
        error = (replace(distribution, family=of_catch).mean - np.exp(observed)) / per_fish
    if distribution.censored is not None:  # a prediction above a lower bound is no error
        error = np.where(distribution.censored, np.minimum(error, 0), error)
    return np.where(estimable, error, np.nan), np.where(estimable, log_score, np.nan)

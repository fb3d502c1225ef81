"""Divides a fleet's sets, trips or vessels into folds."""

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError
from cpueflow.data.prepare.sampling_units import units, usable_unit, years_of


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

"""Groups of rows that belong together, and their division into folds."""

import numpy as np
import polars as pl

from cpueflow import notices
from cpueflow.errors import UserError


def usable_unit(rows: pl.DataFrame, unit: str, purpose: str) -> str:
    """The unit asked for (set, trip or vessel), or sets with a warning when its role is not mapped."""
    if unit == "set" or unit in rows.columns:
        return unit
    notices.warn(
        "left out",
        f"{purpose} is set to keep {unit}s whole, but columns.{unit} is not mapped, so it treats rows as "
        f"independent. That overstates precision if catches are alike within a {unit}.",
    )
    return "set"


def units(rows: pl.DataFrame, unit: str) -> np.ndarray:
    """Each row's unit, numbered in order of first appearance so that names do not matter."""
    if unit == "set":
        return np.arange(rows.height)
    # Many fleets number their trips within a vessel, or within a year.
    keys = ["vessel"] if unit == "vessel" else [key for key in ("year", "vessel", "trip") if key in rows.columns]
    first = rows.select(keys).with_row_index("_row").select(pl.col("_row").min().over(keys)).to_series()
    return np.unique(first.to_numpy(), return_inverse=True)[1]


def years_of(rows: pl.DataFrame, unit_of_row: np.ndarray) -> np.ndarray:
    """The year of each unit's first row."""
    return rows["year"].to_numpy()[np.unique(unit_of_row, return_index=True)[1]]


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

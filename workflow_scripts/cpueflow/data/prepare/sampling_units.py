"""The rows that belong together when data are held out or resampled: a set, a trip or a vessel."""

import numpy as np
import polars as pl

from cpueflow.core.findings import Kind, tell


def usable_unit(rows: pl.DataFrame, unit: str, purpose: str) -> str:
    """The unit asked for (set, trip or vessel), or sets with a warning when its role is not mapped."""
    if unit == "set" or unit in rows.columns:
        return unit
    tell(Kind.UNIT_NOT_MAPPED, purpose=purpose, unit=unit)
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

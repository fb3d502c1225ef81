"""The levels of a factor, and rows' places among them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl


def level_name(value: Any) -> str:
    """The same for 2008 and 2008.0, so that a column's type does not matter."""
    if isinstance(value, bool):
        return str(value).upper()
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def find_levels(values: pl.Series) -> list[Any]:
    """Sorted: numbers by size, text by character code, an Enum in its own order."""
    distinct = values.unique()
    return (distinct.cast(pl.String) if distinct.dtype == pl.Categorical else distinct).sort().to_list()


def level_codes(values: pl.Series, levels: Sequence[Any]) -> np.ndarray:
    """Each value's place among the levels, or -1."""
    places = {level_name(level): place for place, level in enumerate(levels)}
    if not values.dtype.is_numeric() and values.dtype != pl.Boolean:
        text = values.cast(pl.String)
        return text.replace_strict(places, default=-1, return_dtype=pl.Int64).to_numpy()
    distinct, rows = np.unique(values.to_numpy(), return_inverse=True)
    return np.array([places.get(level_name(value), -1) for value in distinct.tolist()], dtype=int)[rows]

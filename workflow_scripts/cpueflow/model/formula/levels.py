"""The levels of a factor, and rows' places among them."""

from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

# The kinds of level that JSON lacks, and how each is read back from its text.
_READERS: dict[str, Callable[[str], Any]] = {
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "time": time.fromisoformat,
    "timedelta": lambda seconds: timedelta(seconds=float(seconds)),
    "Decimal": Decimal,
}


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
    if values.dtype.is_temporal():  # polars and Python print a time of day differently
        times = values.unique()
        codes = [places.get(level_name(value), -1) for value in times]
        return values.to_physical().replace_strict(times.to_physical(), codes).cast(pl.Int64).to_numpy()
    if not values.dtype.is_numeric() and values.dtype != pl.Boolean:
        known = values.cast(pl.String).cast(pl.Enum(list(places)), strict=False).to_physical()
        return np.array([*places.values(), -1])[known.cast(pl.Int32).fill_null(-1).to_numpy()]
    distinct, rows = np.unique(values.to_numpy(), return_inverse=True)
    return np.array([places.get(level_name(value), -1) for value in distinct.tolist()], dtype=int)[rows]


def record_levels(levels: Sequence[Any]) -> list[Any]:
    """The levels as plain JSON values."""
    return [
        {kind: str(level.total_seconds() if isinstance(level, timedelta) else level)}
        if (kind := type(level).__name__) in _READERS
        else level
        for level in levels
    ]


def restore_levels(record: Sequence[Any]) -> list[Any]:
    return [
        next(_READERS[kind](text) for kind, text in level.items()) if isinstance(level, dict) else level
        for level in record
    ]

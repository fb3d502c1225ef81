"""Keeps a limit in degrees Celsius from being applied to a temperature in kelvin, and the reverse."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from cpueflow.config.reading import Columns
from cpueflow.core.errors import UserError

_ZERO = 273.15
_CELSIUS = (-5, 45)
"""All that the sea's temperature could be."""


def in_celsius(values: np.ndarray, name: str) -> np.ndarray:
    if (values < _ZERO - 100).any():
        raise UserError(f"{name} is as low as {np.nanmin(values):.4g}, so is not in kelvin. Remove `celsius: true`.")
    return values - _ZERO


def require_same_scale(values: pl.Series, limits: Iterable[float | None], place: str) -> None:
    """Refuse a limit on another scale than the values, since it would keep all the rows or none."""
    name, low, high = values.name, *_CELSIUS
    if name in Columns.model_fields or not values.dtype.is_numeric() or not values.count():
        return
    span = f"{name} runs from {values.min():.4g} to {values.max():.4g}"  # type: ignore[str-bytes-safe]
    for limit in (it for it in limits if it is not None):
        if low <= limit <= high and _lies_within(values - _ZERO):
            raise UserError(
                f"{place}: {limit:g} looks like degrees Celsius, but {span}, which looks like kelvin. Write "
                f"{limit + _ZERO:g} instead, or, if {name} is under `environment`, give it `celsius: true` there. If "
                f"{name} is no temperature, the limit is far from all its values: change or remove it."
            )
        if low <= limit - _ZERO <= high and _lies_within(values) and re.search("sst|temp|theta", name.casefold()):
            raise UserError(f"{place}: {limit:g} looks like kelvin, but {span}. Write {limit - _ZERO:.4g} instead.")


def _lies_within(celsius: pl.Series) -> bool:
    return bool(celsius.is_between(*_CELSIUS).sum() > 0.9 * celsius.count())

"""The arguments of the Python functions, in the forms that users give them."""

import json
from collections.abc import Mapping
from itertools import permutations
from numbers import Integral, Real
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError
from cpueflow.model.formula.expression import require_columns
from cpueflow.model.priors import is_named

_SWITCHES = {"on": True, "true": True, "yes": True, "off": False, "false": False, "no": False}


def as_polars(table: Any, columns: list[str]) -> pl.DataFrame:
    """A polars frame as it is; of a pandas frame, those of the columns that it has."""
    if isinstance(table, pl.DataFrame):
        return table
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    if not hasattr(table, "iloc") or not hasattr(table, "columns"):
        raise UserError(f"A table must be a pandas or polars data frame, not {type(table).__name__}.")
    converted: dict[str, Any] = {}
    for name in (name for name in columns if name in table.columns):
        try:
            converted[name] = pl.from_pandas(table[name])
        except (TypeError, ValueError) as error:
            raise UserError(f"The column {name!r} is doubled, or mixes numbers and text. Give it one type.") from error
        if not isinstance(converted[name], pl.Series):
            raise UserError(f"The table has two columns called {name!r}. Keep one.")
        if table[name].dtype == "category" and converted[name].dtype == pl.Categorical:
            converted[name] = converted[name].cast(pl.Enum(list(table[name].cat.categories)))
    # The other names are kept for the messages that suggest one.
    others = [pl.lit(None).alias(name) for name in dict.fromkeys(map(str, table.columns)) if name not in converted]
    return pl.DataFrame(converted or {"": np.zeros(len(table))}).with_columns(others)


def ordered_columns(table: Any) -> set[str]:
    """Those of a pandas frame that are ordered categoricals. polars does not tell them from plain ones."""
    kinds = table.dtypes.items() if hasattr(table, "iloc") else ()
    return {name for name, kind in kinds if getattr(kind, "ordered", False)}


def model_rows(table: Any, columns: list[str]) -> pl.DataFrame:
    data = as_polars(table, columns)
    require_columns(data.columns, columns, "The model")
    if not data.height:
        raise UserError("The table has no rows to fit.")
    return data


def vector(values: Any, table: Any, what: str) -> np.ndarray:
    """A number for each of the table's rows, given as they are or by the name of a column."""
    if isinstance(values, str):
        frame = as_polars(table, [values])
        require_columns(frame.columns, [values], what)
        values = frame[values]
    try:
        found = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        found = np.zeros(0)
    if found.shape != (len(table),) or not np.isfinite(found).all() or (what == "weights" and (found < 0).any()):
        raise UserError(
            f"The {what} must be {len(table):,} finite numbers, one a row, and a weight cannot be negative."
        )
    return found


def switch(name: str, value: Any) -> bool:
    """True or false, also as sdmTMB's "on" and "off"."""
    if isinstance(value, str) and value.lower() in _SWITCHES:
        return _SWITCHES[value.lower()]
    if value is None or (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        return bool(value)
    raise UserError(f"{name} must be True or False, not {value!r}.")


def field_kind(name: str, value: Any) -> Any:
    """In any case of letters, and with "on" for independent fields, as sdmTMB takes it."""
    if isinstance(value, str) and value.lower() not in _SWITCHES:
        return value.lower()
    return "iid" if switch(name, value) else "off"


def by_part(name: str, value: Any, read: Any = lambda _, value: value) -> Any:
    """One value, or a tuple with one for each part."""
    if not isinstance(value, list | tuple | np.ndarray):
        return read(name, value)
    values = tuple(read(name, each) for each in value)
    return values[0] if len(values) == 1 else values


def text(name: str, value: Any, example: str) -> str | None:
    if value is not None and not isinstance(value, str):
        raise UserError(f"{name} must be text, such as {example!r}, not {type(value).__name__}.")
    return value


def names(name: str, value: Any) -> list[str]:
    """Of no column, one or several."""
    found = [] if value is None else [value] if isinstance(value, str) else value
    if not hasattr(found, "__len__") or hasattr(found, "columns") or not all(isinstance(each, str) for each in found):
        raise UserError(f"{name} must give the names of columns, not {type(value).__name__}.")
    return list(found)


def whole_number(name: str, value: Any, least: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise UserError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise UserError(f"{name} must be a number above 0, not {value!r}.")
    return float(value)


def instance(name: str, value: Any, kind: type) -> Any:
    if value is not None and not isinstance(value, kind):
        raise UserError(f"{name} must be a cpueflow.{kind.__name__}, not {type(value).__name__}.")
    return value


def generator(seed: Any) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number("seed", seed, 0))


def knots(value: Any) -> dict[str, list[float]] | None:
    if value is None:
        return None
    try:
        return {str(name): [float(knot) for knot in each] for name, each in value.items()}
    except (AttributeError, TypeError, ValueError):
        raise UserError('smooth_knots must give the knots of each covariate, as in {"month": [0.5, 12.5]}.') from None


def values(at: Any) -> dict[str, Any]:
    if at is not None and not (isinstance(at, Mapping) and all(np.size(each) for each in at.values())):
        raise UserError('at must give values for each column that it names, as in {"depth": [100, 200]}.')
    return dict(at or {})


def numbers(name: str, value: Any) -> tuple[float, ...]:
    """None, one or several. Whole numbers stay whole, since they may be labels."""
    found = np.atleast_1d(() if value is None else value)
    if found.ndim != 1 or found.dtype.kind not in "iuf" or not np.isfinite(found).all():
        raise UserError(f"{name} must be a list of finite numbers.")
    return tuple(int(each) if each == int(each) else each for each in found.tolist())


def by_name(name: str, value: Any) -> dict[str, Any] | None:
    """A copy in plain values, as a saved model holds it."""
    try:
        return None if value is None else json.loads(json.dumps({**value}, default=float))
    except (TypeError, ValueError):
        raise UserError(f"{name} must be a dictionary, by the names in the model's table of parameters.") from None


def groups_of_names(name: str, value: Any) -> tuple[list[str], ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(each, list | tuple) for each in value):
        raise UserError(f'{name} must be a list of lists of names, such as [["sigma_O", "sigma_E"]].')
    groups = tuple(names(name, each) for each in value)
    for first, second in permutations(groups, 2):
        if both := [each for each in first if any(is_named(each, other) for other in second)]:
            raise UserError(f"{name} has {both[0]!r} in two of its lists. Join them, or keep it in one.")
    return groups

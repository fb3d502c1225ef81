"""Numbers that a likelihood takes from each row: a binomial's trials, and the upper bound of a censored count."""

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.model.formula.expression import Expression, require_columns
from cpueflow.model.spec import Spec


def as_psi(spec: Spec, frame: pl.DataFrame) -> np.ndarray:
    return trials(spec, frame) if spec.trials else np.nan_to_num(upper_bounds(spec, frame) + 1, posinf=0)


def trials(spec: Spec, frame: pl.DataFrame) -> np.ndarray:
    """Rows to predict may have a fraction, such as a median of the hooks."""
    values = Expression.parse(str(spec.trials)).numbers(frame)
    if len(bad := np.flatnonzero(values <= 0)):
        raise UserError(f"trials must be above zero, and is not in rows {listing(bad + 1)}.")
    return values


def upper_bounds(spec: Spec, frame: pl.DataFrame) -> np.ndarray:
    """Infinite where the column has no value."""
    require_columns(frame.columns, [name := str(spec.censored_upper)], "censored_upper")
    if not frame[name].dtype.is_numeric():
        raise UserError(f"censored_upper must name a column of numbers, which {name!r} is not.")
    return counts("censored_upper", frame[name].cast(float).fill_nan(None).fill_null(np.inf).to_numpy())


def counts(setting: str, values: np.ndarray) -> np.ndarray:
    if len(bad := np.flatnonzero((values < 0) | (values != np.round(values)))):
        raise UserError(f"{setting} must be whole numbers of 0 or more, and is not in rows {listing(bad + 1)}.")
    return values

"""Numbers that a likelihood takes from each row: a binomial's trials, and the upper bound of a censored count."""

from functools import cache

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.model.families import FAMILIES, Family
from cpueflow.model.families.bernoulli import Bernoulli
from cpueflow.model.families.binomial import Binomial
from cpueflow.model.families.poisson import BoundedPoisson
from cpueflow.model.formula.expression import Expression, require_columns
from cpueflow.model.spec import Spec


@cache
def reading_rows(name: str) -> Family:
    """The form of a binomial or censored family that takes such a number as its ψ."""
    plain = FAMILIES[name].likelihood
    return Family(Binomial(plain.link)) if isinstance(plain, Bernoulli) else Family(BoundedPoisson(), censored=True)


def as_psi(spec: Spec, frame: pl.DataFrame) -> np.ndarray:
    return trials(spec, frame) if spec.trials else np.nan_to_num(upper_bounds(spec, frame) + 1, posinf=0)


def trials(spec: Spec, frame: pl.DataFrame) -> np.ndarray:
    return _counts("trials", Expression.parse(str(spec.trials)).numbers(frame), 1)


def upper_bounds(spec: Spec, frame: pl.DataFrame) -> np.ndarray:
    """Infinite where the column has no value."""
    require_columns(frame.columns, [name := str(spec.censored_upper)], "censored_upper")
    if not frame[name].dtype.is_numeric():
        raise UserError(f"censored_upper must name a column of numbers, which {name!r} is not.")
    return _counts("censored_upper", frame[name].cast(float).fill_nan(None).fill_null(np.inf).to_numpy(), 0)


def _counts(setting: str, values: np.ndarray, least: int) -> np.ndarray:
    if len(bad := np.flatnonzero((values < least) | (values != np.round(values)))):
        raise UserError(f"{setting} must be whole numbers of {least} or more, and is not in rows {listing(bad + 1)}.")
    return values

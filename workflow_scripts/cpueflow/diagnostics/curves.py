"""The smooths and the time-varying coefficients of a model, as curves with their intervals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from cpueflow.index.fitted import factors_of
from cpueflow.model.formula.design import factor_columns
from cpueflow.model.formula.levels import level_name
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.model import Model
from cpueflow.model.terms.time_varying import TimeVarying

_NAMES = dict.fromkeys(("part", "term", "by", "level", "x_name", "y_name"), pl.String)
_SCHEMA = _NAMES | dict.fromkeys(("x", "y", "estimate", "se", "lower", "upper"), pl.Float64)
_POINTS = 100, 25
"""Along a curve, and along each side of a surface."""
_SLICES = 0.1, 0.5, 0.9
"""The quantiles of a third covariate, such as the year, at which a surface is shown."""
TAIL = 0.005
"""The share of the rows beyond each end of an axis. The true ends would show one vessel's record."""


def curves(model: Model) -> pl.DataFrame:
    """On the link scale. `x` and, for a surface, `y` hold the columns that `x_name` and `y_name` name."""
    tables = [pl.DataFrame(schema=_SCHEMA)]
    for number, name in enumerate(model.family.part_names, 1):
        tables += [table.with_columns(part=pl.lit(name)) for table in _of_part(model, number)]
    return pl.concat(tables, how="diagonal_relaxed").select(list(_SCHEMA))


def _of_part(model: Model, number: int) -> Iterator[pl.DataFrame]:
    for term in model.spec.formulas[number - 1].fixed:
        if term.variables[0].kind == "smooth":
            yield _smooth(model, number, term)
    for latent in model.part(number).predictor.terms:
        if isinstance(latent, TimeVarying):
            table, time = model.effect(latent.label, number), str(model.spec.time)
            yield table.rename({time: "x"}).with_columns(term=pl.lit(latent.label), x_name=pl.lit(time))


def _smooth(model: Model, number: int, term: Term) -> pl.DataFrame:
    rows, factors = model.data, factors_of(term, model.data)
    covariates = dict.fromkeys(column for each in term.variables[0].covariates for column in each.columns)
    smoothed = [column for column in covariates if column not in factors]
    axes, levelled = (
        dict(zip("xy", smoothed, strict=False)),
        factor_columns(model.part(number).predictor.design).values(),
    )
    at: dict[str, Any] = {column: rows[column].mean() for column in term.columns if column not in factors}
    for column in smoothed:
        seen = rows[column].to_numpy()
        if column in axes.values():
            low, high = np.quantile(seen, [TAIL, 1 - TAIL]).tolist()
            at[column] = np.unique(seen) if column in levelled else np.linspace(low, high, _POINTS[len(axes) - 1])
        elif column in levelled or rows[column].dtype.is_integer():
            at[column] = np.unique(np.quantile(seen, [0.5] if factors else _SLICES, method="nearest"))
            factors = factors or [column]
    table = model.effect(term.label, number, at)
    keys = {axis: table[column] for axis, column in axes.items()}
    names = {f"{axis}_name": column for axis, column in axes.items()} | {"term": term.label}
    if factors:
        keys["level"], names["by"] = pl.Series(map(level_name, table[factors[0]])), factors[0]
    values = table.select("estimate", "se", "lower", "upper")
    return values.with_columns(**keys, **{key: pl.lit(name) for key, name in names.items()})

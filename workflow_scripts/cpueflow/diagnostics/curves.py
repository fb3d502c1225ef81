"""The smooths and the time-varying coefficients of a model, as curves with their intervals."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpueflow.index.fitted import factors_of
from cpueflow.model.formula.levels import level_name
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.model import Model
from cpueflow.model.terms.time_varying import TimeVarying

_NAMES = dict.fromkeys(("part", "term", "by", "level", "x_name", "y_name"), pl.String)
_SCHEMA = _NAMES | dict.fromkeys(("x", "y", "estimate", "se", "lower", "upper"), pl.Float64)
_POINTS = 100, 25
"""Along a curve, and along each side of a surface."""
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
    smoothed = dict.fromkeys(column for each in term.variables[0].covariates for column in each.columns)
    axes = dict(zip("xy", (column for column in smoothed if column not in factors), strict=False))
    at = {column: rows[column].mean() for column in term.columns if column not in factors}
    for column in axes.values():
        ends = np.quantile(rows[column].to_numpy(), [TAIL, 1 - TAIL])
        at[column] = np.linspace(ends[0], ends[1], _POINTS[len(axes) - 1])  # type: ignore[assignment]
    table = model.effect(term.label, number, at)
    keys = {axis: table[column] for axis, column in axes.items()}
    names = {f"{axis}_name": column for axis, column in axes.items()} | {"term": term.label}
    if factors:
        keys["level"], names["by"] = pl.Series(map(level_name, table[factors[0]])), factors[0]
    values = table.select("estimate", "se", "lower", "upper")
    return values.with_columns(**keys, **{key: pl.lit(name) for key, name in names.items()})

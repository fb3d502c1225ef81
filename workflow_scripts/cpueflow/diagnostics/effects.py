"""The effect of each explanatory variable in each part of a model, with its interval."""

from typing import Any

import numpy as np
import polars as pl

from cpueflow.diagnostics.curves import TAIL
from cpueflow.index.fitted import factors_of
from cpueflow.index.reference_conditions import linked
from cpueflow.model.formula.levels import level_name
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.model import Model

MOST_LEVELS = 30
_POINTS = 50
_VALUES = ("estimate", "se", "lower", "upper")
_SCHEMA: dict[str, Any] = {"part": pl.String, "columns": pl.List(pl.String), "levels": pl.List(pl.String)}


def effects(model: Model) -> pl.DataFrame:
    """On the link scale: a curve along `x`, or a value at each mix of `levels` of the `columns`.

    A main effect means nothing apart from its interactions, so these are one effect. Any that has time in it, or
    that cannot be drawn along one axis, has a single row with no values.
    """
    tables = [pl.DataFrame(schema=_SCHEMA | dict.fromkeys(("x", *_VALUES), pl.Float64))]
    time = {"year", "step", model.spec.time}
    for number, (name, terms) in enumerate(zip(model.family.part_names, model.spec.formulas, strict=True), 1):
        for block in linked([term.columns for term in terms.fixed]):
            own = [term for term in terms.fixed if term.columns in block]
            columns = list(dict.fromkeys(column for term in own for column in term.columns))
            if set(columns) <= time:
                continue
            widest = max(own, key=lambda term: len(term.columns))
            is_plain = len(widest.columns) == len(columns) and not time & set(columns)
            table = _effect(model, number, widest) if is_plain else None
            table, columns = (pl.DataFrame({"x": [None]}), columns) if table is None else (table, list(widest.columns))
            tables.append(table.with_columns(part=pl.lit(name), columns=pl.lit(columns)))
    return pl.concat(tables, how="diagonal_relaxed")


def _effect(model: Model, part: int, term: Term) -> pl.DataFrame | None:
    rows, factors = model.data, factors_of(term, model.data)
    if len(factors) == len(term.columns) and np.prod([rows[name].n_unique() for name in factors]) <= MOST_LEVELS:
        table = model.effect(term.label, part)
        levels = [list(map(level_name, row)) for row in table.select(factors).rows()]
        return table.select(*_VALUES, levels=pl.Series(levels))
    if factors or len(term.columns) > 1:
        return None
    low, high = np.quantile(rows[term.columns[0]].cast(pl.Float64).to_numpy(), [TAIL, 1 - TAIL])
    x = np.linspace(low, high, _POINTS)
    return model.effect(term.label, part, {term.columns[0]: x}).select(*_VALUES, x=x)

"""The encounter part, where hardly a row is empty.

With a few zeros among many cells and steps, a cell that always has a catch meets a step that never does. Their
coefficients run off in opposite directions, and the chance of a catch there could be anything.
"""

import numpy as np
import polars as pl
from scipy.special import xlogy

from cpueflow.config.modelling import Model
from cpueflow.core.findings import Kind, tell
from cpueflow.index.fitted import factors_of
from cpueflow.model.families import BERNOULLI, FAMILIES
from cpueflow.model.formula.term_sets import Terms
from cpueflow.selection import formulas
from cpueflow.selection.effort import LOG_EFFORT

RARE = 0.05
_ZEROS_A_COEFFICIENT = 5


def with_simple_encounter(model: Model, rows: pl.DataFrame) -> Model:
    """The encounter part keeps the one factor that best explains the zeros, if any does, and log(effort)."""
    family, zeros = FAMILIES[model.family], int((rows["catch"] == 0).sum())
    if len(family.separate) == 1 or family.separate[0].likelihood is not BERNOULLI or zeros >= RARE * rows.height:
        return model
    first, last = formulas.terms_by_part(model)
    factors = {term: own for term in first.fixed if (own := factors_of(term, rows)) and len(own) == len(term.columns)}
    if len(factors) < 2 or zeros >= _ZEROS_A_COEFFICIENT * sum(map(rows.n_unique, factors.values())):
        return model
    best = min([None, *factors], key=lambda term: _aic(rows, factors[term] if term else []))
    of_effort = LOG_EFFORT * ("effort" in first.columns and zeros > 0)
    simple = Terms(True, (*[best] * bool(best), *of_effort))  # type: ignore[arg-type]
    tell(Kind.RARE_ZEROS, zeros=zeros, total=rows.height, terms=simple.text)
    yearly = rows.group_by("year").agg(share=(pl.col("catch") == 0).mean()).filter(pl.col("share") > 2 * RARE)
    if yearly.height and not simple.has_year:
        tell(Kind.ZEROS_IN_SOME_YEARS, share=2 * RARE, years=yearly["year"].sort())
    return formulas.with_terms(model, [simple, last])


def _aic(rows: pl.DataFrame, columns: list[str]) -> float:
    """Of the table that gives each level its own share of zeros."""
    table = rows.group_by(columns or pl.lit(0)).agg(_n=pl.len(), _zeros=(pl.col("catch") == 0).sum())
    n, zeros = table.select("_n", "_zeros").sort(pl.all()).to_numpy().T
    return float(2 * len(n) - 2 * np.sum(xlogy(zeros, zeros / n) + xlogy(n - zeros, 1 - zeros / n)))

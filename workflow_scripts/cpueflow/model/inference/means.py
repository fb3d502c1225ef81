"""Marginal means: the predictor, without groups or fields, at each level of one factor, averaged over the others."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, suggest
from cpueflow.model.formula.design import factor_columns
from cpueflow.model.formula.levels import find_levels
from cpueflow.model.part import Part
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.smooths import SmoothTerm

_WEIGHT = " weight"


def marginal_means(part: Part, variable: str, weights: str, at: Mapping[str, Any]) -> pl.DataFrame:
    design, data = part.predictor.design, part.component.observed.covariates.sites.frame
    factors = factor_columns(design)
    curves = {term: _columns_of(term, part) for term in part.predictor.terms if term.role == "curve"}
    every = [*(term.columns for term in design.formula.terms), *curves.values()]
    used = list(dict.fromkeys(column for columns in every for column in columns))
    if time := next((part.catalogue.spec.time for term in curves if term.timed), None):
        factors = {time: time} | factors
    variable = factors.get(variable, variable)
    if variable not in factors.values():
        raise UserError(f"{variable!r} is not a factor among the fixed effects. {suggest(variable, factors.values())}")
    for name in at:
        if name not in part.catalogue.spec.columns:
            raise UserError(f"at= names {name!r}, which the model does not use. {suggest(name, used)}")

    rows = data.select(used).with_columns(pl.Series(_WEIGHT, part.weights)).filter(pl.col(_WEIGHT) > 0)
    levels = pl.Series(
        variable, np.atleast_1d(at[variable]).tolist() if variable in at else find_levels(data[variable])
    )
    margins = {name: _margin(rows, name, name in factors.values(), weights, at) for name in used if name != variable}
    probe = pl.concat([levels.to_frame(), *(m.drop(_WEIGHT) for m in margins.values())], how="horizontal_extend")
    for each, unknown in design.unknown(probe.fill_null(strategy="forward")).items():
        if unknown.any():
            raise UserError(f"at= gives {each.label} a level that the model was not fitted to.")

    # A term is averaged over its own factors alone, so the grid of all their combinations is never built.
    def averaged(columns: tuple[str, ...], matrix_of: Callable[[pl.DataFrame], Any]) -> np.ndarray:
        cells = levels.to_frame().with_columns(pl.lit(1.0).alias(_WEIGHT))
        for name in (name for name in columns if name != variable):
            cells = cells.join(margins[name], how="cross", suffix="2", maintain_order="left_right")
            cells = cells.with_columns(pl.col(_WEIGHT) * pl.col(_WEIGHT + "2")).drop(_WEIGHT + "2")
        matrix, each_level = matrix_of(cells), cells.height // len(levels)
        shares = cells[_WEIGHT].to_numpy()[:each_level]
        return np.array([shares @ matrix[k * each_level : (k + 1) * each_level] for k in range(len(levels))])

    blocks = [np.ones((len(levels), int(design.formula.intercept)))]
    blocks += [averaged(term.columns, partial(design.term_matrix, term)) for term in design.formula.terms]
    for term, columns in curves.items():
        blocks.append(averaged(columns, lambda cells, term=term: term.design(part.catalogue.sites(cells))))  # type: ignore[misc]
    means = np.hstack(blocks)

    known = part.estimable(means) & ~part.diverges(means)
    errors = np.sqrt(np.maximum(((means @ part.covariance) * means).sum(1), 0))
    estimates, errors = (np.where(known, each, np.nan) for each in (means @ part.coefficients, errors))
    return pl.DataFrame({"level": levels, "estimate": estimates, "se": errors}).fill_nan(None)


def _columns_of(curve: Latent, part: Part) -> tuple[str, ...]:
    if isinstance(curve, SmoothTerm):
        return curve.columns.term.columns
    own = curve.covariates.formula.columns if curve.covariates else ()
    return tuple(dict.fromkeys((str(part.catalogue.spec.time), *own)))


def _margin(rows: pl.DataFrame, name: str, is_factor: bool, weights: str, at: Mapping[str, Any]) -> pl.DataFrame:
    """A column's values in the reference grid, with their weights."""
    if name in at:
        margin = pl.DataFrame({name: np.atleast_1d(at[name]).tolist(), _WEIGHT: 1.0})
    elif is_factor or not rows[name].dtype.is_numeric():
        margin = rows.group_by(name).agg(pl.col(_WEIGHT).sum() if weights == "observed" else pl.lit(1.0).alias(_WEIGHT))
    else:
        margin = pl.DataFrame({name: [np.average(rows[name].cast(float), weights=rows[_WEIGHT])], _WEIGHT: 1.0})
    return margin.sort(name).with_columns(pl.col(_WEIGHT) / pl.col(_WEIGHT).sum())

"""Marginal means: the predictor, without groups or fields, at each of some levels, averaged over other factors."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core import frames
from cpueflow.core.errors import UserError, suggest
from cpueflow.model.estimand import DesignRows, Estimand
from cpueflow.model.fit import Fit
from cpueflow.model.formula.design import factor_columns
from cpueflow.model.formula.levels import find_levels
from cpueflow.model.part import Part
from cpueflow.model.terms.smooths import SmoothTerm

_WEIGHT = " weight"


class Averaging:
    """The design rows of a part's marginal means: those of one typical row at each level, plus a shift for each set
    of factors that is averaged over. The grid of all the factors' combinations is never built."""

    def __init__(self, part: Part, typical: pl.DataFrame, levels: pl.DataFrame) -> None:
        self._part, self._typical, self._levels = part, typical, levels
        self._crossed = {name for columns, _ in _terms(part) if set(columns) & set(levels.columns) for name in columns}
        self.base = part.matrix(frames.at(typical, levels)).toarray()

    def matrix(self, cells: pl.DataFrame) -> sparse.csr_array:
        """The design at each cell: at each level if they interact, and otherwise at the first."""
        levels = self._levels if self._crossed & set(cells.columns) else self._levels.head(1)
        return sparse.csr_array(self._part.matrix(frames.at(self._typical, frames.crossed(levels, cells))))

    def shift(self, matrix: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
        """How the weighted mean over those cells differs from `base`."""
        if not weights.any():
            return np.zeros_like(self.base)
        count, shares = matrix.shape[0] // len(weights), weights / weights.sum()
        if count == 1:
            return (shares @ matrix)[None] - self.base[:1]
        return (sparse.kron(sparse.eye_array(count), shares[None]) @ matrix).toarray() - self.base


def on_link_scale(fit: Fit, part: Part, keys: pl.DataFrame, rows: np.ndarray, offsets: np.ndarray) -> Estimand:
    """One part's link at each of these design rows."""
    number, count = fit.parts.index(part), len(rows)
    matrices = [sparse.csr_array(rows if each is part else np.zeros((count, 1))) for each in fit.parts]
    design = DesignRows(matrices, np.tile(offsets, (len(matrices), 1)))
    return Estimand(
        fit, design, lambda links, _: links[number], keys, np.arange(count), np.ones(count), conditional=True
    )


def marginal_means(fit: Fit, part: Part, variable: str, weights: str, at: Mapping[str, Any]) -> pl.DataFrame:
    design, data, factors = part.predictor.design, fit.data, factor_columns(part.predictor.design)
    used = list(dict.fromkeys(name for columns, _ in _terms(part) for name in columns))
    if any(term.role == "curve" and term.timed for term in part.predictor.terms):
        factors = {str(fit.spec.time): str(fit.spec.time)} | factors
    variable = factors.get(variable, variable)
    if variable not in factors.values():
        raise UserError(f"{variable!r} is not a factor among the fixed effects. {suggest(variable, factors.values())}")
    for name in at:
        if name not in fit.spec.columns:
            raise UserError(f"at= names {name!r}, which the model does not use. {suggest(name, used)}")

    rows = data.select(used).with_columns(pl.Series(_WEIGHT, part.weights)).filter(pl.col(_WEIGHT) > 0)
    chosen = np.atleast_1d(at[variable]).tolist() if variable in at else find_levels(data[variable])
    levels = pl.DataFrame({variable: chosen})
    margins = {name: _margin(rows, name, name in factors.values(), weights, at) for name in used if name != variable}
    probe = pl.concat([levels, *(margin.drop(_WEIGHT) for margin in margins.values())], how="horizontal_extend")
    for each, unknown in design.unknown(probe.fill_null(strategy="forward")).items():
        if unknown.any():
            raise UserError(f"at= gives {each.label} a level that the model was not fitted to.")

    averaging = Averaging(part, probe.head(1), levels)
    means = averaging.base.copy()
    for columns, places in _terms(part):
        if own := [margins[name] for name in columns if name != variable]:
            matrix = averaging.matrix(frames.crossed(*(margin.drop(_WEIGHT) for margin in own)))
            shares = reduce(np.kron, (margin[_WEIGHT].to_numpy() for margin in own))
            means[:, places] += averaging.shift(matrix, shares)[:, places]
    known = part.estimable(means) & ~part.diverges(means)
    found = on_link_scale(fit, part, levels.rename({variable: "level"}), means, np.where(known, 0, np.nan))
    return found.keys.with_columns(estimate=found.values(), se=found.errors()).fill_nan(None)


def _terms(part: Part) -> list[tuple[tuple[str, ...], np.ndarray | slice]]:
    """The columns that each fixed term and each curve reads, and its places among the coefficients."""
    terms: list[tuple[tuple[str, ...], np.ndarray | slice]] = [
        (term.columns, np.flatnonzero(np.array(part.column_terms) == term.label))
        for term in part.predictor.design.formula.fixed
    ]
    for term, places in part.predictor.latent.items():
        if isinstance(term, SmoothTerm):
            terms.append((term.columns.term.columns, places))
        elif term.role == "curve":
            own = term.covariates.formula.columns if term.covariates else ()
            terms.append((tuple(dict.fromkeys((str(part.catalogue.spec.time), *own))), places))
    return terms


def _margin(rows: pl.DataFrame, name: str, is_factor: bool, weights: str, at: Mapping[str, Any]) -> pl.DataFrame:
    """A column's values in the reference grid, with their weights."""
    if name in at:
        return pl.DataFrame({name: np.atleast_1d(at[name]).tolist(), _WEIGHT: 1.0})
    if rows[name].dtype.is_numeric() and not is_factor:
        return pl.DataFrame({name: [np.average(rows[name].cast(float), weights=rows[_WEIGHT])], _WEIGHT: 1.0})
    weight = pl.col(_WEIGHT).sum() if weights == "observed" else pl.lit(1.0).alias(_WEIGHT)
    return rows.group_by(name).agg(weight).sort(name)

"""A term's curve or levels on the link scale, with their intervals."""

import math
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse
from scipy.special import ndtri

from cpueflow.core.errors import UserError, suggest
from cpueflow.core.frames import crossed
from cpueflow.model.fit import Fit
from cpueflow.model.formula.design import factor_columns
from cpueflow.model.formula.levels import find_levels, level_codes, record_levels, restore_levels
from cpueflow.model.part import Part
from cpueflow.model.terms.groups import Group
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.time_varying import TimeVarying

_POINTS = 100, 30, 10
"""Along each covariate of a term that has one, two or more."""
_ANCHORS = 50


def effect(part: Part, name: str, at: dict[str, Any]) -> pl.DataFrame:
    """`name` is a term's label, or a column that terms read."""
    terms = part.predictor.design.formula.fixed
    latent = {term.label: term for term in part.predictor.terms if isinstance(term, Group | TimeVarying)}
    by_columns: dict[str, tuple[str, ...]] = {
        name: (name,) for term in terms if len(term.columns) == 1 for name in term.columns
    }
    by_columns |= {each.label: each.term.columns for each in part.predictor.design.penalised}
    by_columns |= {term.label: term.columns for term in terms}
    for label, term in list(latent.items()):
        short = term.grouping.term.label if isinstance(term, Group) else "time_varying"
        latent.setdefault(short if short not in by_columns else label, term)
    spelt = {_plain(label): label for label in (*by_columns, *latent)}
    if (found := spelt.get(_plain(name))) is None:
        raise UserError(f"The model has no term {name!r}. {suggest(name, spelt.values())}")
    return _curve(part, by_columns[found], at) if found in by_columns else latent_effects(part, latent[found])


def _plain(label: str) -> str:
    """Without the spaces and outer brackets in which two spellings of a term may differ."""
    return label.replace(" ", "").strip("()")


def reference_values(part: Part, name: str) -> dict[str, Any]:
    """A factor's levels, or the ends of a covariate's range."""
    is_factor = name in factor_columns(part.predictor.design).values()

    def learn(rows: pl.DataFrame) -> dict[str, Any]:
        if is_factor or not rows[name].dtype.is_numeric():
            return {"levels": record_levels(find_levels(rows[name]))}
        return {"ends": [rows[name].cast(float).min(), rows[name].cast(float).max()]}

    return part.catalogue.remember(f"{'levels' if is_factor else 'values'} in {name}", learn)


def _curve(part: Part, columns: tuple[str, ...], at: dict[str, Any]) -> pl.DataFrame:
    """The sum of all the terms that read only these columns. Like R's partial effects, it is centred over the rows."""
    for name in set(at) - set(columns):
        raise UserError(f"at= names {name!r}, which this term does not read. {suggest(name, columns)}")
    design, known = part.predictor.design, {name: reference_values(part, name) for name in columns}
    points = _POINTS[min(max(sum("ends" in each for each in known.values()), 1), 3) - 1]

    def axis(name: str) -> pl.DataFrame:
        if name in at:
            return pl.DataFrame({name: np.atleast_1d(at[name]).tolist()})
        if ends := known[name].get("ends"):
            return pl.DataFrame({name: np.linspace(ends[0], ends[1], points)})
        return pl.DataFrame({name: restore_levels(known[name]["levels"])})

    frame = crossed(*map(axis, columns))
    chosen = [term for term in design.formula.fixed if set(term.columns) <= set(columns)]
    rows, fitted = np.zeros((frame.height, len(part.coefficients))), np.ones(frame.height, dtype=bool)
    centre = np.zeros(len(part.coefficients))
    for term in chosen:
        own = np.flatnonzero(np.array(part.column_terms) == term.label)
        rows[:, own] = design.term_matrix(term, frame).toarray()
        if term.variables[0].kind != "smooth":  # A smooth is centred already.
            centre[own] = part.support.means[own]
    for (latent, places), columns_of in zip(part.predictor.latent.items(), design.penalised, strict=False):
        if columns_of.term in chosen:
            rows[:, places] = latent.design(part.catalogue.sites(frame)).toarray()
    for variable, levels in design.factors.items():
        if set(variable.columns) <= set(columns):
            fitted &= level_codes(variable.expression.evaluate(frame), levels) >= 0
    if (lost := part.diverges(rows - centre) | ~part.estimable(rows - centre)).all():
        # A level with no finite effect carries the mean along, so the others are centred among themselves.
        anchors = rows[:: math.ceil(len(rows) / _ANCHORS)]
        usable = np.array([~part.diverges(rows - row) & part.estimable(rows - row) for row in anchors])
        lost = ~usable[usable.sum(1).argmax()]
        centre = rows[~lost].mean(0)
    rows -= centre
    estimates, variances = rows @ part.coefficients, np.diag(part.covariance_of(sparse.csr_array(rows)))
    return _table(frame, np.where(fitted & ~lost, estimates, np.nan), variances)


def latent_effects(part: Part, term: Latent) -> pl.DataFrame:
    places, solution = part.places[part.predictor.latent[term]], part.solution
    variances, moves = solution.posterior.variances()[places], solution.sensitivity[places]
    if solution.uncertainty:
        variances = variances + (moves @ solution.uncertainty.theta_covariance * moves).sum(1)
    return _table(_keys(part, term), solution.effects[places], variances)


def group_modes(part: Part) -> pl.DataFrame:
    groups = (term for term in part.predictor.terms if isinstance(term, Group))
    modes = (_keys(part, term).with_columns(estimate=part.effects[part.predictor.latent[term]]) for term in groups)
    return pl.concat([pl.DataFrame(schema={"term": pl.String, "level": pl.String, "estimate": pl.Float64}), *modes])


def _keys(part: Part, term: Latent) -> pl.DataFrame:
    if not isinstance(term, Group):
        return pl.DataFrame({str(part.catalogue.spec.time): part.catalogue.steps})
    return pl.DataFrame(
        {"term": term.names * term.across.size, "level": np.repeat(term.grouping.names, term.within.size)}
    )


def _table(keys: pl.DataFrame, estimates: np.ndarray, variances: np.ndarray) -> pl.DataFrame:
    errors = np.where(np.isnan(estimates), np.nan, np.sqrt(np.maximum(variances, 0)))
    limits = {"lower": estimates - ndtri(0.975) * errors, "upper": estimates + ndtri(0.975) * errors}
    return keys.hstack(pl.DataFrame({"estimate": estimates, "se": errors, **limits}).fill_nan(None))


def effective_parameters(model: Fit) -> pl.DataFrame:
    rows = []
    for solution, numbers in model.numbers.items():
        if solution.has_random:
            shares = solution.posterior.effective_numbers(solution.prior.factors, solution.component.reml)
            terms = solution.component.structure.terms
            rows += [(numbers[part] + 1, term.label, term.size, shares[own].sum()) for part, term, own in terms]
    return pl.DataFrame(rows, {"part": pl.Int64, "term": pl.String, "size": pl.Int64, "edf": pl.Float64}, orient="row")

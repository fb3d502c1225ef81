"""Under `model.tailor`: the terms that the rows can support, and simpler models for when a fit fails."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from cpueflow.config.modelling import Model
from cpueflow.config.preparing import EMPTY_TRIP, ERA
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.checks import unlinked_years
from cpueflow.model.formula.parsing import Term
from cpueflow.model.formula.term_sets import Terms
from cpueflow.selection import formulas

_OF_TIME = {"year", "step", "quarter", "month"}
_AREA = Terms.of("area").fixed
_LEAST_FOR_A_CURVE = 8
_MOST_FIXED_LEVELS = 30
_LEAST_WITHIN = 0.1
"""The share of a number's variance that must lie within years, if it is to be told from them."""
_LEAST_POSITIONS, _LEAST_CATCHES, _LEAST_CATCHES_A_STEP = 10, 50, 10


def supported(model: Model, rows: pl.DataFrame) -> Model:
    model = _with_fields_that_fit(model, rows)
    present = sorted(formulas.columns_of(model) & set(rows.columns) - {"year", "step", *model.leave_out})
    constant = [name for name in present if rows[name].n_unique() == 1]
    groups = {name for terms in formulas.terms_by_part(model) for it in terms.groups for name in it.columns}
    fixed = [name for name in present if name not in {*constant, *groups, *_OF_TIME, "effort", "fleet"}]
    lone = [
        name for name in present if not rows.schema[name].is_numeric() and rows[name].n_unique() > rows.height / 1.5
    ]
    if lone:
        tell(Kind.LONE_LEVELS, columns=" and ".join(lone))
    if gappy := [name for name in present if rows[name].has_nulls()]:
        tell(Kind.GAPPY_TERMS, columns=" and ".join(gappy))
    time = "step" if "step" in formulas.columns_of(model) else "year"
    confounded = [name for name in fixed if name not in (*lone, *gappy) and _is_confounded(rows, name, time)]
    # With normal effects, the index would follow the trips' mean log, which empty trips pull far below their mean.
    if lumpy := ["trip"] * (EMPTY_TRIP in rows and "trip" in groups):
        tell(Kind.NO_TRIP_EFFECTS)
    model = formulas.without(model, [*constant, *lone, *gappy, *confounded, *lumpy])
    model = formulas.changing_terms(model, lambda terms: _reshaped(terms, rows))
    return formulas.with_own_knots(model)


def _is_confounded(rows: pl.DataFrame, name: str, time: str) -> bool:
    if rows.schema[name].is_numeric():
        values = pl.col(name).cast(pl.Float64)
        found = rows.select((values - values.mean().over(time)).var() / values.var()).item() < _LEAST_WITHIN
    else:
        found = len(unlinked_years(rows, name, time)) > 1
    if found and name == ERA:
        tell(Kind.VESSELS_TOO_BRIEF)
    elif found:
        tell(Kind.TERM_CHANGES_WITH_TIME, name=name, time=time)
    return found


def _reshaped(terms: Terms, rows: pl.DataFrame) -> Terms:
    """A smooth needs a number with enough values. A factor of many levels becomes a random intercept."""

    def text_of(term: Term) -> str:
        name, variable = term.columns[0], term.variables[0]
        if variable.kind != "smooth" or len(term.columns) > 1 or name not in rows:
            return term.label
        count = rows[name].n_unique()
        if not rows.schema[name].is_numeric():
            return f"`{name}`" if count <= _MOST_FIXED_LEVELS else f"(1|`{name}`)"
        if count >= _LEAST_FOR_A_CURVE:
            return term.label
        return f"factor({name})" if name in _OF_TIME else f"`{name}`"

    own = Terms.of(" + ".join(["1", *map(text_of, terms.fixed)]))
    return replace(terms, fixed=own.fixed, random=(*terms.random, *own.random))


def _with_fields_that_fit(model: Model, rows: pl.DataFrame) -> Model:
    if not model.has_fields:
        return model
    catches, positions = int((rows["catch"] > 0).sum()), rows.n_unique(["lon", "lat"])
    if positions < _LEAST_POSITIONS or catches < _LEAST_CATCHES:
        has_areas = "area" in rows and "area" not in {*formulas.columns_of(model), *model.leave_out}
        areas = _AREA * (has_areas and not model.regions)
        tell(
            Kind.NO_FIELDS,
            catches=catches,
            positions=positions,
            instead=" within an area. A term in area takes their place" * bool(areas),
        )
        model = _without_fields(model)
        return formulas.changing_terms(model, lambda terms: terms.adding(areas)) if areas else model
    if model.has_yearly_fields and catches < _LEAST_CATCHES_A_STEP * rows[model.time].n_unique():
        tell(Kind.NO_YEARLY_FIELDS, least=_LEAST_CATCHES_A_STEP)
        return _without_yearly_fields(model)
    return model


def _without_yearly_fields(model: Model) -> Model:
    """The regions' trends, which those fields gave, then need coefficients."""
    model, by = model.model_copy(update={"spatiotemporal": "off"}), model.regions
    if not by:
        return model
    model = model.model_copy(update={"time_varying": None}) if model.time_varying == f"0 + {by}" else model
    return formulas.changing_terms(model, lambda terms: formulas.by_region(terms, by))


def _without_fields(model: Model) -> Model:
    changes = {"spatial": False, "spatial_varying": None, "anisotropy": False}
    return _without_yearly_fields(model).model_copy(update=changes)


def fallbacks(model: Model) -> Iterator[tuple[str, Model]]:
    """Ever simpler models, each with what it gives up."""
    if model.has_yearly_fields and model.spatiotemporal != "iid":
        model = model.model_copy(update={"spatiotemporal": "iid"})
        yield "fields that are independent from step to step", model
    if model.has_yearly_fields:
        model = _without_yearly_fields(model)
        yield "no spatio-temporal fields, so that the trend is the same throughout a region", model

    def straightened(terms: Terms) -> Terms:
        def text_of(term: Term) -> str:
            if term.variables[0].kind != "smooth":
                return term.label
            return " + ".join("factor(month)" if name == "month" else f"`{name}`" for name in term.columns)

        return replace(terms, fixed=Terms.of(" + ".join(["1", *map(text_of, terms.fixed)])).fixed)

    if (plain := formulas.with_own_knots(formulas.changing_terms(model, straightened))) != model:
        model = plain
        yield "no spatio-temporal fields, and straight lines for smooths", model
    if model.has_fields:
        yield "no fields and no smooths, so that it cannot allow for effort that moves", _without_fields(model)

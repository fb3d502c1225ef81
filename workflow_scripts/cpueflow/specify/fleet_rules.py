"""The rules that need no data: they read which columns a fleet maps, and what index it asks for."""

from dataclasses import replace

from cpueflow.config.modelling import STEP, each_of
from cpueflow.config.root import Fleet
from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.term_sets import EACH_STEP, YEAR, Term, Terms, contains, main_effect
from cpueflow.specify.model_spec import ModelSpec

OF_TIME = {"year", STEP, "quarter", "month"}


def no_positions(spec: ModelSpec, fleet: Fleet) -> ModelSpec:
    """Fields need positions. Without them, the areas stand in, each with a trend of its own."""
    if fleet.has_positions:
        return spec
    trends = "area" if "area" in fleet.canonical_columns() else spec.area_trends
    return spec.but(spatial=False, spatiotemporal="off", anisotropy=False, area_trends=trends)


def mapped_columns(spec: ModelSpec, fleet: Fleet) -> ModelSpec:
    """The recipe has a term for each role that is mapped, unless a finer term covers it, and for each covariate."""
    present = set(fleet.prepared_columns(fleet))
    idle = spec.formula.columns - present
    if "month" in spec.formula.columns & present:
        idle.add("quarter")
    if spec.has_fields:
        idle.add("area")
    terms = spec.formula.without(idle)
    free = present - {*terms.columns, *fleet.holding_the_catch, spec.time, fleet.index.by, STEP, "fleet"}
    free -= spec.limits_of_catch  # They follow the catch, so their terms would take up changes in abundance.
    covariates = (name for name in (*fleet.covariate_names, *fleet.environment) if name in free)
    terms = terms.adding(main_effect(f"s(`{name}`, k = 6)") for name in covariates)
    knots = {name: at for name, at in (spec.smooth_knots or {}).items() if name in terms.columns}
    return spec.but(formula=terms.in_order(), smooth_knots=knots or None)


def dispersion_by_fleet(spec: ModelSpec, fleet: Fleet) -> ModelSpec:
    """Fleets that record in different ways scatter by different amounts."""
    if not fleet.is_joint:
        return spec
    return spec.but(dispersion_formula=(spec.dispersion_formula or parse("1")).including(main_effect("fleet")))


def steps(spec: ModelSpec, fleet: Fleet) -> ModelSpec:
    """With terms in year and season alone, every year's quarters or months would have the same pattern."""

    def by_step(terms: Terms) -> Terms:
        others = (term for term in terms.fixed if not set(term.columns) <= OF_TIME)
        return replace(terms, fixed=(EACH_STEP, *others)) if terms.has_year else terms

    return spec if fleet.index.step == "year" else spec.changing_formulas(by_step)


def regions(spec: ModelSpec, fleet: Fleet) -> ModelSpec:
    """Without terms of their own, all regions would have the same trend."""
    if not (by := fleet.index.by):
        return spec

    def regional(terms: Terms, part: int) -> Terms:
        if each_of(spec.spatiotemporal)[part] == "off":
            return by_region(terms, by)
        return terms.including(main_effect(f"`{by}`")) if spec.tailor else terms

    first = spec.zero_formula
    if isinstance(spec.spatiotemporal, tuple):  # One part may have yearly fields where the other has none.
        first = first or replace(spec.formula, offsets=())
    if spec.tailor and spec.has_yearly_fields and not any(each_of(spec.time_varying)):
        # Smooth fields cannot follow what a whole region does by itself, and its intervals would be too narrow.
        spec = spec.but(time_varying=parse(f"0 + {by}"), time_varying_type="ar1")
    return spec.but(regions=by, formula=regional(spec.formula, -1), zero_formula=first and regional(first, 0))


def by_region(terms: Terms, by: str) -> Terms:
    """Each region gets its own coefficients of time, in place of the shared ones."""

    def regional(term: Term) -> Term:
        is_of_time = (contains(term, YEAR) or contains(term, EACH_STEP)) and set(term.columns) <= OF_TIME - {"month"}
        return Term((*main_effect(f"`{by}`").variables, *term.variables)) if is_of_time else term

    if any(by in term.columns for term in terms.timed()):
        return terms
    return replace(terms, fixed=tuple(map(regional, terms.fixed))).in_order()


def fleets(spec: ModelSpec, fleet: Fleet) -> ModelSpec:
    """Without a term in fleet, a change of fleet would be taken for one in abundance."""
    if not fleet.is_joint:
        return spec
    spec = spec.but(keep=sorted({*spec.keep, "fleet"}))
    # In summed data the flag may be mapped as the vessel too, and one term serves for both.
    roles = [source.columns for source in fleet.contributions]
    if "vessel" in spec.columns and all(each.vessel and each.vessel == each.fleet for each in roles):
        return spec
    return spec.changing_formulas(lambda terms: terms.including(main_effect("fleet")) if terms.has_year else terms)

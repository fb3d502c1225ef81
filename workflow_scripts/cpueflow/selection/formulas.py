"""From a recipe's formulas to those that a fleet's columns allow. Nothing here needs the data or JAX."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from cpueflow.config.modelling import STEP, Model, Modelling, Structure, each_of
from cpueflow.core import findings
from cpueflow.core.findings import Kind, tell
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import Term, parse
from cpueflow.model.formula.term_sets import EACH_STEP, YEAR, Terms, contains

BESIDE = ("spatial_varying", "time_varying", "dispersion_formula")
"""The settings that hold terms, beside the formulas of the parts."""
_RESPONSES = {"gaussian": "log(catch / effort)", "student": "log(catch / effort)", "binomial": "I(catch > 0)"}


def response_of(model: Model) -> Expression:
    return parse(model.formula).response or Expression.parse(_RESPONSES.get(model.family, "catch"))


def offset_of(model: Model) -> str | None:
    """None where the response is a rate already, or a probability, or where a formula has the offset."""
    if model.offset is None or model.family == "binomial":
        return None
    zeros, parts = FAMILIES[model.family].zeros, terms_by_part(model)
    counted = [response_of(model), *parts[-1].offsets, *parts[zeros.offset_part if zeros else -1].offsets]
    shared = set(Expression.parse(model.offset).columns) & {column for each in counted for column in each.columns}
    return None if shared else model.offset


def terms_by_part(model: Model) -> list[Terms]:
    terms = Terms.of(model.formula)
    if not FAMILIES[model.family].two_part:
        return [terms]
    shared = replace(terms, random=(), slopes=()) if FAMILIES[model.family].inflated else terms
    shared = replace(shared, offsets=())  # an offset belongs to the positive part
    return [Terms.of(model.zero_formula) if model.zero_formula else shared, terms]


def with_terms(model: Model, parts: list[Terms]) -> Model:
    """The model with these terms, one set for each part."""
    response = parse(model.formula).response
    first, last = (_with_level(parts[number], model, number).text for number in (0, -1))
    model = model.model_copy(
        update={"formula": f"{response.text} ~ {last}" if response else last, "zero_formula": None}
    )
    is_implied = first == last == terms_by_part(model)[0].text
    return model if is_implied else model.model_copy(update={"zero_formula": first})


def with_own_knots(model: Model) -> Model:
    """Less the knots of smooths that it no longer has."""
    variables = (each for part in terms_by_part(model) for term in part.fixed for each in term.variables)
    smoothed = {each.text for variable in variables if variable.kind == "smooth" for each in variable.covariates}
    knots = {name: at for name, at in (model.smooth_knots or {}).items() if name in smoothed}
    return model.model_copy(update={"smooth_knots": knots or None})


def _with_level(terms: Terms, model: Model, part: int) -> Terms:
    """A part with no fixed term needs an intercept, unless a walk that may start anywhere gives it a level."""
    walks = each_of(model.time_varying)[part] and model.time_varying_type == "rw"
    return terms if terms.fixed or walks else replace(terms, intercept=True)


def changing_terms(model: Model, change: Callable[[Terms], Terms]) -> Model:
    return with_terms(model, [change(terms) for terms in terms_by_part(model)])


def by_region(terms: Terms, by: str) -> Terms:
    """Each region gets its own coefficients of time, in place of the shared ones."""

    def is_of_time(term: Term) -> bool:
        return (contains(term, YEAR) or contains(term, EACH_STEP)) and set(term.columns) <= {"year", "quarter", STEP}

    if any(by in term.columns for term in terms.timed()):
        return terms
    region = parse(by).terms[0].variables
    return replace(terms, fixed=tuple(Term((*region, *it.variables)) if is_of_time(it) else it for it in terms.fixed))


def _texts(model: Model | Structure) -> list[tuple[str, str]]:
    """Each of its formulas, with its key."""
    keys = ("formula", "zero_formula", *BESIDE)
    return [(key, text) for key in keys for text in each_of(getattr(model, key)) if text]


def terms_of(model: Model) -> list[Terms]:
    """Those of every formula that the model has."""
    return [Terms.of(text) for _, text in _texts(model)]


def columns_of(model: Model) -> set[str]:
    """The columns on the right of the model's formulas."""
    return set().union(*(terms.columns for terms in terms_of(model)))


def without(model: Model, columns: Collection[str]) -> Model:
    """Less every term that uses one of the columns."""

    def beside(text: str | None) -> str | None:
        terms = Terms.of(text or "0")
        kept = terms.keeping(term for term in terms.fixed if not set(term.columns) & set(columns))
        return kept.text if kept.fixed or kept.intercept else None

    def shorter(text: str, part: int) -> str:
        response, terms = parse(text).response, _with_level(Terms.of(text).without(columns), model, part).text
        return f"{response.text} ~ {terms}" if response else terms

    values = {key: getattr(model, key) for key in BESIDE}
    model = model.model_copy(
        update={key: tuple(map(beside, it)) if isinstance(it, tuple) else beside(it) for key, it in values.items()}
    )
    return model.model_copy(
        update={
            "formula": shorter(model.formula, -1),
            "zero_formula": model.zero_formula and shorter(model.zero_formula, 0),
            "anisotropy": model.anisotropy and model.has_fields,
        }
    )


def restricted(model: Model, columns: Collection[str]) -> Model:
    """Less the terms of the columns that are absent or left out. Equal models come out equal."""
    used = columns_of(model)
    if absent := sorted(used - set(columns) - set(model.leave_out)):
        tell(Kind.TERMS_NOT_MAPPED, columns=absent)
    if chosen := sorted(used & set(model.leave_out) & set(columns)):
        tell(Kind.TERMS_LEFT_OUT, columns=chosen)
    return without(model, {*absent, *model.leave_out}).model_copy(update={"leave_out": []})


def distinct(model: Model, structures: Mapping[str, Structure], columns: Collection[str]) -> dict[str, Structure]:
    """The structures, less those that an unmapped role makes the same as an earlier one."""
    first: dict[str, Model] = {}
    kept: dict[str, Structure] = {}
    for name, structure in structures.items():
        with findings.collecting():
            candidate = restricted(structure.applied_to(model), columns)
        if twin := next((other for other, earlier in first.items() if earlier == candidate), None):
            tell(Kind.SAME_STRUCTURE, name=name, twin=twin)
            kept[twin] = kept[twin] if kept[twin].selectable else structure
        else:
            first[name], kept[name] = candidate, structure
    return kept


def in_force(fleet: Modelling) -> list[tuple[str, str]]:
    """Every formula of the fleet, with its key in the configuration."""
    sections: dict[str, Model | Structure] = {"model": fleet.model}
    sections |= {f"selection.structures.{name}": item for name, item in fleet.selection.compared_structures.items()}
    texts = [(f"{place}.{key}", text) for place, item in sections.items() for key, text in _texts(item)]
    return [*texts, ("mixture.formula", fleet.mixture.formula)] if fleet.mixture else texts


def columns_used(fleet: Modelling) -> list[str]:
    """The columns that any of the fleet's models may use, mapped or not."""
    used = {column for _, text in in_force(fleet) for column in parse(text).columns}
    if not fleet.needs_domain:
        used |= set(filter(None, [fleet.model.area_trends, fleet.index.areas]))
    used -= set(fleet.model.leave_out)
    used |= set(filter(None, [fleet.model.equal_strata, fleet.index.by, STEP * (fleet.index.step != "year")]))
    for text in filter(None, [offset_of(fleet.model), fleet.model.censored]):
        used |= set(Expression.parse(text).columns)
    return sorted(used | ({fleet.model.time} - {"year"}))


def structure_in_brief(model: Model) -> str:
    """All that sets a model apart, beside its family and formulas. A pair is shown as first part / second part."""

    def shown(value: object) -> str:
        return " / ".join("on" if each is True else str(each or "off") for each in each_of(value))

    lasting = "spatial" if model.spatial is True else f"spatial ({shown(model.spatial)})"
    pieces = {
        lasting: any(each_of(model.spatial)),
        f"spatio-temporal ({shown(model.spatiotemporal)})": model.has_yearly_fields,
        "a range each": model.has_yearly_fields and not all(each_of(model.share_range)),
        f"spatially varying ({shown(model.spatial_varying)})": any(each_of(model.spatial_varying)),
        f"time-varying ({shown(model.time_varying)})": any(each_of(model.time_varying)),
        f"dispersion ({model.dispersion_formula})": model.dispersion_formula,
    }
    return ", ".join(text for text, present in pieces.items() if present)


def gives_an_index(model: Model) -> bool:
    """A straight line in year does not count: it is far more often a factor() that was forgotten."""
    variables = (variable for term in Terms.of(model.formula).fixed for variable in term.variables)
    bends = any(each.kind not in ("plain", "scaled") and {"year", model.time} & set(each.columns) for each in variables)
    return bends or model.has_yearly_fields or any(each_of(model.time_varying))

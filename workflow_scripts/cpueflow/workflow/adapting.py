"""The terms that a yearly, one-fleet recipe lacks when it is asked for quarters, regions or several fleets.

Without them it would still give a table: every quarter with its year's value, and every region with the same trend.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from cpueflow.config.modelling import Model, each_of
from cpueflow.config.root import Fleet
from cpueflow.model.formula.parsing import Term, parse
from cpueflow.model.formula.term_sets import EACH_STEP, Terms
from cpueflow.selection import formulas

_FLEET = parse("fleet").terms[0]


def adapted(fleet: Fleet, is_set: Callable[[str], bool]) -> dict[str, Any]:
    """The keys that change. `is_set` says whether the recipe or the fleet has stated a key."""
    model, index = fleet.model, fleet.index
    is_wanted = model.adapt or not is_set("model.formula")
    changes: dict[str, Any] = {}
    if model.fleet_dispersion and fleet.is_joint:
        terms = Terms.of(model.dispersion_formula or "1")
        changes["dispersion_formula"] = _with(terms, _FLEET).text
    if not (is_wanted and (index.step != "year" or index.by or fleet.is_joint)):
        return {"model": changes}
    changes |= {"adapt": False} | {
        key: True for key in ("aggregated", "simple_encounter") if not is_set(f"model.{key}")
    }
    changes |= {"regions": index.by, "keep": sorted({*model.keep, *["fleet"] * fleet.is_joint})}
    if model.tailor and index.by and model.has_yearly_fields and not any(each_of(model.time_varying)):
        # Smooth fields cannot follow what a whole region does by itself, and its intervals would be too narrow.
        changes |= {"time_varying": f"0 + {index.by}", "time_varying_type": "ar1"}
    full = model.model_copy(update=_formulas(model, fleet))
    structures = {}
    for name, each in fleet.selection.compared_structures.items():
        own, inherited = _formulas(each.applied_to(model), fleet), each.applied_to(full)
        structures[name] = {key: text for key, text in own.items() if text != getattr(inherited, key)}
    return {"model": changes | _formulas(model, fleet), "selection": {"structures": structures}}


def lacking(fleet: Fleet) -> Iterator[tuple[str, str]]:
    """What a model that was not adapted cannot show, and the remedy."""
    model, index = fleet.model, fleet.index
    terms, columns = formulas.terms_by_part(model)[-1], formulas.columns_of(model)
    joined = [set(term.columns) for term in (*terms.fixed, *terms.groups)]
    times, remedy = {"year", "step", model.time}, "or set model.adapt: true."
    if fleet.is_joint and not {"fleet", "vessel"} & {*columns, *model.leave_out}:
        yield (
            "The model has no term in fleet, so a change of fleet is taken for one in abundance.",
            f"Add fleet, {remedy}",
        )
    places = {index.by, "lon", "lat", "x_km", "y_km", *index.habitat}
    has_trends = any(set(term.columns) & times and set(term.columns) & places for term in terms.fixed)
    if index.by and not (model.has_yearly_fields or has_trends or index.apart):
        yield (
            "Nothing in the model lets the regions' trends differ, so they are alike by assumption.",
            f"Add spatio-temporal fields or an interaction of {index.by} with time, {remedy}",
        )
    follows = model.time != "year" and (model.has_yearly_fields or any(each_of(model.time_varying)))
    has_steps = any("step" in own or ("year" in own and own & {"quarter", "month"}) for own in joined)
    if index.step != "year" and not (follows or has_steps):
        yield (
            f"Every year's {index.step}s have the same pattern in this model, so their errors are far from "
            "independent.",
            f"Write factor(step), {remedy}",
        )


def _formulas(model: Model, fleet: Fleet) -> dict[str, str]:
    def rewritten(text: str, part: int) -> str:
        response, terms = parse(text).response, Terms.of(text)
        if fleet.index.step != "year":
            terms = _by_step(terms)
        if fleet.index.by and each_of(model.spatiotemporal)[part] == "off":
            terms = formulas.by_region(terms, fleet.index.by)
        elif fleet.index.by and model.tailor:
            terms = _with(terms, parse(fleet.index.by).terms[0])
        if fleet.is_joint and terms.has_year and not _has_fleets_as_vessels(fleet):
            terms = _with(terms, _FLEET)
        return f"{response.text} ~ {terms.text}" if response else terms.text

    # One part may have yearly fields where the other has none.
    first = model.zero_formula or (model.formula.rpartition("~")[2] if isinstance(model.spatiotemporal, tuple) else "")
    return {"formula": rewritten(model.formula, -1)} | ({"zero_formula": rewritten(first, 0)} if first else {})


def _by_step(terms: Terms) -> Terms:
    """A coefficient for each step, in place of those of the years and the seasons."""
    if not terms.has_year:
        return terms
    others = (term for term in terms.fixed if not set(term.columns) <= {"year", "quarter", "month", "step"})
    return replace(terms, fixed=(EACH_STEP, *others))


def _with(terms: Terms, term: Term) -> Terms:
    return terms if set(term.columns) <= terms.columns else terms.adding([term])


def _has_fleets_as_vessels(fleet: Fleet) -> bool:
    """In summed data the flag may be mapped as the vessel too, and one term serves for both."""
    same = all(each.columns.vessel and each.columns.vessel == each.columns.fleet for each in fleet.contributions)
    return same and "vessel" in formulas.columns_of(fleet.model)

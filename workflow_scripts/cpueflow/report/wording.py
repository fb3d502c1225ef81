"""Settings and models in plain words."""

import re
from collections.abc import Mapping
from typing import Any

from cpueflow.config.modelling import each_of
from cpueflow.core.errors import series_of
from cpueflow.model.formula.term_sets import Term, Terms
from cpueflow.model.formula.variables import Variable
from cpueflow.specify.model_spec import ModelSpec

FAMILIES = {
    "gaussian": "Gaussian",
    "student": "Student's t",
    "binomial": "binomial",
    "binomial_cloglog": "binomial (complementary log-log)",
    "poisson": "Poisson",
    "censored_poisson": "censored Poisson",
    "nb1": "negative binomial (NB1)",
    "nb2": "negative binomial (NB2)",
    "gamma": "gamma",
    "lognormal": "lognormal",
    "gengamma": "generalised gamma",
    "truncated_nb1": "zero-truncated negative binomial (NB1)",
    "truncated_nb2": "zero-truncated negative binomial",
    "nb2_mix": "negative binomial mixture",
    "gamma_mix": "gamma mixture",
    "lognormal_mix": "lognormal mixture",
    "delta_gamma_mix": "delta-gamma mixture",
    "delta_lognormal_mix": "delta-lognormal mixture",
    "tweedie": "Tweedie",
    "hurdle_nb1": "hurdle negative binomial (NB1)",
    "hurdle_nb2": "hurdle negative binomial",
    "delta_gamma": "delta-gamma",
    "delta_lognormal": "delta-lognormal",
    "delta_gengamma": "delta generalised gamma",
    "delta_gamma_poisson_link": "Poisson-link delta-gamma",
    "delta_lognormal_poisson_link": "Poisson-link delta-lognormal",
    "zinb2": "zero-inflated negative binomial",
}
PARTS = {"encounter": "binomial"}
"""The working papers' names for the parts of a model, where they differ from the engine's."""
_COLUMNS = {
    "hbf": "hooks between floats",
    "lon": "longitude",
    "lat": "latitude",
    "cluster": "targeting cluster",
    "step": "time step",
    "pc1": "catch composition 1",
    "pc2": "catch composition 2",
    "under_reporting": "under-reporting",
}
_YEARLY_FIELDS = {
    "iid": "an independent field for each {}",
    "ar1": "AR(1) spatio-temporal fields",
    "rw": "spatio-temporal fields that follow a random walk",
}
_THROUGH_TIME = {"rw": "a random walk", "rw0": "a random walk from zero", "ar1": "an AR(1) process"}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def signed(value: float, form: str = ".1%") -> str:
    """With a true minus sign, at which no line breaks."""
    return f"{value:+z{form}}".replace("-", "−")


def as_flags(text: str) -> str:
    """For data in which a flag has the role of the vessel."""
    return re.sub(r"\b([Vv])essel(?=s?\b|_era)", lambda found: "Flag" if found[1] == "V" else "flag", text)


def without_factor(label: str) -> str:
    """year:area for factor(year):area."""
    return re.sub(r"\b(?:as\.)?factor\((\w+)\)", r"\1", label).replace("`", "")


def in_words(label: str) -> str:
    """hooks between floats × gear class for hbf × factor(gear_class)."""
    label = re.sub(r"\bI\(", "(", without_factor(label))
    return re.sub(r"[\w.]+", lambda name: _COLUMNS.get(name[0], name[0].replace("_", " ")), label)


def _variable_in_words(variable: Variable) -> str:
    if variable.kind == "smooth":
        by = f" by {_variable_in_words(variable.by)}" if variable.by else ""
        return f"a smooth of {series_of(in_words(each.text) for each in variable.covariates)}{by}"
    if variable.kind in ("spline", "polynomial"):
        return f"a {variable.kind} of {in_words(variable.expression.text)}"
    return in_words(variable.label)


def _term_in_words(term: Term) -> str:
    return " × ".join(map(_variable_in_words, term.variables))


def _terms_in_words(formula: Terms) -> str:
    terms = [_term_in_words(term) for term in sorted(formula.fixed, key=lambda term: term.columns != ("year",))]
    terms += [f"random {_term_in_words(term)}" for term in formula.random]
    for each in formula.slopes:
        effects = ["intercepts"] if each.effects.intercept else []
        effects += [f"slopes of {_term_in_words(term)}" for term in each.effects.fixed]
        terms.append(f"random {series_of(effects)} by {_term_in_words(each.group)}")
    return series_of(terms or ["an intercept" if formula.intercept else "of its structure alone"])


def _coefficients(formula: Terms, with_intercept: bool = True) -> str:
    intercept = ["the intercept"] if formula.intercept and with_intercept else []
    return series_of([*intercept, *map(_term_in_words, formula.fixed)])


def _structure_of_part(model: ModelSpec, part: int) -> list[str]:
    """Its fields and its coefficients that vary."""
    spatial, yearly = model.of_part("spatial", part), _YEARLY_FIELDS.get(model.of_part("spatiotemporal", part))
    pieces = ["a spatial field"] if spatial else []
    if (varying := model.of_part("spatial_varying", part)) and (names := _coefficients(varying, not spatial)):
        pieces.append(f"spatially varying coefficients of {names}")
    if yearly:
        apart = pieces and not each_of(model.share_range)[part]
        pieces.append(yearly.format(model.time) + (" (with a separate range)" if apart else ""))
    if timed := model.of_part("time_varying", part):
        pieces.append(f"{_THROUGH_TIME[model.time_varying_type]} through time in {_coefficients(timed)}")
    return pieces


def model_in_words(model: ModelSpec, plain: bool = False) -> str:
    """Such as: a Tweedie model with the terms factor(year) + area, with a spatial field. `plain` has no formula."""
    family = model.distribution
    terms = _terms_in_words(model.formula) if plain else model.settings.formula
    of = " of log CPUE" if family.identity_link and not model.left_side else ""
    text = f"a {FAMILIES[model.family]} model{of} with the terms {terms}"
    names = ["zero-inflation", "count"] if family.inflated else [PARTS.get(it, it) for it in family.part_names]
    if model.zero_formula and model.zero_formula != model.formula:
        text += (
            f" (in the {names[0]} part, {_terms_in_words(model.zero_formula) if plain else model.zero_formula.text})"
        )
    first, last = _structure_of_part(model, 0), _structure_of_part(model, -1)
    pieces = [piece for piece in last if piece in first]
    for name, own, other in ((names[0], first, last), (names[-1], last, first)):
        pieces += [f"{piece} in the {name} part" for piece in own if piece not in other]
    if model.anisotropy and model.has_fields:
        pieces.append("anisotropy")
    if model.dispersion_formula and model.dispersion_formula.fixed:
        pieces.append(f"a dispersion that depends on {_coefficients(model.dispersion_formula, False)}")
    return f"{text}, with {series_of(pieces)}" if pieces else text


def on_one_line(model: ModelSpec) -> str:
    """For the console, with the formulas as they are written."""
    zero_part = f"zero part ~ {model.zero_formula.text}" if model.zero_formula else None
    return "; ".join(filter(None, [model.text, zero_part, ", ".join(model.structure())]))


def selected_in_words(selected: Mapping[str, Any]) -> str:
    return f"{selected['name']} ({selected['family']}): {on_one_line(ModelSpec.of(selected['model']))}"


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def value_in_words(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_in_words, value))}]"
    return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def describe(settings: Mapping[str, Any]) -> str:
    """Settings on one line."""
    return "; ".join(f"{key}: {value_in_words(value)}" for key, value in flattened(settings).items())

"""Settings and models in plain words."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from cpueflow.model.formula.parsing import Term, parse
from cpueflow.settings.modelling import Model

FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "binomial",
    "poisson": "Poisson",
    "nb1": "negative binomial (NB1)",
    "nb2": "negative binomial (NB2)",
    "tweedie": "Tweedie",
    "hurdle_nb2": "hurdle negative binomial",
    "delta_gamma": "delta-gamma",
    "delta_lognormal": "delta-lognormal",
    "zinb2": "zero-inflated negative binomial",
}
_YEARLY_FIELDS = {"iid": "an independent field for each year", "ar1": "AR(1) spatio-temporal fields"}


def series_of(items: Iterable[object]) -> str:
    """a, b and c."""
    *first, last = [str(item) for item in items] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def without_factor(label: str) -> str:
    """year:area for factor(year):area."""
    return re.sub(r"\bfactor\((\w+)\)", r"\1", label).replace("`", "")


def _term_in_words(term: Term) -> str:
    names = (
        f"a spline of {variable.expression.text}" if variable.kind == "spline" else without_factor(variable.label)
        for variable in term.variables
    )
    return " × ".join(name.replace("_", " ") if name.isidentifier() else name for name in names)


def _terms_in_words(text: str) -> str:
    formula = parse(text)
    terms = [_term_in_words(term) for term in sorted(formula.terms, key=lambda term: term.columns != ("year",))]
    random = [f"random {_term_in_words(term)}" for term in formula.random]
    return series_of([*terms, *random] or ["an intercept"])


def model_in_words(model: Model, plain: bool = False) -> str:
    """Such as: a Tweedie model with the terms factor(year) + area, with a spatial field. `plain` has no formula."""
    terms = _terms_in_words if plain else str
    of = " of log CPUE" * (model.family == "gaussian" and "~" not in model.formula.lstrip("~ "))
    text = f"a {FAMILIES[model.family]} model{of} with the terms {terms(model.formula)}"
    if model.zero_formula and model.zero_formula != model.formula:
        part = "zero-inflation" if model.family == "zinb2" else "encounter"
        text += f" (in the {part} part, {terms(model.zero_formula)})"
    fields = list(filter(None, [model.spatial and "a spatial field", _YEARLY_FIELDS.get(model.spatiotemporal)]))
    if fields:
        text += f", with {series_of([*fields, *(['anisotropy'] if model.anisotropy else [])])}"
    return text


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

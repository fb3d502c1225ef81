"""Settings and models in plain words."""

from collections.abc import Iterable, Mapping
from typing import Any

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


def model_in_words(model: Model) -> str:
    """Such as: a Tweedie model with the terms factor(year) + area, and a spatial field."""
    text = f"a {FAMILIES[model.family]} model with the terms {model.formula}"
    if model.zero_formula and model.zero_formula != model.formula:
        part = "zero-inflation" if model.family == "zinb2" else "encounter"
        text += f" (in the {part} part, {model.zero_formula})"
    fields = list(filter(None, [model.spatial and "a spatial field", _YEARLY_FIELDS.get(model.spatiotemporal)]))
    if fields:
        text += f", with {series_of([*fields, *(['anisotropy'] if model.anisotropy else [])])}"
    return text


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by dotted key."""
    flat = {}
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

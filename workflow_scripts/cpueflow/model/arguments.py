"""From the arguments of `cpueflow.fit` or `cpueflow.simulate` to a specification."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from cpueflow.model import inputs
from cpueflow.model.formula.levels import level_name
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.spec import Spec, choose_family

Reader = Callable[[str, Any], Any]
"""Checks an argument, from its name and its value, and gives it in the form that a `Spec` holds."""


def _text(example: str) -> Reader:
    return partial(inputs.text, example=example)


def _by_part(read: Reader) -> Reader:
    return partial(inputs.by_part, read=read)


def _names(name: str, value: Any) -> tuple[str, ...]:
    return tuple(inputs.names(name, value))


_READERS: dict[str, Reader] = {
    "family_by": _text("source"),
    "category": _text("age"),
    "factors": lambda name, value: None if value is None else inputs.whole_number(name, value, 1),
    "offset": lambda name, value: inputs.text(name, value, "log(hooks)") or None,
    "offset_errors": _names,
    "zero_formula": _text("~ factor(year)"),
    "dispersion_formula": _text("~ fleet"),
    "mesh": partial(inputs.instance, kind=Mesh),
    "xy": lambda name, value: _names(name, value) or None,
    "time": _text("year"),
    "spatial": _by_part(inputs.switch),
    "spatiotemporal": _by_part(inputs.field_kind),
    "share_range": _by_part(inputs.switch),
    "anisotropy": inputs.switch,
    "spatial_varying": _by_part(_text("0 + depth")),
    "time_varying": _by_part(_text("0 + depth")),
    "time_varying_type": lambda _, value: str(value).lower(),
    "smooth_knots": lambda _, value: inputs.knots(value),
    "ordered": _names,
    "contrasts": _names,
    "censored": _text("bait_returned < 0.02*hooks"),
    "censored_upper": _text("hooks"),
    "trials": _text("hooks"),
    "share_dispersion": inputs.switch,
    "extra_time": inputs.numbers,
    "priors": inputs.by_name,
    "fixed": inputs.by_name,
    "tied": inputs.groups_of_names,
    "reml": _by_part(inputs.switch),
    "robust_errors": inputs.switch,
}


def read_spec(formula: Any, family: Any = "gaussian", **arguments: Any) -> Spec:
    if arguments.get("spatial") is None:
        arguments["spatial"] = arguments.get("mesh") is not None
    main, families = _families(family)
    settings = {name: _READERS[name](name, value) for name, value in arguments.items()}
    return Spec(inputs.text("formula", formula, "catch ~ factor(year)") or "", main, families=families, **settings)


def _families(family: Any) -> tuple[Any, dict[str, str] | None]:
    """The one that sets the model's parts, and that of each level if there are several."""
    if not isinstance(family, Mapping) or not family:
        return family.lower() if isinstance(family, str) else family, None
    families = {level_name(level): name.lower() if isinstance(name, str) else name for level, name in family.items()}
    return max(families.values(), key=lambda name: choose_family(name).two_part), families

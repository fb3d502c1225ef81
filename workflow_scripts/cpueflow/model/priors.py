"""What a user knows before the fit: priors, and parameters that are held at a value."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import gammaln

from cpueflow.core.errors import UserError
from cpueflow.engine.parameters import Parameter

_CHANCE = 0.05
_FORMS = ({"mean", "sd"}, {"mean", "cv"}, {"above"}, {"above", "chance"}, {"below"}, {"below", "chance"})


def is_named(name: str, given: str) -> bool:
    """`sigma_O` stands for the `sigma_O(3)` of every category too."""
    return name == given or name.startswith(f"{given}(")


def answers_to(parameter: Parameter, given: str) -> bool:
    """Some parameters are not reported as they are searched for, so they take no value or prior."""
    is_reported = not (parameter.shared or parameter.name.startswith(("cor(", "dispersion ")))
    return is_reported and any(is_named(name, given) for name in (parameter.name, *parameter.tie))


def of_part(settings: Mapping[str, Any] | None, part: int) -> dict[str, Any]:
    """One value serves both parts, and a pair has one for each, or None."""
    own = {name: value[part] if isinstance(value, list | tuple) else value for name, value in (settings or {}).items()}
    return {name: value for name, value in own.items() if value is not None}


def given_for(parameter: Parameter, settings: Mapping[str, Any]) -> Any:
    """Under its own name, or else under a name that covers it."""
    names = sorted((name for name in settings if answers_to(parameter, name)), key=len)
    for other in names[:-1]:
        if not is_named(names[-1], other) and settings[other] != settings[names[-1]]:
            raise UserError(f"{other} and {names[-1]} are tied, so they cannot have different values or priors.")
    return settings[names[-1]] if names else None


def check(setting: str, settings: Any, parts: int) -> None:
    """The form of `priors`, or of values by name."""
    if not isinstance(settings, Mapping) or not all(isinstance(name, str) for name in settings):
        raise UserError(f"{setting} must be a dictionary, by the names in the model's table of parameters.")
    for name, given in settings.items():
        if isinstance(given, list | tuple) and len(given) != parts:
            raise UserError(f"{setting} has {len(given)} values for {name!r}, and the family has {parts} part(s).")
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and not (_is_prior(value) if setting == "priors" else _is_number(value)):
                wanted = _WANTED_PRIOR if setting == "priors" else "It must be a finite number."
                raise UserError(f"In {setting}, {name!r} cannot be {value!r}. {wanted}")


_WANTED_PRIOR = (
    "Give `mean` and `sd` for a normal prior, `mean` and `cv` for a gamma one, `above` for a range or `below` for a "
    "standard deviation. The last two may have a `chance` between 0 and 1. Only a normal mean can be zero or less."
)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def _is_prior(prior: Any) -> bool:
    if not (isinstance(prior, Mapping) and set(prior) in _FORMS and all(map(_is_number, prior.values()))):
        return False
    positive = [prior["sd"]] if "sd" in prior else prior.values()
    return all(value > 0 for value in positive) and prior.get("chance", _CHANCE) < 1


@cache
def log_density(**prior: float) -> Callable[[Any], Any]:
    """`above` and `below` give the penalised-complexity priors of Fuglstad and others (2019).

    Equal priors give the same function, so that a GPU compiles one loop for all the refits.
    """
    surprise = -np.log(prior.get("chance", _CHANCE))
    if "above" in prior:
        scale = surprise * prior["above"]
        return lambda value: np.log(scale / value**2) - scale / value
    if "below" in prior:
        rate = surprise / prior["below"]
        return lambda value: np.log(rate) - rate * value
    if "cv" in prior:
        shape, scale = prior["cv"] ** -2, prior["mean"] * prior["cv"] ** 2
        return lambda value: shape * np.log(value / scale) - np.log(value) - value / scale - gammaln(shape)
    return lambda value: -(((value - prior["mean"]) / prior["sd"]) ** 2 + np.log(2 * np.pi * prior["sd"] ** 2)) / 2


def unconstrained(parameter: Parameter, value: float) -> float:
    """From a value as it is reported. A standard deviation of zero becomes the least that the search allows."""
    from scipy.optimize import brentq

    least, most = parameter.natural(parameter.lower), parameter.natural(parameter.upper)
    if parameter.is_deviation and 0 <= value <= least:
        return parameter.lower
    if not least <= value <= most:
        raise UserError(f"{parameter.name} cannot be {value:g}. Here it must lie between {least:.4g} and {most:.4g}.")
    return float(brentq(lambda at: parameter.natural(at) - value, parameter.lower, parameter.upper))


@dataclass(frozen=True)
class Assumptions:
    """Of one component, by name, with a dictionary for each of its predictors."""

    priors: tuple[dict[str, Any], ...] = ({}, {})
    fixed: tuple[dict[str, float], ...] = ({}, {})

    def applied(self, parameter: Parameter) -> Parameter:
        prior, value = (given_for(parameter, each[parameter.part]) for each in (self.priors, self.fixed))
        if prior is not None:
            _require_suited(parameter, prior)
            parameter = replace(parameter, log_prior=log_density(**prior))
        if value is None:
            return parameter
        held = unconstrained(parameter, value)
        return replace(parameter, lower=held, upper=held)

    def of_coefficients(self, columns: Iterable[list[str]]) -> list[Mapping[str, float] | None]:
        """From each predictor's columns: the prior of each coefficient, end to end."""
        priors = [(name, own.get(name)) for own, names in zip(self.priors, columns, strict=False) for name in names]
        for name, prior in priors:
            if prior and "sd" not in prior:
                raise UserError(f"The prior of the coefficient {name!r} must be normal, with a `mean` and an `sd`.")
        return [prior for _, prior in priors]


def _require_suited(parameter: Parameter, prior: Mapping[str, float]) -> None:
    if "above" in prior and not parameter.name.startswith("range"):
        raise UserError(f"A prior with `above` is for a range, which {parameter.name} is not.")
    if "sd" not in prior and parameter.natural(parameter.lower) <= 0:
        raise UserError(f"{parameter.name} can be negative, so its prior must be normal, with a `mean` and an `sd`.")

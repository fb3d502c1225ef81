"""Whether a catch is in numbers or in weight, by the names of its columns and by its values."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

import polars as pl

from cpueflow.config.reading import Source
from cpueflow.config.root import Fleet
from cpueflow.core.findings import Kind, collecting, tell

Units = Literal["numbers", "biomass"]
_WORDS: dict[Units, str] = {
    "biomass": r"\b(?:kgs?|kilo\w*|[mg]?t|tons?|tonnes?|lbs?|pounds?|[gr]?wg?t|peso|poids|biomass)\b|weight",
    "numbers": r"\b(?:n|no|nos|nr|num|numero|nombre|count|pcs|pieces|fish)\b|number",
}
_TONNES = {1: r"\b(?:m?t|tonnes?)\b", 0.001: r"\b(?:kgs?|kilo\w*)\b", 0.00045359237: r"\b(?:lbs?|pounds?)\b"}
_LEAST_CATCHES = 50


def fleet_units(catch: pl.Series, fleet: Fleet) -> Units:
    return units_of(catch, _catch_names(fleet), fleet.assessment.units)


def _catch_names(fleet: Fleet) -> list[str]:
    sources: Sequence[Source] = fleet.sources or [fleet]
    sources = [*sources, fleet.observer] if fleet.observer else sources
    return [it.catch_table.amount if it.catch_table else " ".join(it.columns.catch or []) for it in sources]


def is_counted(catch: pl.Series, fleet: Fleet) -> bool:
    with collecting():  # The units are reported with the index.
        return fleet_units(catch, fleet) == "numbers"


def units_of(catch: pl.Series, names: Iterable[str], stated: Units | None) -> Units:
    """What the analyst has `stated` stands, unless the data plainly say otherwise."""
    shown = _by_names(names) or _by_values(catch)
    if stated:
        if shown and shown[0] != stated:
            tell(Kind.UNITS_CONTRADICTED, stated=stated, units=shown[0], reason=shown[1])
        return stated
    is_whole = bool((catch % 1 == 0).all())
    likely: tuple[Units, str] = ("numbers", "its values are whole") if is_whole else ("biomass", "it has decimals")
    units, reason = shown or likely
    tell(Kind.UNITS_SHOWN if shown else Kind.UNITS_ASSUMED, units=units, reason=reason)
    return units


def thousands_or_tonnes(units: str, fleet: Fleet) -> float | None:
    """What turns the catch into thousands of fish or into tonnes. None for a weight whose name gives no one unit."""
    if units == "numbers":
        return 0.001
    found = [tonnes for tonnes, pattern in _TONNES.items() if re.search(pattern, _words(_catch_names(fleet)))]
    return found[0] if len(found) == 1 else None


def _words(names: Iterable[str]) -> str:
    return re.sub(r"[\W_\d]+|(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[a-z]{2}\b)", " ", " ".join(names)).casefold()


def _by_names(names: Iterable[str]) -> tuple[Units, str] | None:
    words = _words(names)
    found = [units for units, pattern in _WORDS.items() if re.search(pattern, words)]
    # A name such as "fish kg" matches both, and means biomass, which comes first.
    return (found[0], "the name of its column says so") if found else None


def _by_values(catch: pl.Series) -> tuple[Units, str] | None:
    caught = catch.filter(catch > 0)
    if len(caught) < _LEAST_CATCHES or not (catch % 1 == 0).all():
        return None
    if (caught == 1).sum() > len(caught) / 10:
        return "numbers", "many of its values are 1"
    if len(caught) < 0.9 * len(catch) and not (caught <= 2).any():
        return "biomass", "it is often 0 and never 1 or 2"
    return None

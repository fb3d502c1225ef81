"""Finds the names in `priors`, `fixed`, `tied` and `start` that match nothing in a model."""

from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any

from cpueflow.model.component import Component
from cpueflow.model.priors import answers_to, is_named, of_part
from cpueflow.model.spec import Spec


def unused_names(
    spec: Spec, components: list[Component], start: Mapping[str, Any] | None = None
) -> Iterator[tuple[str, str, list[str]]]:
    """The setting, the name, and the names that it could have had."""
    parts = [(each, place) for each in components for place in range(len(each.supports))]
    for setting, given in {"priors": spec.priors, "fixed": spec.fixed, "start": start}.items():
        known, used = list[str](), set[str]()
        for number, (component, place) in enumerate(parts):
            parameters = [each for each in component.parameters if each.part == place and answers_to(each, each.name)]
            columns = compress(component.structure.predictors[place].design.columns, component.supports[place].kept)
            coefficients = list(columns) if setting == "priors" else []
            known += [each.name for each in parameters] + coefficients
            names = of_part(given, number)
            used |= {name for name in names if name in coefficients or any(answers_to(p, name) for p in parameters)}
        yield from ((setting, name, list(dict.fromkeys(known))) for name in given or () if name not in used)
    terms = [term for each in components for _, term, _ in each.structure.terms if term.is_field]
    deviations = [name for term in terms for name in term.deviations]
    for name in (name for group in spec.tied for name in group):
        if not any(is_named(each, name) for each in deviations):
            yield "tied", name, deviations

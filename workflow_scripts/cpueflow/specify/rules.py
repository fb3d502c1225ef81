"""The rules that adapt a model, in their order. docs/rules.md follows this list.

A rule takes a spec and some facts, tells what the analyst should know, and returns a spec. Its docstring is the reason
that `cpueflow check` prints. Beside each is the key of `model` that turns it on, or None if it always applies.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from cpueflow.core.errors import listing
from cpueflow.specify import fleet_rules, row_rules
from cpueflow.specify.model_spec import ModelSpec

Rules = dict[Callable[[ModelSpec, Any], ModelSpec], str | None]

TO_COLUMNS: Rules = {
    fleet_rules.no_positions: "tailor",
    fleet_rules.mapped_columns: "tailor",
    fleet_rules.dispersion_by_fleet: "fleet_dispersion",
}
TO_INDEX: Rules = {
    fleet_rules.steps: "adapt",
    fleet_rules.regions: "adapt",
    fleet_rules.fleets: "adapt",
}
TO_ROWS: Rules = {
    row_rules.few_catches: "tailor",
    row_rules.few_catches_a_step: "tailor",
    row_rules.left_out: "leave_out",
    row_rules.unmapped: None,
    row_rules.gaps: "tailor",
    row_rules.lone_levels: "tailor",
    row_rules.constants: None,
    row_rules.confounded: "tailor",
    row_rules.empty_trips: "tailor",
    row_rules.few_values: "tailor",
    row_rules.totals: "aggregated",
    row_rules.effort_in_encounter: "encounter_effort",
    row_rules.random_year_interactions: "year_interactions",
    row_rules.thin_year_interactions: None,
    row_rules.area_trends: "area_trends",
    row_rules.rare_zeros: "simple_encounter",
    row_rules.observers: None,
}
SCOPE: Rules = {
    rule: TO_ROWS[rule] for rule in (row_rules.left_out, row_rules.unmapped, row_rules.constants, row_rules.observers)
}
"""A search chooses among the terms that these leave. The other rules wait for its result."""


@dataclass(frozen=True)
class ModelChange:
    rule: Callable[..., ModelSpec]
    before: ModelSpec
    after: ModelSpec

    def __str__(self) -> str:
        """Such as: drops gear; adds s(depth, k = 6). It is empty if only a switch has changed."""
        parts = zip(self.after.distribution.part_names, self.before.parts, self.after.parts, strict=True)
        by_part = {name: "; ".join(_differences(old.labels, new.labels)) for name, old, new in parts}
        of_terms = [f"{text} in the {name} part" for name, text in by_part.items() if text]
        if len(alike := set(by_part.values())) == 1:
            of_terms = list(filter(None, alike))
        return "; ".join([*of_terms, *_differences([*self.before.structure()], [*self.after.structure()])])


def _differences(old: list[str], new: list[str]) -> Iterator[str]:
    for verb, own, other in (("drops", old, new), ("adds", new, old)):
        if pieces := [piece for piece in own if piece not in other]:
            yield f"{verb} {listing(pieces, len(pieces))}"


def apply(rules: Rules, spec: ModelSpec, facts: Any) -> tuple[ModelSpec, list[ModelChange]]:
    changes = []
    for rule, setting in rules.items():
        if (setting is None or getattr(spec, setting)) and (changed := rule(spec, facts)) != spec:
            changes.append(ModelChange(rule, spec, changed))
            spec = changed
    return spec, changes


def suit_to_rows(spec: ModelSpec, rows: pl.DataFrame) -> tuple[ModelSpec, list[ModelChange]]:
    """The model as it will be fitted. Its switches are off, so that a pin or a refit keeps its terms as they are."""
    spec, changes = apply(TO_ROWS, spec, rows)
    spec = spec.but(aggregated=False, encounter_effort=False, simple_encounter=False)
    spec = spec.but(year_interactions="fixed", area_trends=None)
    return spec.with_parts(spec.parts).without_idle_knots(), changes

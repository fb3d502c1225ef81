"""From a fleet's layers of settings to the fleet that is run, with its model and its candidates adapted."""

from collections.abc import Sequence

from cpueflow.config.layers import Layer, is_set, source_of, validate
from cpueflow.config.modelling import ModelSettings, StructureSettings
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError
from cpueflow.specify import refusals
from cpueflow.specify.column_names import ColumnNames
from cpueflow.specify.fleet_rules import mapped_columns
from cpueflow.specify.implications import implications
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.rules import TO_COLUMNS, TO_INDEX, ModelChange, apply


def resolve(written: Fleet, layers: Sequence[Layer], own: Sequence[Layer]) -> tuple[Fleet, list[ModelChange]]:
    """`written` is what the `layers` say. `own` are those of them that lie above the recipe."""
    fleet = validate(Fleet, [*layers, *map(Layer, implications(written, layers, own))])
    _refuse(refusals.of_observers(fleet), layers)
    _refuse(refusals.of_columns(fleet), layers)
    fleet = ColumnNames(fleet, layers).in_roles()
    skipped = mapped_columns if is_set(own, "model.formula") else None  # A fleet's own formula stays as it is written.
    tailored, first = apply(
        {rule: key for rule, key in TO_COLUMNS.items() if rule is not skipped}, ModelSpec.of(fleet.model), fleet
    )
    full, second = apply(TO_INDEX, tailored, fleet)
    full = full.but(adapt=full.adapt and not fleet.needs_adapting)  # A pin is not to be adapted again.

    structures = dict(fleet.selection.structures)
    for name, structure in fleet.selection.compared_structures.items():
        candidate = apply(TO_INDEX, ModelSpec.of(structure.applied_to(tailored.settings)), fleet)[0]
        structures[name] = _with_formulas(structure, full.settings, candidate)
    model = fleet.model.but(**full.differences(ModelSpec.of(fleet.model)))
    fleet = fleet.but(model=model, selection=fleet.selection.but(structures=structures))
    if fleet.index.method == "auto" and not fleet.needs_domain and fleet.has_positions and _has_surface(fleet):
        fleet = fleet.but(index=fleet.index.but(method="grid"))  # Marginal means would read it at one point.
    _refuse(refusals.of_model(fleet), layers)
    return fleet, first + second


def _with_formulas(structure: StructureSettings, full: ModelSettings, candidate: ModelSpec) -> StructureSettings:
    """It states the candidate's formulas, where those are not what it would take from the full model."""
    changed = candidate.differences(ModelSpec.of(structure.applied_to(full)))
    return structure.but(**{key: changed[key] or "" for key in ("formula", "zero_formula") if key in changed})


def _has_surface(fleet: Fleet) -> bool:
    formulas = (terms for model in fleet.models for terms in ModelSpec.of(model).formulas)
    return any({"lon", "lat"} & set(term.columns) for terms in formulas for term in terms.smooths)


def _refuse(found: refusals.Refusals, layers: Sequence[Layer]) -> None:
    for key, message in found:
        raise UserError(f"{source_of(layers, *key.split('.'))}: {message}")

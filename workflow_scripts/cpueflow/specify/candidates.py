"""What follows from all of a fleet's candidates together: which of them differ, and the columns that they need."""

from collections.abc import Collection

from cpueflow.config.modelling import STEP, Modelling, StructureSettings
from cpueflow.config.root import Fleet
from cpueflow.core.findings import Kind, tell
from cpueflow.model.formula.parsing import parse
from cpueflow.specify.model_spec import ModelSpec


def distinct_structures(fleet: Modelling, columns: Collection[str]) -> dict[str, StructureSettings]:
    """The structures, less those that an unmapped role makes the same as an earlier one."""
    specs: dict[str, ModelSpec] = {}
    kept: dict[str, StructureSettings] = {}
    for name, structure in fleet.selection.compared_structures.items():
        spec = ModelSpec.of(structure.applied_to(fleet.model))
        spec = spec.without({*spec.leave_out, *spec.columns - set(columns)})
        if twin := next((other for other, earlier in specs.items() if earlier == spec), None):
            tell(Kind.SAME_STRUCTURE, name=name, twin=twin)
            kept[twin] = kept[twin] if kept[twin].selectable else structure
        else:
            specs[name], kept[name] = spec, structure
    return kept


def columns_used(fleet: Modelling) -> list[str]:
    """The columns that any of the fleet's models may use, mapped or not."""
    full, *_ = specs = [ModelSpec.of(model) for model in fleet.models]
    used: set[str | None] = {name for spec in specs for name in spec.columns}
    used.update(name for spec in specs if spec.left_side for name in spec.left_side.columns)
    if fleet.mixture:
        mixed = parse(fleet.mixture.formula)
        used.update(mixed.columns, mixed.response.columns if mixed.response else ())
    if not fleet.needs_domain:
        used.update([full.area_trends, fleet.index.areas])
    used = used - set(full.leave_out) | {full.equal_strata, fleet.index.by} | {full.time} - {"year"}
    if fleet.index.step != "year":
        used.add(STEP)
    for expression in filter(None, [full.offset if full.fitted_offset else None, full.censored, full.trials]):
        used.update(expression.columns)
    return sorted(filter(None, used))


def optional_columns(fleet: Fleet) -> list[str]:
    """Those whose terms a tailored model can do without."""
    essential = {"year", "quarter", "month", STEP, "effort", "vessel", "fleet", fleet.index.by}
    return sorted(ModelSpec.of(fleet.model).columns - essential) if fleet.model.tailor else []

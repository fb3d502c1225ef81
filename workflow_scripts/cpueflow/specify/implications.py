"""The settings that follow from others, so that a lower layer never overrules what a higher one asks for."""

from collections.abc import Iterator, Sequence
from typing import Any

from cpueflow.config.layers import Layer, is_set, rank
from cpueflow.config.modelling import CAN_BE_THINNED, STEP
from cpueflow.config.preparing import ERA, Observer
from cpueflow.config.root import Fleet

Keys = Iterator[dict[str, Any]]


def implications(fleet: Fleet, layers: Sequence[Layer], own: Sequence[Layer]) -> Keys:
    """`layers` are all of the fleet's, and `own` those above its recipe."""
    yield from _of_index(fleet, layers)
    yield from _of_selection(fleet, layers)
    yield from _of_observers(fleet, own)
    if fleet.needs_adapting and (fleet.model.adapt or not is_set(layers, "model.formula")):
        unset = [key for key in ("aggregated", "simple_encounter") if not is_set(layers, f"model.{key}")]
        yield {"model": dict.fromkeys(["adapt", *unset], True)}
    if fleet.model.tailor and not fleet.has_positions and "area" in fleet.canonical_columns():
        yield {"index": {"areas": "area"}}
    # A recipe cannot know which covariates are habitat, or whether there are trips to keep whole.
    if fleet.model.tailor and not is_set(own, "index.may_be_habitat"):
        yield {"index": {"may_be_habitat": sorted(set(fleet.covariate_names) - set(fleet.holding_the_catch))}}
    if fleet.cross_validation.unit not in fleet.canonical_columns() and not is_set(own, "cross_validation.unit"):
        yield {"cross_validation": {"unit": "set"}}
    if fleet.mesh.barrier and _overrules(layers, "mesh.barrier", "model.anisotropy"):
        yield {"model": {"anisotropy": False}}
    if fleet.mesh.most_knots and _overrules(layers, "mesh.knots", "mesh.most_knots"):
        yield {"mesh": {"most_knots": fleet.mesh.knots}}
    if fleet.clusters and fleet.clusters.without_catch:
        held = [name.removeprefix("species_") for name in fleet.holding_the_catch if name.startswith("species_")]
        yield {"clusters": {"leave_out": sorted({*fleet.clusters.leave_out, *held})}}
    # A row joins the nearest of the stated centres, unless they come with another rule.
    for key, plain in (("root", 1), ("habits", False)):
        if fleet.clusters and fleet.clusters.centres and _overrules(layers, "clusters.centres", f"clusters.{key}"):
            yield {"clusters": {key: plain}}


def _overrules(layers: Sequence[Layer], key: str, other: str) -> bool:
    """Whether both are set, and `key` in a higher layer."""
    return rank(layers, *key.split(".")) > rank(layers, *other.split(".")) >= 0


def _of_index(fleet: Fleet, layers: Sequence[Layer]) -> Keys:
    index, of_filter = fleet.index, {name: box for name, box in fleet.filters.regions.items() if box}
    if fleet.regions and not index.by:
        yield {"index": {"by": "region"}}
    if index.by and of_filter and not fleet.locates_regions:
        yield {"regions": of_filter}
    # Marginal means would hold the habitat at one value, and have no cells to mask.
    if index.method == "auto" and (fleet.grid.mask or set(fleet.environment) - set(index.catchability)):
        yield {"index": {"method": "grid"}}
    if index.step != "year" and not is_set(layers, "model.time"):
        yield {"model": {"time": STEP}}


def _of_observers(fleet: Fleet, own: Sequence[Layer]) -> Keys:
    if fleet.simulate and fleet.simulate.observed and not fleet.observer:
        yield {"observer": {}}
        fleet = fleet.but(observer=Observer())
    # Observers' records are complete, and beside them a lapse is part of the reporting rate.
    idle = {"joint": ["lapses"], "alone": ["lapses", "silent_trips"]}.get(str(fleet.observer_use), [])
    yield {"reporting": {key: False for key in idle if not is_set(own, f"reporting.{key}")}}
    # The fitted rows keep their vessels for the three-vessel rule, but the logbooks' effort has none to predict for.
    observers = fleet.observer_source if fleet.observer_use == "alone" else None
    if observers and observers.columns.vessel and "vessel" not in fleet.canonical_columns():
        yield {"model": {"leave_out": sorted({*fleet.model.leave_out, "vessel", ERA})}}
    if fleet.observer_use == "joint" and not is_set(own, "selection.families") and not is_set(own, "model.family"):
        yield {"selection": {"families": [name for name in fleet.selection.families if name in CAN_BE_THINNED]}}


def _of_selection(fleet: Fleet, layers: Sequence[Layer]) -> Keys:
    selection, strategy = fleet.selection, rank(layers, "selection", "strategy")
    if selection.families and _overrules(layers, "model.family", "selection.families"):
        yield {"selection": {"families": []}}
    elif selection.families and selection.strategy == "none" and rank(layers, "selection", "families") > strategy:
        yield {"selection": {"strategy": "candidates"}}
        if rank(layers, "selection", "structures") <= strategy:
            yield {"selection": {"structures": dict.fromkeys(selection.structures) | {"stated model": {}}}}
    if selection.structures and rank(layers, "selection", "structures") > strategy:
        yield {"selection": {"strategy": "candidates"}}
    overruled = {
        name: {"selectable": False}
        for name, structure in selection.compared_structures.items()
        for key, value in structure.changes.items()
        if value != getattr(fleet.model, key)
        and rank(layers, "model", key) > rank(layers, "selection", "structures", name)
    }
    if overruled:
        yield {"selection": {"structures": overruled}}
        if not any(each.selectable and name not in overruled for name, each in selection.structures.items()):
            yield {"selection": {"structures": {"stated model": {}}}}

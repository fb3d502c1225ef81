"""The settings that a fleet states to no effect, each with the reason."""

from collections.abc import Iterator, Sequence

from cpueflow.config.layers import Layer, is_set
from cpueflow.config.modelling import LOGNORMAL, each_of
from cpueflow.config.root import Fleet
from cpueflow.core.errors import listing
from cpueflow.model.families import FAMILIES
from cpueflow.specify.model_spec import ModelSpec

Idle = Iterator[tuple[str, str]]
"""Keys that can have no effect, with spaces between them, and why not."""


def unheeded(fleet: Fleet, own: Sequence[Layer]) -> Iterator[str]:
    """A sentence for each thing that the layers `own` ask for and that the rest of the settings leave no room for."""
    for keys, reason in (*_of_model(fleet), *_of_selection(fleet), *_of_index(fleet), *_of_preparing(fleet)):
        if stated := [key for key in keys.split() if is_set(own, key) and _asks_for_something(fleet, key)]:
            yield f"{listing(stated)} {'has' if len(stated) == 1 else 'have'} no effect: {reason}."


def _asks_for_something(fleet: Fleet, key: str) -> bool:
    """Turning off what is not in use anyway asks for nothing. It is a range that is not shared which asks for more."""
    section, name = key.split(".")
    value = getattr(getattr(fleet, section), name, None)
    return not all(each_of(value)) if name == "share_range" else bool(value)


def _of_model(fleet: Fleet) -> Idle:
    full, *_ = specs = [ModelSpec.of(model) for model in fleet.models]
    named = f"the family is {' or '.join(fleet.families)}"
    if fleet.families != [full.family]:
        yield "model.family", "the family is selected from selection.families. Remove that list to fit this family"
    if not any(FAMILIES[name].two_part for name in fleet.families):
        yield "model.zero_formula", f"{named}, with one part"
    if not set(fleet.families) & set(LOGNORMAL) and not fleet.needs_domain:
        yield "index.back_transform", f"{named}, with no lognormal part that is fitted by itself"
    if not any(_has_two_ranges(spec, part) for spec in specs for part in (0, -1)):
        yield "model.share_range", "no such part has both kinds of field"
    if not any(terms for spec in specs for terms in each_of(spec.time_varying)):
        yield "model.time_varying_type", "model.time_varying names no term"
    if idle := set(full.smooth_knots or ()).difference(*(spec.smoothed for spec in specs)):
        yield "model.smooth_knots", f"no formula has a smooth of {listing(sorted(idle))}"
    if fleet.families == ["binomial"] and not full.trials:
        yield "model.offset", f"{named}; write it as a term of the formula"
    elif not full.but(family=fleet.families[0]).fitted_offset:
        yield "model.offset", "the response, the trials or an offset() in the formula allow for that column already"
    if not fleet.is_joint:
        yield "model.fleet_dispersion", "the role fleet is not mapped"
    if not fleet.has_fields:
        yield "model.anisotropy model.tied mesh.barrier", "the model has no fields"


def _has_two_ranges(spec: ModelSpec, part: int) -> bool:
    is_lasting = each_of(spec.spatial)[part] or each_of(spec.spatial_varying)[part]
    return bool(is_lasting) and each_of(spec.spatiotemporal)[part] != "off" and not each_of(spec.share_range)[part]


def _of_selection(fleet: Fleet) -> Idle:
    strategy = fleet.selection.strategy
    other = f"selection.strategy is {strategy}"
    if strategy == "none":
        yield "selection.families selection.criterion", f"{other}, which compares nothing"
    if strategy != "candidates":
        yield "selection.structures", f"{other}, not candidates"
    if strategy != "forward":
        yield "selection.least_reduction selection.significance selection.hierarchy", f"{other}, not forward"
    else:
        yield "selection.criterion", other
    if strategy == "stepwise" and fleet.selection.criterion not in ("aic", "bic"):
        yield "selection.criterion", "a stepwise search goes by aic or bic, and uses AIC here"
    if not fleet.selection.compared_families:
        yield "selection.family_criterion cross_validation.family_folds", "no families are compared"
    if not fleet.cross_validation.enabled:
        of_folds = "" if fleet.selection.compared_families else "cross_validation.folds cross_validation.unit"
        yield f"{of_folds} cross_validation.score", "cross_validation.enabled is false"


def _of_index(fleet: Fleet) -> Idle:
    index, method = fleet.index, fleet.intervals.method
    if method == "delta":
        yield "intervals.replicates intervals.most_failed", "intervals.method is delta, not draws or bootstrap"
    if method != "bootstrap":
        yield "intervals.resample intervals.chunk", f"intervals.method is {method}, not bootstrap"
    if fleet.needs_domain:
        of_means = "index.weights index.back_transform index.areas index.area_sizes model.area_trends"
        yield of_means, "the index is a sum over a grid"
    else:
        of_grids = "index.bias_correct index.catchability grid.file grid.over grid.mask"
        yield of_grids, "the index comes from marginal means; for a sum over a grid, set index.method: grid"
        if not index.areas:
            yield "index.area_sizes", "the index is weighted by size only when index.areas names the factor"
    if not index.by:
        yield "index.apart", "there are no regions"
    columns = {"index.habitat": index.habitat, "index.catchability": list(index.catchability)}
    columns |= {"index.areas": [index.areas or ""], "model.area_trends": [fleet.model.area_trends or ""]}
    for key, names in columns.items():
        if absent := [name for name in names if name not in fleet.prepared_columns(fleet)]:
            yield key, f"no column {listing(absent)} is mapped or derived"


def _of_preparing(fleet: Fleet) -> Idle:
    if not fleet.needs_domain:
        yield "mesh.knots mesh.buffer mesh.vertices mesh.triangles", "the model has no fields"
    elif fleet.mesh.vertices:
        yield "mesh.knots mesh.most_knots mesh.buffer", "mesh.vertices gives the mesh"
    if fleet.mesh.vertices or not fleet.has_fields:
        yield "sweeps.knots", "the fleet builds no mesh from knots"
    if not fleet.mesh.barrier:
        yield "mesh.range_fraction", "mesh.barrier is false"
    if fleet.grid.file:
        yield "grid.ground", "grid.file gives the ground"
    if fleet.grid.over == "knots":
        yield "grid.file", "grid.over is knots"
    if "vessel" not in fleet.canonical_columns():
        yield "reporting.lapses", "vessel is not mapped"
    if not fleet.zeros.exclude:
        yield "zeros.limit", "zeros.exclude is false"
    if fleet.clusters and fleet.clusters.centres:
        yield "clusters.number clusters.restarts", "clusters.centres gives the clusters"

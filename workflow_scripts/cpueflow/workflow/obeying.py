"""A fleet's own settings against its recipe's: each takes effect, or the analyst is told why it cannot."""

from collections.abc import Iterator, Sequence
from typing import Any

from cpueflow.config.layers import Layer
from cpueflow.config.modelling import LOGNORMAL, STEP, Model, each_of
from cpueflow.config.root import Fleet
from cpueflow.core.errors import listing
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import parse
from cpueflow.workflow import adapting, tailoring


def _rank(layers: Sequence[Layer], *place: str) -> int:
    """The number of the topmost layer that sets the key at this place, or −1."""

    def sets(value: Any) -> bool:
        for name in place:
            value = value.get(name) if isinstance(value, dict) else None
        return value is not None

    return max((number for number, layer in enumerate(layers) if sets(layer.value)), default=-1)


def is_set(layers: Sequence[Layer], key: str) -> bool:
    return _rank(layers, *key.split(".")) >= 0


def implied_index(fleet: Fleet, layers: Sequence[Layer]) -> dict[str, Any]:
    """What follows from regions, a finer step or a mask, unless it is stated otherwise."""
    index: dict[str, Any] = {"by": "region"} if fleet.regions and not fleet.index.by else {}
    # Marginal means would hold the habitat at one value, and have no cells to mask.
    has_habitat = set(fleet.environment) - set(fleet.index.catchability)
    if fleet.index.method == "auto" and (fleet.grid.mask or has_habitat):
        index["method"] = "grid"
    follows = fleet.index.step != "year" and not is_set(layers, "model.time")
    has_source = fleet.regions or fleet.grid.file or fleet.index.by in (*fleet.canonical_columns(), *fleet.derived)
    of_filter = {name: it for name, it in fleet.filters.regions.items() if it and fleet.index.by and not has_source}
    return {"index": index, "model": {"time": STEP} if follows else {}} | ({"regions": of_filter} if of_filter else {})


def implied(fleet: Fleet, layers: Sequence[Layer]) -> dict[str, Any]:
    """The keys that must change, or a lower layer would overrule a higher layer's wish."""
    changes = {"selection": _implied_selection(fleet, layers)}
    # The two cannot be combined.
    if fleet.mesh.barrier and _rank(layers, "mesh", "barrier") > _rank(layers, "model", "anisotropy") >= 0:
        changes["model"] = {"anisotropy": False}
    if fleet.mesh.most_knots and _rank(layers, "mesh", "knots") > _rank(layers, "mesh", "most_knots"):
        changes["mesh"] = {"most_knots": fleet.mesh.knots}
    # A row joins the nearest of the stated centres, unless they come with another rule.
    of_centres = _rank(layers, "clusters", "centres") if fleet.clusters and fleet.clusters.centres else -1
    plain = {"root": 1, "habits": False}
    changes["clusters"] = {key: it for key, it in plain.items() if of_centres > _rank(layers, "clusters", key) >= 0}
    # Marginal means would read such a surface at one point.
    has_surface = _smoothed(fleet) & {"lon", "lat"} and {"lon", "lat"} <= set(fleet.prepared_columns(fleet))
    if has_surface and fleet.index.method == "auto" and not fleet.needs_domain:
        changes["index"] = {"method": "grid"}
    return {section: keys for section, keys in changes.items() if keys}


def _smoothed(fleet: Fleet) -> set[str]:
    """The columns in the smooths of any of its models."""
    texts = (text for each in fleet.models for text in (each.formula, each.zero_formula) if text)
    terms = (term for text in texts for term in parse(text).terms)
    return {column for term in terms if term.variables[0].kind == "smooth" for column in term.columns}


def _implied_selection(fleet: Fleet, layers: Sequence[Layer]) -> dict[str, Any]:
    def above(key: str, other: str) -> bool:
        return _rank(layers, *key.split(".")) > _rank(layers, *other.split("."))

    rules, changes = fleet.selection, dict[str, Any]()
    if rules.families and above("model.family", "selection.families"):
        changes["families"] = []
    elif rules.families and rules.strategy == "none" and above("selection.families", "selection.strategy"):
        changes |= {"strategy": "candidates", "structures": dict.fromkeys(rules.structures) | {"stated model": {}}}
    if rules.structures and rules.strategy != "candidates" and above("selection.structures", "selection.strategy"):
        return changes | {"strategy": "candidates", "structures": {}}
    overruled = [
        name
        for name, structure in rules.compared_structures.items()
        for key, value in structure.changes.items()
        if value != getattr(fleet.model, key)
        and _rank(layers, "model", key) > _rank(layers, "selection", "structures", name)
    ]
    if overruled:
        changes["structures"] = {name: {"selectable": False} for name in overruled}
        if not any(each.selectable and name not in overruled for name, each in rules.structures.items()):
            changes["structures"]["stated model"] = {}
    return changes


def unheeded(fleet: Fleet, own: Sequence[Layer]) -> list[str]:
    """A sentence for each thing that the layers `own` ask for and that the rest of the settings leave no room for."""
    sentences = []
    for keys, applies, reason in _conditions(fleet):
        if not applies and (stated := [key for key in keys.split() if _is_stated(fleet, own, key)]):
            sentences.append(f"{listing(stated)} {'has' if len(stated) == 1 else 'have'} no effect: {reason}.")
    known = fleet.prepared_columns(fleet)
    places: dict[str, Sequence[str | None]] = {"index.habitat": fleet.index.habitat, "index.areas": [fleet.index.areas]}
    places |= {"index.catchability": list(fleet.index.catchability), "model.area_trends": [fleet.model.area_trends]}
    for key, columns in places.items():
        if _is_stated(fleet, own, key) and (absent := [name for name in columns if name not in known]):
            sentences.append(f"{key} has no effect for {listing(absent)}: no such column is mapped or derived.")
    return sentences


def limits_of(fleet: Fleet) -> list[dict[str, str]]:
    """What its model cannot allow for, each with any remedy."""
    pairs = [*adapting.lacking(fleet), *((sentence, "") for sentence in tailoring.unallowed_for(fleet))]
    return [{"sentence": sentence, "remedy": remedy} for sentence, remedy in pairs]


def _is_stated(fleet: Fleet, own: Sequence[Layer], key: str) -> bool:
    """Turning off what is not in use anyway asks for nothing. It is a range that is not shared which asks for more."""
    section, name = key.split(".")
    value = getattr(getattr(fleet, section), name, None)
    return _rank(own, section, name) >= 0 and (not all(each_of(value)) if name == "share_range" else bool(value))


def _conditions(fleet: Fleet) -> Iterator[tuple[str, bool, str]]:
    """Keys, whether they can take effect, and why not."""
    yield from _model_conditions(fleet)
    rules, intervals, strategy = fleet.selection, fleet.intervals, fleet.selection.strategy
    other = f"selection.strategy is {strategy}"
    yield "selection.families", strategy != "none", f"{other}, which compares nothing"
    yield "selection.family_criterion", bool(rules.compared_families), "no families are compared"
    yield "selection.structures", strategy == "candidates", f"{other}, not candidates"
    yield (
        "selection.least_reduction selection.significance selection.hierarchy",
        strategy == "forward",
        (f"{other}, not forward"),
    )
    yield "selection.criterion", strategy in ("candidates", "stepwise"), other
    yield (
        "selection.criterion",
        strategy != "stepwise" or rules.criterion in ("aic", "bic"),
        ("a stepwise search goes by aic or bic, and uses AIC here"),
    )
    off = "cross_validation.enabled is false"
    yield "cross_validation.folds cross_validation.unit", fleet.validates or bool(rules.compared_families), off
    yield "cross_validation.score", fleet.validates, off
    yield "cross_validation.family_folds", bool(rules.compared_families), "no families are compared"

    method = f"intervals.method is {intervals.method}"
    yield "intervals.replicates intervals.most_failed", intervals.method != "delta", f"{method}, not draws or bootstrap"
    yield "intervals.resample intervals.chunk", intervals.method == "bootstrap", f"{method}, not bootstrap"

    means = "index.weights index.back_transform index.areas index.area_sizes model.area_trends"
    yield means, not fleet.needs_domain, "the index is a sum over a grid"
    yield (
        "index.area_sizes",
        fleet.needs_domain or bool(fleet.index.areas),
        ("the index is weighted by size only when index.areas names the factor, as variant: recommended does"),
    )
    yield (
        "index.bias_correct index.catchability grid.file grid.over grid.mask",
        fleet.needs_domain,
        ("the index comes from marginal means; for a sum over a grid, set index.method: grid"),
    )
    yield "index.apart", bool(fleet.index.by), "there are no regions"
    yield "model.fleet_dispersion", fleet.is_joint, "the role fleet is not mapped"
    yield "mesh.knots mesh.buffer mesh.vertices mesh.triangles", fleet.needs_domain, "the model has no fields"
    yield "sweeps.knots", fleet.has_fields and not fleet.mesh.vertices, "the fleet builds no mesh from knots"
    yield "mesh.barrier", fleet.has_fields, "the model has no fields"
    yield "mesh.range_fraction", fleet.mesh.barrier, "mesh.barrier is false"
    yield (
        "mesh.knots mesh.most_knots mesh.buffer",
        not (fleet.needs_domain and fleet.mesh.vertices),
        "mesh.vertices gives the mesh",
    )
    yield "grid.ground", not fleet.grid.file, "grid.file gives the ground"
    yield "grid.file", fleet.grid.over == "cells", "grid.over is knots"
    yield "reporting.lapses", "vessel" in fleet.canonical_columns(), "vessel is not mapped"
    yield "zeros.limit", fleet.zeros.exclude, "zeros.exclude is false"
    yield (
        "clusters.number clusters.restarts",
        not (fleet.clusters and fleet.clusters.centres),
        ("clusters.centres gives the clusters"),
    )


def _has_two_ranges(model: Model) -> bool:
    def of_part(number: int) -> bool:
        lasting = each_of(model.spatial)[number] or each_of(model.spatial_varying)[number]
        yearly = each_of(model.spatiotemporal)[number] != "off"
        return bool(lasting) and yearly and not each_of(model.share_range)[number]

    return of_part(0) or of_part(-1)


def _model_conditions(fleet: Fleet) -> Iterator[tuple[str, bool, str]]:
    model, families = fleet.model, fleet.families
    named = f"the family is {' or '.join(families)}"
    yield (
        "model.family",
        families == [model.family],
        ("the family is selected from selection.families. Remove that list to fit this family"),
    )
    yield "model.zero_formula", any(FAMILIES[name].two_part for name in families), f"{named}, with one part"
    lognormal = any(name in LOGNORMAL for name in families)
    no_lognormal = f"{named}, with no lognormal part that is fitted by itself"
    yield "model.reml", lognormal, no_lognormal
    yield "index.back_transform", lognormal or fleet.needs_domain, no_lognormal
    yield "model.anisotropy", fleet.has_fields, "the model has no fields"
    yield "model.share_range", any(map(_has_two_ranges, fleet.models)), "no such part has both kinds of field"
    varies = any(any(each_of(each.time_varying)) for each in fleet.models)
    yield "model.time_varying_type", varies, "model.time_varying names no term"
    idle = [name for name in model.smooth_knots or {} if name not in _smoothed(fleet)]
    yield "model.smooth_knots", not idle, f"no formula has a smooth of {listing(idle)}"
    formula, offset = parse(model.formula), set(Expression.parse(model.offset).columns if model.offset else ())
    of_rate = {"effort"} if FAMILIES[families[0]].identity_link else set()
    in_response = set(formula.response.columns) if formula.response else of_rate
    yield "model.offset", not offset & in_response, "the response is a rate already"
    in_formula = {column for each in formula.offsets for column in each.columns}
    yield "model.offset", not offset & in_formula, "the formula has an offset() in the same column, which is used"
    yield "model.offset", families != ["binomial"], f"{named}; write it as a term of the formula"

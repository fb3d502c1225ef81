"""Under `model.tailor`, a recipe's model takes whichever columns are mapped, and says what it lacked."""

from collections.abc import Callable, Iterator
from typing import Any

from cpueflow.config.modelling import STEP
from cpueflow.config.root import Fleet
from cpueflow.model.formula.term_sets import Terms
from cpueflow.selection import formulas

_OF_TARGETING = {"hbf", "target_group", "cluster", "pc1"}


def _has_positions(fleet: Fleet) -> bool:
    return {"lon", "lat"} <= set(fleet.canonical_columns())


def without_positions(fleet: Fleet) -> dict[str, Any]:
    """Areas stand in for the fields."""
    if not fleet.model.tailor or _has_positions(fleet):
        return {}
    fields = {"spatial": False, "spatiotemporal": "off", "anisotropy": False}
    if "area" not in fleet.canonical_columns():
        return {"model": fields}
    return {"model": fields | {"area_trends": "area"}, "index": {"areas": "area"}}


def without_catch(fleet: Fleet) -> dict[str, Any]:
    if not (fleet.clusters and fleet.clusters.without_catch):
        return {}
    held = [name.removeprefix("species_") for name in fleet.holding_the_catch if name.startswith("species_")]
    return {"clusters": {"leave_out": sorted({*fleet.clusters.leave_out, *held})}}


def to_columns(fleet: Fleet, is_stated: bool) -> dict[str, Any]:
    """The recipe's formula, less the terms that no column fills, with a smooth of each covariate.

    A formula that the fleet has stated itself is left alone.
    """
    model, present = fleet.model, fleet.prepared_columns(fleet)
    if not model.tailor or is_stated:
        return {}
    terms = Terms.of(model.formula)
    covered = {"quarter"} if "month" in terms.columns & set(present) else set()
    covered |= {"area"} if model.has_fields else set()
    terms = terms.without((terms.columns - set(present)) | covered)
    own = [*(name for each in fleet.contributions for name in each.covariates), *fleet.environment]
    taken = {*terms.columns, *fleet.holding_the_catch, model.time, fleet.index.by, STEP, "fleet"}
    smooths = [f"s(`{name}`, k = 6)" for name in dict.fromkeys(own) if name in present and name not in taken]
    terms = terms.adding(Terms.of(" + ".join(["1", *smooths])).fixed)
    knots = {name: None for name in model.smooth_knots or {} if name not in terms.columns}
    return {"model": {"formula": terms.text, "smooth_knots": knots}}


def left_to_the_data(fleet: Fleet, is_stated: Callable[[str], bool]) -> dict[str, Any]:
    """A recipe cannot know which covariates are habitat, or whether there are trips to keep whole."""
    changes: dict[str, Any] = {}
    if fleet.model.tailor and not is_stated("index.may_be_habitat"):
        own = (name for each in fleet.contributions for name in each.covariates)
        changes["index"] = {"may_be_habitat": sorted(set(own) - set(fleet.holding_the_catch))}
    if fleet.cross_validation.unit not in fleet.canonical_columns() and not is_stated("cross_validation.unit"):
        changes["cross_validation"] = {"unit": "set"}
    return changes


def optional_columns(fleet: Fleet) -> list[str]:
    """Those whose terms the model can do without."""
    essential = {"year", "quarter", "month", STEP, "effort", "vessel", "fleet", fleet.index.by}
    return sorted(formulas.columns_of(fleet.model) - essential) if fleet.model.tailor else []


def unallowed_for(fleet: Fleet) -> Iterator[str]:
    if not fleet.model.tailor:
        return
    mapped, used = set(fleet.prepared_columns(fleet)), formulas.columns_of(fleet.model)
    if not _has_positions(fleet):
        within = " within an area" * ("area" in mapped)
        yield f"With no positions, the model cannot allow for effort that moves{within} or gathers on the best grounds."
    if "vessel" not in mapped:
        yield "With no vessel, the model cannot allow for better vessels replacing worse, or for lapses in reporting."
    if "trip" not in mapped and "date" in mapped:
        yield "With no trip, the model takes sets as independent, so the intervals may be too narrow."
    if not _OF_TARGETING & mapped & used:
        yield (
            "With no hooks between floats, recorded target or catches of two other species, the model cannot allow for "
            "a change of target."
        )
    if "quarter" not in mapped:
        yield "With no date, month or quarter, the model cannot allow for a change in the season of fishing."

"""What a fleet's model cannot allow for, because a role is not mapped or the model was not adapted."""

from collections.abc import Iterator

from cpueflow.config.modelling import STEP
from cpueflow.config.root import Fleet
from cpueflow.specify.model_spec import ModelSpec

_OF_TARGETING = {"hbf", "target_group", "cluster", "pc1"}


def limits_of(fleet: Fleet) -> list[dict[str, str]]:
    """The facts of each finding NOT_ALLOWED_FOR."""
    spec = ModelSpec.of(fleet.model)
    found = [{"sentence": text, "remedy": f"{way}, or set model.adapt: true."} for text, way in _unadapted(spec, fleet)]
    return found + [{"sentence": text, "remedy": ""} for text in _unmapped(spec, fleet) if spec.tailor]


def _unadapted(spec: ModelSpec, fleet: Fleet) -> Iterator[tuple[str, str]]:
    index, fixed = fleet.index, [set(term.columns) for term in spec.formula.fixed]
    if fleet.is_joint and not {"fleet", "vessel"} & {*spec.columns, *spec.leave_out}:
        yield "The model has no term in fleet, so a change of fleet is taken for one in abundance.", "Add fleet"
    times, places = {"year", STEP, spec.time}, {index.by, "lon", "lat", "x_km", "y_km", *index.habitat}
    if index.by and not (spec.has_yearly_fields or index.apart or any(own & times and own & places for own in fixed)):
        way = f"Add spatio-temporal fields or an interaction of {index.by} with time"
        yield "Nothing in the model lets the regions' trends differ, so they are alike by assumption.", way
    every = [*fixed, *(set(group.columns) for group in spec.formula.groups)]
    has_steps = any(STEP in own or ("year" in own and own & {"quarter", "month"}) for own in every)
    if index.step != "year" and not (has_steps or (spec.follows_time and spec.time != "year")):
        alike = f"Every year's {index.step}s have the same pattern in this model"
        yield f"{alike}, so their errors are far from independent.", "Write factor(step)"


def _unmapped(spec: ModelSpec, fleet: Fleet) -> Iterator[str]:
    mapped = set(fleet.prepared_columns(fleet))
    if not fleet.has_positions:
        moves = "moves within an area" if "area" in mapped else "moves"
        yield f"With no positions, the model cannot allow for effort that {moves} or gathers on the best grounds."
    if "vessel" not in mapped:
        yield "With no vessel, the model cannot allow for better vessels replacing worse, or for lapses in reporting."
    if "trip" not in mapped and "date" in mapped:
        yield "With no trip, the model takes sets as independent, so the intervals may be too narrow."
    if not _OF_TARGETING & mapped & spec.columns:
        signs = "hooks between floats, recorded target or catches of two other species"
        yield f"With no {signs}, the model cannot allow for a change of target."
    if "quarter" not in mapped:
        yield "With no date, month or quarter, the model cannot allow for a change in the season of fishing."

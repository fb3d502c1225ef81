"""Simpler models, for when the rows are few or a fit fails."""

from collections.abc import Iterator

from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.term_sets import Terms
from cpueflow.specify.fleet_rules import by_region
from cpueflow.specify.model_spec import ModelSpec


def fallbacks(spec: ModelSpec) -> Iterator[tuple[str, ModelSpec]]:
    """Ever simpler models, each with what it gives up."""
    if spec.has_yearly_fields and spec.spatiotemporal != "iid":
        spec = spec.but(spatiotemporal="iid")
        yield "fields that are independent from step to step", spec
    if spec.has_yearly_fields:
        spec = without_yearly_fields(spec)
        yield "no spatio-temporal fields, so that the trend is the same throughout a region", spec
    if spec.smoothed:
        spec = spec.changing_parts(_straightened).without_idle_knots()
        yield "no spatio-temporal fields, and straight lines for smooths", spec
    if spec.has_fields:
        yield "no fields and no smooths, so that it cannot allow for effort that moves", without_fields(spec)


def without_yearly_fields(spec: ModelSpec) -> ModelSpec:
    """The regions' trends, which those fields gave, then need coefficients."""
    spec = spec.but(spatiotemporal="off")
    if not (by := spec.regions):
        return spec
    if spec.time_varying == parse(f"0 + {by}"):
        spec = spec.but(time_varying=None)
    return spec.changing_parts(lambda terms: by_region(terms, by))


def without_fields(spec: ModelSpec) -> ModelSpec:
    return without_yearly_fields(spec).but(spatial=False, spatial_varying=None, anisotropy=False)


def _straightened(terms: Terms) -> Terms:
    for smooth in terms.smooths:
        lines = ("factor(month)" if name == "month" else f"`{name}`" for name in smooth.columns)
        terms = terms.replacing(smooth, parse(" + ".join(lines)))
    return terms

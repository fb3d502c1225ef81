"""Fits a model: `cpueflow.fit`."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cpueflow.core import findings
from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.engine import host
from cpueflow.model import identification, inputs
from cpueflow.model.arguments import read_spec
from cpueflow.model.assembly import Sample, learn
from cpueflow.model.component import Component
from cpueflow.model.formula.contrasts import Coding
from cpueflow.model.formula.expression import require_columns
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.model import Model
from cpueflow.model.priors import check
from cpueflow.model.robust_errors import with_robust_errors
from cpueflow.model.solution import Solution
from cpueflow.model.solving import solve
from cpueflow.model.spec import Spec
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.timeline import Timeline
from cpueflow.model.unused_names import unused_names

_MANY_ROWS, _MANY_STEPS = 1_000_000, 40


def fit(
    formula: str | Sequence[str],
    data: Any,
    *,
    family: str | Mapping[Any, str] = "gaussian",
    family_by: str | None = None,
    category: str | None = None,
    factors: int | None = None,
    offset: str | None = None,
    offset_errors: str | Sequence[str] | None = None,
    zero_formula: str | None = None,
    dispersion_formula: str | None = None,
    mesh: Mesh | None = None,
    xy: Sequence[str] | None = None,
    time: str | None = None,
    spatial: bool | str | Sequence[bool | str] | None = None,
    spatiotemporal: str | Sequence[str] = "off",
    share_range: bool | Sequence[bool] = True,
    anisotropy: bool = False,
    spatial_varying: str | Sequence[str | None] | None = None,
    time_varying: str | Sequence[str | None] | None = None,
    time_varying_type: str = "rw",
    smooth_knots: Mapping[str, Sequence[float]] | None = None,
    ordered: str | Sequence[str] | None = None,
    contrasts: Sequence[str] = Coding.contrasts,
    censored: str | None = None,
    censored_upper: str | None = None,
    trials: str | None = None,
    share_dispersion: bool = False,
    extra_time: Sequence[float] | None = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    tied: Sequence[Sequence[str]] = (),
    reml: bool | Sequence[bool] = False,
    weights: Any = None,
    robust_errors: bool = False,
    start: Model | Mapping[str, Any] | None = None,
    standard_errors: bool = True,
    **unknown: Any,
) -> Model:
    """Fit by maximum likelihood, with a Laplace approximation over any random effects.

    `data` is a pandas or polars frame. `spatial` is on by default where there is a mesh. `weights` count how often
    each row occurs, and `start` is a similar model or some values to start from. Bad input raises `UserError`; a
    fit that fails is returned with `converged` false and a `reason`. docs/python.md describes every argument.
    """
    for name in unknown:
        known = [each for each in fit.__annotations__ if each not in ("unknown", "return")]
        raise UserError(f"fit has no argument {name!r}. {_IN_R.get(name) or suggest(name, known)}")
    if isinstance(formula, list | tuple) and len(formula) == 2 and zero_formula is None:
        zero_formula, formula = formula
    spec = read_spec(
        formula,
        family=family,
        family_by=family_by,
        category=category,
        factors=factors,
        offset=offset,
        offset_errors=offset_errors,
        zero_formula=zero_formula,
        dispersion_formula=dispersion_formula,
        mesh=mesh,
        xy=xy,
        time=time,
        spatial=spatial,
        spatiotemporal=spatiotemporal,
        share_range=share_range,
        anisotropy=anisotropy,
        spatial_varying=spatial_varying,
        time_varying=time_varying,
        time_varying_type=time_varying_type,
        smooth_knots=smooth_knots,
        ordered=ordered,
        contrasts=contrasts,
        censored=censored,
        censored_upper=censored_upper,
        trials=trials,
        share_dispersion=share_dispersion,
        extra_time=extra_time,
        priors=priors,
        fixed=fixed,
        tied=tied,
        reml=reml,
        robust_errors=robust_errors,
    )
    values = inputs.by_name("start", start) if isinstance(start, Mapping) else None
    check("start", values or {}, len(spec.parts))
    similar = None if isinstance(start, Mapping) else inputs.instance("start", start, Model)
    sample, catalogue, components = prepare(spec, data, weights)
    if ordered is None:
        _ask_about_order(inputs.ordered_columns(data), components)
    for setting, name, known in unused_names(spec, components, values):
        raise UserError(f"{setting} names {name!r}, which this model does not estimate. {suggest(name, known)}")
    return solved(sample, catalogue, components, similar, inputs.switch("standard_errors", standard_errors), values)


def solved(
    sample: Sample,
    catalogue: Catalogue,
    components: list[Component],
    similar: Model | None,
    standard_errors: bool,
    values: Mapping[str, Any] | None = None,
) -> Model:
    """From what `prepare` gives."""
    earlier = similar.estimate.solutions if similar else _pilot(sample, catalogue.spec, values)
    estimate = solve(components, earlier, standard_errors, values)
    return Model(catalogue, with_robust_errors(estimate) if catalogue.spec.robust_errors else estimate, sample)


def _pilot(sample: Sample, spec: Spec, values: Mapping[str, Any] | None) -> list[Solution]:
    """For a very large model with fields: its fit to the middle tenth of the steps, which has nearly its variances."""
    if sample.data.height < _MANY_ROWS or not (spec.time and spec.has_field):
        return []
    steps = sample.data[spec.time].rank("dense").to_numpy() - 1.0
    if steps.max() + 1 < _MANY_STEPS:
        return []
    middle = np.abs(steps / steps.max() - 0.5) <= 0.05
    # The whole fit says what there is to say. Here a level or a knot may be missing.
    with findings.collecting(), warnings.catch_warnings(action="ignore"), suppress(UserError):
        components = prepare(replace(spec, extra_time=()), sample.data.filter(middle), sample.weights[middle])[2]
        if not (estimate := solve(components, (), False, values)).reason:
            return estimate.solutions
    return []


def prepare(spec: Spec, data: Any, weights: Any = None) -> tuple[Sample, Catalogue, list[Component]]:
    """All that comes before the fit, with every refusal but that of a model too large for the machine."""
    rows = inputs.model_rows(data, spec.columns)
    require_columns(rows.columns, spec.ordered, "ordered")
    counted = rows if not isinstance(weights, str) else inputs.as_polars(data, [weights])
    weights = np.ones(rows.height) if weights is None else inputs.vector(weights, counted, "weights")
    sample = Sample.of(spec, rows, weights)
    with host.running():
        catalogue, components = learn(spec, sample)
    identification.require(components)
    if spec.robust_errors and (terms := [term.label for own in components for _, term, _ in own.structure.terms]):
        raise UserError(
            "robust_errors, which a fleet's equal_strata sets, is for a model of fixed terms alone, and this one has "
            f"{listing(list(dict.fromkeys(terms)))}. Leave out those terms, or the weights."
        )
    _require_smooths_for_knots(spec)
    _require_forecasts(catalogue, components)
    return sample, catalogue, components


def _require_forecasts(catalogue: Catalogue, components: list[Component]) -> None:
    """Between the observed steps, an extra one still spaces the fields, even where it gets no index."""
    spec = catalogue.spec
    timeline = Timeline(catalogue, [each.design for own in components for each in own.structure.predictors])
    if spec.extra_time and timeline.is_factor:
        observed = timeline.by_step[str(spec.time)]
        new = [step for step in catalogue.with_extra_time(observed) if step not in observed]
        if new := [step for step in new if not (spec.is_serial and observed[0] < step < observed[-1])]:
            raise UserError(
                f"extra_time has {listing(new)}, but {spec.time} is a factor in the formula, and a step with no data "
                'has no coefficient. To forecast, put time_varying="1" or a smooth in the factor\'s place.'
            )


def _require_smooths_for_knots(spec: Spec) -> None:
    variables = [variable for formula in spec.formulas for term in formula.fixed for variable in term.variables]
    smoothed = {each.text for variable in variables if variable.kind == "smooth" for each in variable.covariates}
    for name in sorted(set(spec.smooth_knots or ()) - smoothed):
        hint = suggest(name, smoothed) if smoothed else "Leave smooth_knots out."
        raise UserError(f"smooth_knots gives knots for {name!r}, and the formula has no smooth of it. {hint}")


def _ask_about_order(ordered: set[str], components: list[Component]) -> None:
    """pandas.cut orders its bins and R's cut does not, so an order may or may not be meant as R's."""
    for predictor in (each for component in components for each in component.structure.predictors):
        factors = [each.term.variables[0].by for each in predictor.design.penalised]
        varying = [term.covariates for term in predictor.terms if term.covariates and term.role != "group"]
        factors += [factor for design in varying for factor in design.contrasted]
        for name in sorted(ordered & {each.expression.tree.value for each in factors if each}):
            raise UserError(
                f"The column {name!r} is an ordered categorical. In R that makes another model: a smooth by it gives "
                "the first level no curve, and coefficients that vary follow polynomial contrasts. "
                f"Give ordered=[{name!r}] for R's model, or ordered=[] to treat it as a plain factor."
            )


_IN_R = {
    "map": "Use fixed to hold a parameter, and tied to give several one value.",
    "dispformula": "Here it is called dispersion_formula.",
    "ziformula": "Here it is called zero_formula.",
    "knots": "Here it is called smooth_knots.",
}

"""A fitted model's table of parameters, and what its user should be warned of."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cpueflow.core.errors import figure, listing
from cpueflow.model import identification
from cpueflow.model.families.family import BERNOULLI
from cpueflow.model.identification import Finding
from cpueflow.model.parameters import Parameter
from cpueflow.model.part import Part
from cpueflow.model.prior import Prior
from cpueflow.model.terms.matern import Matern

if TYPE_CHECKING:
    from cpueflow.model.model import Model

_Row = tuple[str, float, float]
_LAST = ("_min", "_max", "_angle")


def parameter_table(model: "Model") -> pl.DataFrame:
    rows = [
        (number, *row)
        for number, part in enumerate(model.parts, 1)
        for row in _coefficients(part) + _variances(part, model.flat[model.places[part.solution]])
    ]
    schema = {"part": pl.Int64, "term": pl.String, "estimate": pl.Float64, "se": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def _coefficients(part: Part) -> list[_Row]:
    estimates, errors = np.full((2, len(part.columns)), np.nan)
    if np.isfinite(part.solution.loglik):
        known = part.support.kept & ~part.diverges(np.diag(part.support.first.aliasing.scale))
        estimates[known] = part.effects[part.predictor.fixed][known]
        if part.solution.uncertainty:
            errors[known] = np.sqrt(np.diag(part.covariance_of(np.eye(len(known)))))[known]
    return list(zip(part.columns, estimates, errors, strict=True))


def _variances(part: Part, flat: np.ndarray) -> list[_Row]:
    """On their natural scales, with delta-method errors."""
    solution, component = part.solution, part.component
    if not np.isfinite(solution.loglik):
        return []

    def reported(theta: np.ndarray) -> dict[str, float]:
        values = component.dispersion.reported(theta) if part.is_last else {}
        named = Prior(component.structure, theta[component.of_prior]).named(part.place)
        for term in part.predictor.terms:
            values |= term.within.reported(named) | term.across.reported(named)
        return dict(sorted(values.items(), key=lambda item: item[0].endswith(_LAST)))

    theta, rows = solution.theta, []
    steps = [(reported(theta + h), reported(theta - h)) for h in 1e-6 * np.eye(len(theta))]
    for name, value in reported(theta).items():
        slope = np.array([(up[name] - down[name]) / 2e-6 for up, down in steps])
        known = None if (np.abs(slope[flat]) > 1e-7 * np.abs(slope).max()).any() else solution.uncertainty
        rows.append((name, value, np.sqrt(slope @ known.theta_covariance @ slope) if known else np.nan))
    return rows


def findings(model: "Model") -> list[Finding]:
    found = []
    for number, part in enumerate(model.parts, 1):
        if np.isfinite(part.solution.loglik):
            where = f"In part {number}, " if model.family.two_part else "In the model, "
            own = _about_columns(part) + [Finding(text) for text in _about_levels(part)]
            own += _about_variances(part, model.flat[model.places[part.solution]])
            own += identification.absorbed(part.component, part.place, ("group", "field"))
            found += [Finding(where + text, idle) for text, idle in own]
            found += map(Finding, part.predictor.design.warnings)
    return list(dict.fromkeys(found))


def _about_columns(part: Part) -> list[Finding]:
    design, kept = part.predictor.level_design, part.support.kept
    counts = (part.component.observed.covariates.levels[part.place] != 0).T @ (part.weights > 0).astype(float)
    if empty := [design.columns[j] for j in np.flatnonzero(counts == 0)]:
        return [Finding(f"these cells have no rows, so nothing is estimated for them: {listing(empty)}.")]
    if (~kept).sum() <= part.predictor.design.spare:
        return []
    aliased = tuple(np.array(part.columns)[~kept].tolist())
    repeats = Finding(f"these columns repeat earlier ones and are left out: {listing(aliased)}.", aliased)
    return [repeats, *identification.repeated(part.predictor.design, part.support.first.aliasing)]


def _about_levels(part: Part) -> list[str]:
    texts = []
    family = part.component.family
    if part.separated:
        kind = (
            "all at the least value"
            if part.is_last and family.likelihood is not BERNOULLI
            else "all zero or all positive"
        )
        kind = "all zero or all censored" if family.censored else kind
        texts.append(
            f"the catches at these levels are {kind}, so they have no finite effect: {listing(part.separated)}."
        )
    if family.inflated and not part.is_last and part.diverges(part.support.means[None])[0]:
        texts.append(
            "the zero inflation is at a boundary in some or all rows, where the count part explains every zero. "
            "A simpler zero_formula, or nb2, would fit as well."
        )
    return texts


def _in_words(parameter: Parameter) -> str:
    if parameter.shared:
        return "the anisotropy"
    return "dispersion" if parameter.name.startswith("dispersion ") else parameter.name


def _about_variances(part: Part, flat: np.ndarray) -> list[Finding]:
    own = [
        (parameter, value, is_flat)
        for parameter, value, is_flat in zip(part.component.parameters, part.solution.theta, flat, strict=True)
        if parameter.part == part.place or parameter.shared
    ]
    bounded = list(dict.fromkeys(_in_words(each) for each, _, is_flat in own if is_flat))
    # A deviation that is flat and has not collapsed trades against another.
    large = {each.name for each, value, is_flat in own if is_flat and value > each.slight}
    twins = identification.sharing_variance(part, large)
    found = []
    if len(twins) > 1:
        text = (
            f"{listing(twins[:-1])} cannot be told apart from {twins[-1]}, so only the sum of their variances is "
            "known. Leave out one of them."
        )
        found.append(Finding(text, tuple(twins)))
    if bounded:
        text = (
            f"the likelihood is flat in {listing(bounded)}: the estimate is at a boundary, such as a variance or a "
            "range that collapsed to zero, and has no standard error. Compare a model without that term."
        )
        found.append(Finding(text, tuple(bounded)))
    fields = [term.within for term in part.predictor.terms if isinstance(term.within, Matern)]
    named = part.solution.prior.named(part.place)
    collapsed = set(bounded) - large  # A range far below the edge leaves a large deviation flat too.
    reaches = [np.exp(named[field.reach]) for field in fields if field.deviation.name not in collapsed]
    if reaches and min(reaches) < (edge := fields[0].operator.mesh.typical_edge):
        text = (
            f"the mesh's typical edge ({figure(edge)}) is longer than the fitted range ({figure(min(reaches))}), "
            "so the mesh cannot resolve the field. Use more knots, and check that the index holds."
        )
        found.append(Finding(text))
    return found

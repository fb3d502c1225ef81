"""A fitted model's table of parameters, and what its user should be warned of."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core.errors import figure
from cpueflow.core.findings import Finding, Kind
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.prior import Prior
from cpueflow.model import identification
from cpueflow.model.fit import Fit, RowSummary
from cpueflow.model.part import Part
from cpueflow.model.terms.matern import Matern
from cpueflow.model.unused_names import unused_names

_Row = tuple[str, float, float]
_LAST = ("_min", "_max", "_angle")


def parameter_table(model: Fit) -> pl.DataFrame:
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
            values |= {each.name: each.natural(named[each.name]) for each in term.loadings if each}
        return dict(sorted(values.items(), key=lambda item: item[0].endswith(_LAST)))

    theta, rows = solution.theta, []
    steps = [(reported(theta + h), reported(theta - h)) for h in 1e-6 * np.eye(len(theta))]
    for name, value in reported(theta).items():
        slope = np.array([(up[name] - down[name]) / 2e-6 for up, down in steps])
        known = None if (np.abs(slope[flat]) > 1e-7 * np.abs(slope).max()).any() else solution.uncertainty
        rows.append((name, value, np.sqrt(slope @ known.theta_covariance @ slope) if known else np.nan))
    return rows


def warnings(model: Fit) -> list[str]:
    if isinstance(model.source, RowSummary):
        return model.source.warnings
    return [finding.in_full for finding in findings(model)]


def findings(model: Fit, start: Mapping[str, Any] | None = None) -> list[Finding]:
    """`start` holds the values that its search was to start from."""
    found: list[Finding] = []
    for number, part in enumerate(model.parts, 1):
        if np.isfinite(part.solution.loglik):
            where = f"part {number}" if model.family.two_part else "the model"
            found += [*_about_columns(part, where), *_about_levels(part, where)]
            found += _about_variances(part, (model.flat & ~model.held)[model.places[part.solution]], where)
            if part.component.family.by_information:
                found.append(Finding.of(Kind.EXPECTED_INFORMATION, part=where))
            found += identification.absorbed(part.component, part.place, ("group", "field"), where)
            found += (Finding.of(Kind.BASIS_CHANGED, sentence=text) for text in part.predictor.design.warnings)
    components = [solution.component for solution in model.estimate.solutions]
    for setting, name, _ in unused_names(model.spec, components, start):
        found.append(Finding.of(Kind.UNUSED_NAME, setting=setting, levels=[name]))
    return list(dict.fromkeys(found))


def _about_columns(part: Part, where: str) -> Iterator[Finding]:
    design, kept = part.predictor.level_design, part.support.kept
    counts = (part.component.observed.covariates.levels[part.place] != 0).T @ (part.weights > 0).astype(float)
    if empty := [design.columns[j] for j in np.flatnonzero(counts == 0)]:
        yield Finding.of(Kind.EMPTY_COLUMNS, part=where, levels=empty)
    elif (~kept).sum() > part.predictor.design.spare:
        yield Finding.of(Kind.REPEATED_COLUMNS, part=where, levels=np.array(part.columns)[~kept])
        yield from identification.repeated(part.predictor.design, part.support.first.aliasing, where)


def _about_levels(part: Part, where: str) -> Iterator[Finding]:
    family = part.component.family
    if part.separated:
        is_count = part.is_last and not family.is_presence
        alike = "all at the least value" if is_count else "all zero or all positive"
        alike = "all zero or all censored" if family.censored else alike
        yield Finding.of(Kind.SEPARATED_LEVELS, part=where, alike=alike, levels=part.separated)
    if family.inflated and not part.is_last and part.diverges(part.support.means[None])[0]:
        yield Finding.of(Kind.NO_INFLATION, part=where)


def _in_words(parameter: Parameter) -> str:
    if parameter.shared:
        return "the anisotropy"
    return "dispersion" if parameter.name.startswith("dispersion ") else parameter.name


def _about_variances(part: Part, flat: np.ndarray, where: str) -> Iterator[Finding]:
    own = [
        (parameter, value, is_flat)
        for parameter, value, is_flat in zip(part.component.parameters, part.solution.theta, flat, strict=True)
        if parameter.part == part.place or parameter.shared
    ]
    bounded = list(dict.fromkeys(_in_words(each) for each, _, is_flat in own if is_flat))
    # A deviation that is flat and has not collapsed trades against another.
    large = {each.name for each, value, is_flat in own if is_flat and value > each.slight}
    twins = identification.sharing_variance(part, large)
    if len(twins) > 1:
        yield Finding.of(Kind.TWIN_VARIANCES, part=where, others=twins[:-1], last=twins[-1])
    if bounded:
        yield Finding.of(Kind.FLAT_LIKELIHOOD, part=where, levels=bounded)
    fields = [term.within for term in part.predictor.terms if isinstance(term.within, Matern)]
    named = part.solution.prior.named(part.place)
    standing = [field for field in fields if not _has_vanished(field, named, bounded)]
    reaches = [np.exp(named[field.reach]) for field in standing]
    if reaches and min(reaches) < (edge := fields[0].operator.mesh.typical_edge):
        yield Finding.of(Kind.MESH_TOO_COARSE, part=where, edge=figure(edge), reach=figure(min(reaches)))


def _has_vanished(field: Matern, named: dict[str, float], flat: list[str]) -> bool:
    """With a range under the mesh's edge, a field varies about as much as its deviation times their ratio.

    So where there is no field, the search may shrink either. Neither says that the mesh is too coarse.
    """
    if not field.deviation or field.deviation.name not in flat:
        return False
    shortfall = min(0, named[field.reach] - np.log(field.operator.mesh.typical_edge))
    return bool(named[field.deviation.name] + shortfall <= field.deviation.slight)

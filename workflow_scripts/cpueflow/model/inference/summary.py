"""A fitted model's table of parameters, and what its user should be warned of."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cpueflow.errors import listing
from cpueflow.model.parameters import ANISOTROPY
from cpueflow.model.part import Part
from cpueflow.model.prior import anisotropy_matrix

if TYPE_CHECKING:
    from cpueflow.model.model import Model

_Row = tuple[str, float, float]


def parameter_table(model: "Model") -> pl.DataFrame:
    rows = [
        (number, *row)
        for number, (part, places) in enumerate(zip(model.parts, model.places, strict=True), 1)
        for row in _coefficients(part) + _variances(part, model.flat[places])
    ]
    schema = {"part": pl.Int64, "term": pl.String, "estimate": pl.Float64, "se": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def _coefficients(part: Part) -> list[_Row]:
    estimates, errors = np.full((2, len(part.columns)), np.nan)
    if np.isfinite(part.loglik):
        known = part.component.kept & ~part.diverges(np.diag(part.component.original.aliasing.scale))
        estimates[known] = part.coefficients[known]
        errors[known] = np.sqrt(np.diag(part.covariance))[known] if part.uncertainty else np.nan
    return list(zip(part.columns, estimates, errors, strict=True))


def _variances(part: Part, flat: np.ndarray) -> list[_Row]:
    """On their natural scales, with delta-method errors."""
    if part.is_inflation or not np.isfinite(part.loglik):
        return []

    def reported(theta: np.ndarray) -> dict[str, float]:
        pairs = zip(part.component.parameters, theta, strict=True)
        values = {each.name: each.natural(value) for each, value in pairs if not each.name.startswith("zero ")}
        if ANISOTROPY[0] in values:
            stretches = np.linalg.eigvalsh(anisotropy_matrix(*(values.pop(name) for name in ANISOTROPY)))
            values["range_min"], values["range_max"] = values.pop("range") * stretches
        return values

    rows, steps = [], [(reported(part.theta + h), reported(part.theta - h)) for h in 1e-6 * np.eye(len(part.theta))]
    for name, value in reported(part.theta).items():
        slope = np.array([(up[name] - down[name]) / 2e-6 for up, down in steps])
        known = None if slope[flat].any() else part.uncertainty
        rows.append((name, value, np.sqrt(slope @ known.theta_covariance @ slope) if known else np.nan))
    return rows


def list_warnings(model: "Model") -> list[str]:
    warnings = []
    for number, (part, places) in enumerate(zip(model.parts, model.places, strict=True), 1):
        if np.isfinite(part.loglik):
            where = f"In part {number}, " if model.family.two_part else "In the model, "
            warnings += [where + text for text in _about_levels(part) + _about_variances(part, model.flat[places])]
    return warnings


def _about_levels(part: Part) -> list[str]:
    texts, design, kept = [], part.predictor.level_design, part.component.kept
    counts = (part.predictor.level_rows != 0).T @ part.component.used.astype(float)
    if empty := [design.columns[j] for j in np.flatnonzero(counts == 0)]:
        texts.append(f"these cells have no rows, so nothing is estimated for them: {listing(empty)}.")
    elif (~kept).sum() > part.predictor.design.spare:
        aliased = listing(np.array(part.columns)[~kept])
        texts.append(f"these columns repeat earlier ones and are left out: {aliased}.")
    if part.separated:
        kind = "all zero or all positive" if part.component.likelihood_name == "binomial" else "all at the least value"
        texts.append(
            f"the catches at these levels are {kind}, so they have no finite effect: {listing(part.separated)}."
        )
    return texts


def _about_variances(part: Part, flat: np.ndarray) -> list[str]:
    if part.is_inflation:
        return []
    texts, names = [], np.array(part.component.names, dtype=str)
    if bounded := list(dict.fromkeys("zero inflation" if n.startswith("zero ") else n for n in names[flat])):
        texts.append(
            f"the likelihood is flat in {listing(bounded)}: the estimate is at a boundary, such as a variance that "
            "collapsed to zero, and has no standard error. A model without that term would fit as well."
        )
    fields = [name for name in ("sigma_O", "sigma_E") if name in names and name not in bounded]
    if fields and (reach := np.exp(part.prior.theta["range"])) < (edge := part.predictor.mesh.typical_edge):
        texts.append(
            f"the mesh's typical edge ({edge:.4g}) is longer than the fitted range ({reach:.4g}), so the mesh cannot "
            "resolve the field. Use more knots, and check that the index holds."
        )
    return texts

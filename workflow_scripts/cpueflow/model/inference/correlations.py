"""The correlations between categories that their loadings on the factors give."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from cpueflow.model.fit import Fit
from cpueflow.model.part import Part
from cpueflow.model.terms.fields import SPATIAL, SPATIOTEMPORAL

_STEP = 1e-6


def correlations(fit: Fit) -> pl.DataFrame:
    """A row for each part, kind of field and pair of categories."""
    rows = [(number, *row) for number, part in enumerate(fit.parts, 1) for row in _of_part(part)]
    names = ["part", "field", f"{fit.spec.category}_1", f"{fit.spec.category}_2", "correlation", "se"]
    return pl.DataFrame(rows, names, orient="row").fill_nan(None)


def _of_part(part: Part) -> Iterator[tuple[Any, ...]]:
    solution, levels = part.solution, part.catalogue.categories
    timed = [term.timed for term in part.predictor.terms if term.loadings]
    for field, is_timed in ((SPATIAL, False), (SPATIOTEMPORAL, True)):
        if not (places := [own for (_, _, own), each in zip(part.factors, timed, strict=True) if each == is_timed]):
            continue
        values, errors = _from_loadings(solution.theta, places), np.full((len(levels),) * 2, np.nan)
        if solution.uncertainty:
            steps = _STEP * np.eye(len(solution.theta))
            slopes = np.array([_from_loadings(solution.theta + step, places) - values for step in steps]) / _STEP
            variances = np.einsum(
                "aij,ab,bij->ij", slopes, solution.uncertainty.theta_covariance, slopes, optimize=True
            )
            errors = np.sqrt(np.maximum(variances, 0))
        for i, j in zip(*np.triu_indices(len(levels), 1), strict=True):
            yield field, levels[i], levels[j], values[i, j], errors[i, j]


def _from_loadings(theta: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    loadings = np.append(theta, 0)[np.array(places)]
    unit = loadings / np.linalg.norm(loadings, axis=0)
    return unit.T @ unit

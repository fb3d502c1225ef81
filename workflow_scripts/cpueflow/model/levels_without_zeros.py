"""Under a Poisson link, a level with no zeros may show only the product of its schools and their size.

Its likelihood then rises towards infinitely many small schools. On the way there the log determinant bends too sharply
for the engine's tilt to follow. So a fit that fails starts again with such levels at the far end.
"""

from dataclasses import replace

import numpy as np

from cpueflow.model.component import Component
from cpueflow.model.families.zeros import PoissonLink
from cpueflow.model.support import least_squares

_LOG_SCHOOLS = 10
"""A catch is then certain, whatever the fields add."""


def anchored(component: Component) -> Component | None:
    """With those levels anchored where a catch is certain. None if it has none."""
    if not isinstance(component.family.zeros, PoissonLink):
        return None
    rows = component.observed
    members = (rows.covariates.levels[0] != 0).astype(float).tocsc()
    members = members[:, (rows.weights @ members > 0) & (np.where(rows.y == 0, rows.weights, 0) @ members == 0)]
    # For each part: the change of its coefficients that raises one level alone, if its columns allow that.
    fixed, changes, is_free = rows.covariates.fixed, [], np.ones(members.shape[1], dtype=bool)
    for support, columns, weights in zip(component.supports, fixed, component.part_weights, strict=True):
        sums = (columns.T @ members.multiply(weights[:, None])).toarray()
        changes.append(least_squares(support.gram, support.aliasing.kept, sums))
        is_free &= np.isclose((sums * changes[-1]).sum(0), weights @ members, rtol=1e-9)
    if not is_free.any():
        return None
    schools, size = (support.anchor for support in component.supports)
    for level in np.flatnonzero(is_free):
        inside = members[:, [level]].indices
        rise = max(_LOG_SCHOOLS - (fixed[0][inside] @ schools + rows.offsets[0, inside]).min(), 0)
        schools, size = schools + rise * changes[0][:, level], size - rise * changes[1][:, level]
    supports = (replace(each, anchor=own) for each, own in zip(component.supports, (schools, size), strict=True))
    return replace(component, supports=tuple(supports))

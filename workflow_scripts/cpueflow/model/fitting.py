"""Fits a model: `cpueflow.fit`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cpueflow.model.components import checked_vector, first_components, model_rows
from cpueflow.model.model import Model
from cpueflow.model.solving import solve
from cpueflow.model.spec import Spec
from cpueflow.model.terms.mesh import Mesh


def fit(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    offset: str | None = None,
    zero_formula: str | None = None,
    mesh: Mesh | None = None,
    xy: Sequence[str] | None = None,
    time: str | None = None,
    spatial: bool | None = None,
    spatiotemporal: str = "off",
    anisotropy: bool = False,
    reml: bool = False,
    weights: Any = None,
    start: Model | None = None,
    standard_errors: bool = True,
) -> Model:
    """Fit by maximum likelihood, with a Laplace approximation over any random effects.

    `data` is a pandas or polars frame. `spatial` is on by default where there is a mesh. `weights` count how often
    each row occurs, and `start` is a similar model to start from. Bad input raises `UserError`; a fit that fails is
    returned with `converged` false and a `reason`.
    """
    spatial = mesh is not None if spatial is None else spatial
    columns = tuple(xy) if xy else None
    spec = Spec(formula, family, offset, zero_formula, mesh, columns, time, spatial, spatiotemporal, anisotropy, reml)
    rows = model_rows(spec, data)
    response = spec.response.numbers(rows)
    weights = np.ones(rows.height) if weights is None else checked_vector(weights, rows.height, "weights")
    components = first_components(spec, rows, response, weights)
    return Model(spec, rows, response, solve(components, start.parts if start else (), standard_errors))

"""New data from given parameters, as `sdmTMB_simulate` makes them."""

from typing import Any

import numpy as np
import polars as pl

from cpueflow.model.invention import invent
from cpueflow.r.crossing import Columns
from cpueflow.r.predicting import field_matrices


def simulate(
    formula: str, rows: pl.DataFrame, coefficients: np.ndarray, values: dict[str, float], seed: int, **arguments: Any
) -> Columns:
    """`cpueflow.simulate`, with the fields and the formula's columns too."""
    model = invent(formula, rows, coefficients, values, rng := np.random.default_rng(seed), **arguments)
    part, catch = model.parts[0], model.distribution()
    fields = field_matrices(part, model.catalogue.sites(rows))
    found = {name: matrix @ part.effects for name, matrix in fields.items() if matrix.nnz and name != "est_rf"}
    found |= {"mu": catch.mean, "eta": catch.links[0], "observed": catch.sample(rng)}
    return found | dict(zip(part.columns, part.predictor.design.matrix(rows).toarray().T, strict=True))

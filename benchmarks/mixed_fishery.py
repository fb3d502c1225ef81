"""The standard recipe's error on someone else's simulation: python mixed_fishery.py ../shared/data/mixed_fishery

The error is the standard deviation of log(index / truth), for two species in each of eight fisheries.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.layers import Layer
from cpueflow.workflow.project import Stack
from standardising import standardise

ROLES = {name: name for name in ("effort", "year", "lon", "lat", "vessel")} | {"targets": ["sp1", "sp2", "sp3", "sp4"]}
SETTINGS = {"recipe": "standard", "covariates": ["depth"], "index": {"habitat": ["depth"]}, "mesh": {"knots": 30}}


def scored(folder: Path, number: int, species: str) -> dict:
    path = folder / f"sets_{number}.csv.gz"
    fleet = Stack((Layer(SETTINGS | {"data": str(path), "columns": ROLES | {"catch": species}}),), Path()).resolve()
    found = standardise(None, fleet)
    truth = pl.read_csv(folder / f"truth_{number}.csv", infer_schema_length=None)[species]
    index = found.index.with_columns(truth=truth / truth.mean())
    scores = index.select(
        error=(pl.col("index") / pl.col("truth")).log().std(),
        nominal=(pl.col("nominal") / pl.col("truth")).log().std(),
        coverage=pl.col("truth").is_between("lower", "upper").mean(),
    )
    return scores.row(0, named=True) | {"family": found.model.spec.family}


if __name__ == "__main__":
    results = []
    for number, species in product(range(1, 9), ("sp1", "sp3")):
        results.append(scored(Path(sys.argv[1]), number, species))
        print(number, species, results[-1], flush=True)
    print({key: round(float(np.mean([it[key] for it in results])), 3) for key in ("error", "nominal", "coverage")})

"""Fits one case with cpueflow, and prints its answer: python fit.py CASE.json"""

import json
import sys
from pathlib import Path

import polars as pl

import cpueflow

OPTIONS = ("family", "offset", "time", "spatial", "spatiotemporal", "anisotropy")


def fit(case: dict) -> cpueflow.Model:
    options = {key: case[key] for key in OPTIONS if key in case}
    if "mesh" in case:
        parts = (pl.read_csv(f"{case['mesh']}_{part}.csv").to_numpy() for part in ("vertices", "triangles"))
        options |= {"mesh": cpueflow.Mesh(*parts), "xy": case["xy"]}
    return cpueflow.fit(case["formula"], pl.read_csv(case["data"], infer_schema_length=20_000), **options)


def answer(case: dict) -> dict:
    model = fit(case)
    found = {"converged": model.converged, "loglik": model.loglik}
    if "grid" in case:
        grid = pl.read_csv(case["grid"]).with_columns(**{name: pl.lit(value) for name, value in case["at"].items()})
        found["index"] = model.index(grid, case.get("area"))["estimate"].to_list()
        if case["bias_correct"]:
            found["corrected"] = model.index(grid, case.get("area"), bias_correct=True)["estimate"].to_list()
    return found


if __name__ == "__main__":
    print(json.dumps(answer(json.loads(Path(sys.argv[1]).read_text()))))

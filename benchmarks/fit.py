"""Fits one case with cpueflow, and prints its answer: python fit.py CASE.json"""

import json
import sys
from pathlib import Path

import polars as pl

import cpueflow

OPTIONS = ("family", "offset", "time", "spatial", "spatiotemporal", "anisotropy")
OPTIONS += ("share_range", "spatial_varying", "time_varying", "time_varying_type")


def fit(case: dict) -> cpueflow.Model:
    options = {key: case[key] for key in OPTIONS if key in case}
    if "mesh" in case:
        parts = (pl.read_csv(f"{case['mesh']}_{part}.csv").to_numpy() for part in ("vertices", "triangles"))
        options |= {"mesh": cpueflow.Mesh(*parts), "xy": case["xy"]}
    rows = pl.read_csv(case["data"], infer_schema_length=20_000)
    return cpueflow.fit(case["formula"], rows.filter(pl.sql_expr(case["rows"])) if "rows" in case else rows, **options)


def grid(case: dict, model: cpueflow.Model) -> pl.DataFrame:
    cells = pl.read_csv(case["grid"]).with_columns(**{name: pl.lit(value) for name, value in case["at"].items()})
    if "varies" not in case:
        return cells
    return cells.join(model.data.select(pl.col(case["time"]), pl.col(case["varies"])).unique(), how="cross")


def answer(case: dict) -> dict:
    model = fit(case)
    found = {"converged": model.converged, "loglik": model.loglik}
    if "grid" in case:
        index = model.index(grid(case, model), case.get("area"), case["bias_correct"], case.get("by"))
        found["corrected" if case["bias_correct"] else "index"] = index["estimate"].to_list()
    if "links_every" in case:
        found["links"] = model.parts[0].link[:: case["links_every"]].tolist()
    return found


if __name__ == "__main__":
    print(json.dumps(answer(json.loads(Path(sys.argv[1]).read_text()))))

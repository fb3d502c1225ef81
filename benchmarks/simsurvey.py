"""Compositions against the truth of SimSurvey: python simsurvey.py [weighted | model] [WIDTH OF THE BINS]

Each run is taken whole, and then with four in five of the sets on its eastern side removed.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.layers import Layer
from cpueflow.workflow.project import Stack
from measure import SHARED
from standardising import standardise

DATA = SHARED / "data" / "simsurvey"
KM_A_DEGREE = 111.195
BINS = {"length": list(range(12, 85, int(sys.argv[2]) if sys.argv[2:] else 3)), "age": list(range(1, 11))}
IN_DEGREES = {"lon": pl.col("x") / KM_A_DEGREE - 25, "lat": pl.col("y") / KM_A_DEGREE}
FLEET = {
    "recipe": "custom",
    "data": "sets.csv",
    "columns": {"set": "set", "catch": "catch", "effort": "area_swept", "year": "year", "lon": "lon", "lat": "lat"},
    "covariates": ["depth"],
    "grid": {"file": "grid.csv"},
    "mesh": {"knots": 60},
    "model": {"formula": "0 + factor(year) + poly(log(depth), 2)", "spatial": True, "spatiotemporal": "ar1"},
    "sizes": {
        "data": "lengths.csv",
        "columns": {"set": "set", "length": "length", "number": "fish"},
        "bins": BINS["length"],
        "key": {"data": "aged_fish.csv", "columns": {"set": "set", "length": "length", "age": "age", "number": "fish"}},
        "age_bins": BINS["age"],
    },
}


def read(name: str, replicate: int) -> pl.DataFrame:
    table = pl.read_csv(DATA / f"{name}.csv", infer_schema_length=None).filter(replicate=replicate)
    return table.with_columns(pl.col("^year$") + 2000)


def proportions(table: pl.DataFrame, measure: str, number: pl.Expr) -> pl.DataFrame:
    edges = np.array(BINS[measure], float)
    binned = table.with_columns(bin=edges[np.searchsorted(edges[1:], table[measure], "right")])
    sums = binned.group_by("year", "bin").agg(share=number.sum())
    return sums.with_columns(pl.col("share") / pl.sum("share").over("year"))


def compare(replicate: int, is_thinned: bool, method: str) -> list[dict]:
    sets = read("sets", replicate).with_columns(**IN_DEGREES)
    if is_thinned:
        sets = sets.filter((sets["x"].to_numpy() < 0) | (np.random.default_rng(replicate).random(sets.height) < 0.2))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sets.write_csv(folder / "sets.csv")
        pl.read_csv(DATA / "grid.csv").select("depth", "area", **IN_DEGREES).write_csv(folder / "grid.csv")
        for table in ("lengths", "aged_fish"):
            read(table, replicate).join(sets, "set", "semi").write_csv(folder / f"{table}.csv")
        fleet = Stack((Layer(FLEET), Layer({"sizes": {"method": method}})), folder).resolve()
        found = standardise(None, fleet, base=folder).of_sizes["compositions"]
    return [{"replicate": replicate, "thinned": is_thinned} | it for it in scores(found, sets, replicate)]


def scores(found: pl.DataFrame, sets: pl.DataFrame, replicate: int) -> list[dict]:
    """The error is the share of the fish that are in the wrong bin, as the mean over the years."""
    lengths = read("lengths", replicate).join(sets, "set")
    raised = proportions(lengths, "length", pl.col("fish") * pl.col("catch") / pl.col("measured"))
    lines = []
    for measure in BINS:
        truth = proportions(read(f"truth_{measure}", replicate), measure, pl.col("available")).rename({"share": "true"})
        own = found.filter(measure=measure).join(truth, ["year", "bin"], "left")
        own = own.join(raised, ["year", "bin"], "left").with_columns(pl.col("true", "share").fill_null(0))
        index, catch = (own.filter(weighted_by=name) for name in ("index", "catch"))
        covered = (pl.col("proportion") - pl.col("true")).abs() <= 1.96 * pl.col("se")
        lines.append(
            {
                "measure": measure,
                "by index": error(index, "proportion"),
                "by catch": error(catch, "proportion"),
                "raised to the catch": error(index, "share") if measure == "length" else None,
                "coverage": index.select(covered.mean()).item(),
                "n_effective": index["n_effective"].median(),
            }
        )
    return lines


def error(table: pl.DataFrame, column: str) -> float:
    return (table[column] - table["true"]).abs().sum() / 2 / table["year"].n_unique()


if __name__ == "__main__":
    method = sys.argv[1] if sys.argv[1:] else "weighted"
    lines = [line for number in (1, 2) for thinned in (False, True) for line in compare(number, thinned, method)]
    with pl.Config(tbl_rows=-1, tbl_cols=-1, float_precision=3):
        print(pl.DataFrame(lines).sort("measure", "thinned", descending=[True, False]))

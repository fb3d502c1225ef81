"""The standard recipe where vessels change tactic: python changing_tactics.py ../shared/data/changing_tactics [RUN ...]

Each species of each run is standardised twice: with the other species as targets, and with the true tactic in their
place. The error is the standard deviation of log(index / truth). Every catch is reported, so none needs correcting.
"""

import sys
from itertools import product
from pathlib import Path

import polars as pl

from cpueflow.config.layers import Layer
from cpueflow.core.findings import Kind, collecting
from cpueflow.workflow.project import Stack
from standardising import standardise

SPECIES = ["ALB", "BET", "YFT", "SWO", "MLS", "DOL", "SBT", "BUM", "BLM", "SHK"]
ROLES = {name: name for name in ("year", "month", "lon", "lat", "vessel", "trip")} | {"effort": "hooks"}
SETTINGS = {"recipe": "standard", "mesh": {"knots": 20}, "model": {"family": "tweedie"}}
TOLD = {"reporting": {"silent_trips": False, "lapses": False}}


def scored(folder: Path, run: int, species: str, is_told: bool) -> dict:
    columns = ROLES | {"catch": species} | ({"target_group": "true_tactic"} if is_told else {"targets": SPECIES})
    own = {"data": str(folder / f"sets_{run}.csv.gz"), "columns": columns} | (TOLD if is_told else {})
    with collecting() as found:
        index = standardise(None, Stack((Layer(SETTINGS | own),), Path()).resolve()).index
    truth = pl.read_csv(folder / "truth.csv").filter(replicate=run)[species]
    scores = index.with_columns(truth=truth / truth.mean()).select(
        error=(pl.col("index") / pl.col("truth")).log().std(),
        coverage=pl.col("truth").is_between("lower", "upper").mean(),
    )
    kinds = {finding.kind for finding in found}
    return scores.row(0, named=True) | {
        "corrected": bool(kinds & {Kind.LAPSES_CORRECTED, Kind.SILENT_TRIPS}),
        "asked": bool(kinds & {Kind.REPORTING_UNSETTLED, Kind.REPORTING_UNCOMPARED}),
        "widened": bool(kinds & {Kind.STEPS_OF_TACTIC, Kind.LAPSES_POSSIBLE}),
    }


if __name__ == "__main__":
    results = []
    for run, species, is_told in product(map(int, sys.argv[2:] or "1234"), SPECIES, (False, True)):
        results.append({"told": is_told} | scored(Path(sys.argv[1]), run, species, is_told))
        print(run, species, results[-1], flush=True)
    print(pl.DataFrame(results).group_by("told", maintain_order=True).mean())

"""The time to read and weight the IOTC's 5.45 million albacore: python iotc_sizes.py [by_fish]

No catch goes with them, so the quarterly index is simulated in their cells. `by_fish` gives each fish a row.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

from cpueflow.config.layers import Layer
from cpueflow.workflow import runner
from cpueflow.workflow.project import Stack
from measure import SHARED
from standardising import standardise

WHERE = {name: name for name in ("year", "quarter", "lon", "lat")}
FLEET = {
    "recipe": "custom",
    "data": "sets.csv",
    "confidential": False,
    "columns": WHERE | {"catch": "catch", "effort": "hooks"},
    "model": {"formula": "0 + factor(year) + factor(quarter)", "family": "poisson", "spatial": True},
    "mesh": {"knots": 30},
    "index": {"step": "quarter"},
    "sizes": {"data": "fish.csv", "bins": {"first": 40, "last": 140, "width": 2}, "classes": {"adult": [86, None]}},
}


def simulated_sets(fish: pl.DataFrame) -> pl.DataFrame:
    strata = fish.select(*WHERE).unique(maintain_order=True)
    rate = strata.select((3 - 0.02 * (pl.col("year") - 1980) - ((pl.col("lat") + 25) / 30) ** 2).exp()).to_series()
    return strata.with_columns(hooks=3000, catch=np.random.default_rng(0).poisson(rate))


def main(by_fish: bool) -> None:
    fish = pl.read_csv(SHARED / "data" / "iotc_sizes" / "albacore.csv.gz", infer_schema_length=None)
    columns = WHERE | {"vessel": "fleet", "length": "length"} | ({} if by_fish else {"number": "fish"})
    seconds, perform = {}, runner.perform

    def timed(order: dict, *rest: object) -> None:
        start = time.process_time()
        perform(order, *rest)
        seconds[order["step"]] = time.process_time() - start

    with tempfile.TemporaryDirectory() as name, mock.patch.object(runner, "perform", timed):
        folder = Path(name)
        simulated_sets(fish).write_csv(folder / "sets.csv")
        each = np.repeat(np.arange(fish.height), fish["fish"].round().cast(pl.Int64))
        (fish[each].drop("fish") if by_fish else fish).write_csv(folder / "fish.csv")
        fleet = Stack((Layer(FLEET), Layer({"sizes": {"columns": columns}})), folder).resolve()
        found = standardise(None, fleet, base=folder).of_sizes
    print(*found["sizes"].rows(), sep="\n")
    print(f"{found['compositions'].n_unique(['weighted_by', 'year', 'period'])} compositions")
    print(f"CPU s: {seconds['sizes']:.1f} to read and {seconds['compositions']:.1f} to weight")


if __name__ == "__main__":
    main("by_fish" in sys.argv)

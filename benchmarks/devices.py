"""Times parametric bootstrap refits of the logbook model, shared among jobs: python devices.py cpu|gpu JOBS REFITS

Each job first fits the model and refits one batch, so that the clock leaves out start-up and compilation.
"""

import json
import multiprocessing
import os
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

import cases
import cpueflow
import fit
from cpueflow.engine import device
from cpueflow.model.inference.grids import grid_totals


def replicates(model: cpueflow.Model, grid: pl.DataFrame, numbers: Sequence[int]) -> list[float]:
    """The mean log index of each; NaN where the refit failed."""

    def simulated(number: int) -> dict:
        world = model.redraw_effects(rng := np.random.default_rng(number))
        return {"response": world.distribution().sample(rng), "start": world}

    totals, refits = grid_totals(model, grid, None, []), model.refits(map(simulated, numbers))
    return [np.log(totals.values(each)).mean() if each.converged else np.nan for each in refits]


def job(numbers: range, ready: Any, results: Any) -> None:
    start, case = time.time(), cases.logbook()
    grid = fit.grid(case, model := fit.fit(case))
    replicates(model, grid, numbers[: device.batch_size()])
    warming = time.time() - start
    ready.wait()
    results.put((warming, time.time(), replicates(model, grid, numbers), time.time()))


def timed(name: str, jobs: int, refits: int) -> dict:
    os.environ.update(device.environment_for(name), OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    context = multiprocessing.get_context("spawn")
    ready, results = context.Barrier(jobs), context.Queue()
    for first in range(jobs):
        context.Process(target=job, args=(range(first, refits, jobs), ready, results), daemon=True).start()
    warming, starts, values, ends = zip(*(results.get(timeout=3600) for _ in range(jobs)), strict=True)
    indices = np.concatenate(values)
    found = {"warming": max(warming), "seconds": max(ends) - min(starts), "failed": int(np.isnan(indices).sum())}
    return {"device": name, "jobs": jobs, "refits": refits, **found, "mean log index": np.nanmean(indices)}


if __name__ == "__main__":
    print(json.dumps(timed(sys.argv[1], *map(int, sys.argv[2:]))))

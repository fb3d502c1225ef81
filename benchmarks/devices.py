"""Times parametric bootstrap refits of the logbook model, shared among jobs: python devices.py cpu|gpu JOBS REFITS

Each job first fits the model and refits it, so that the clock leaves out start-up and compilation.

`python devices.py host REFITS` needs no card. It runs a GPU's code on the CPU, as one batch, and gives the CPU
milliseconds that a refit spends outside the compiled kernels.
"""

import json
import multiprocessing
import os
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

import cases
import cpueflow
import fit
from cpueflow.engine import device
from cpueflow.model.inference.grids import grid_totals


def simulated(model: cpueflow.Model, number: int) -> dict:
    world = model.redraw_effects(rng := np.random.default_rng(number))
    return {"response": world.distribution().sample(rng), "start": world}


def replicates(model: cpueflow.Model, grid: pl.DataFrame, numbers: Sequence[int]) -> list[float]:
    """The mean log index of each; NaN where the refit failed."""
    totals, refits = grid_totals(model, grid, None, []), model.refits(simulated(model, each) for each in numbers)
    return [np.log(totals.values(each)).mean() if each.converged else np.nan for each in refits]


def job(numbers: range, ready: Any, results: Any) -> None:
    start, case = time.time(), cases.logbook()
    grid = fit.grid(case, model := fit.fit(case))
    replicates(model, grid, numbers if device.is_gpu() else numbers[:1])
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


def on_host(refits: int) -> dict:
    os.environ.update(device.environment_for("cpu"), CPUEFLOW_BATCH=str(refits))
    from cpueflow.engine.gpu import batch
    from cpueflow.engine.gpu.kernel import Kernel
    from cpueflow.engine.runtime import jax

    call, in_kernels = Kernel.__call__, [0.0]

    def clock() -> float:
        return time.process_time() - in_kernels[0]

    def left_out(*arguments: Any) -> Any:
        start, found = clock(), jax.block_until_ready(call(*arguments))
        in_kernels[0] = time.process_time() - start
        return found

    with (
        patch.object(device, "is_gpu", lambda: True),
        patch.object(Kernel, "__call__", left_out),
        patch.object(batch, "MANY_FITS", refits),
    ):
        model = fit.fit(case := cases.logbook())
        totals = grid_totals(model, fit.grid(case, model), None, [])
        for _ in range(2):  # The first round compiles.
            times = [clock()]
            changes = [simulated(model, number) for number in range(refits)]
            times.append(clock())
            fitted = list(model.refits(changes))
            times.append(clock())
            indices = [replace(totals, fit=each).corrected() for each in fitted]
            times.append(clock())
    spent = dict(zip(("simulation", "refit", "corrected index"), 1000 * np.diff(times) / refits, strict=True))
    return spent | {"mean log index": np.log(indices).mean()}


if __name__ == "__main__":
    name, *numbers = sys.argv[1:]
    print(json.dumps(on_host(*map(int, numbers)) if name == "host" else timed(name, *map(int, numbers))))

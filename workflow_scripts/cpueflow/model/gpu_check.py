"""The same fits on two devices, compared and timed."""

import os
import time
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

from cpueflow.engine import device
from cpueflow.model.fitting import fit
from cpueflow.model.meshes.mesh import Mesh

_PLAIN = "catch ~ factor(year) + depth"
_MODELS: dict[str, dict[str, Any]] = {
    "intercepts and slopes": {"formula": f"{_PLAIN} + (1 + depth|vessel) + (1|trip)"},
    "a smooth, and a dispersion formula": {"formula": "catch ~ factor(year) + s(depth)", "dispersion_formula": "~ x"},
    "a time-varying coefficient": {"time_varying": "0 + depth", "time_varying_type": "ar1", "family": "tweedie"},
    "a hurdle with yearly fields": {"family": "hurdle_nb2", "spatiotemporal": "iid", "anisotropy": True},
    "AR(1) fields with a barrier": {"spatiotemporal": "ar1", "barrier": True},
    "a walk of fields, and a varying slope": {"spatiotemporal": "rw", "spatial_varying": "0 + depth"},
    "priors, REML and a held variance": {
        "spatial": True,
        "reml": True,
        "priors": {"range": {"above": 1}, "depth": {"mean": 0, "sd": 1}},
        "fixed": {"sd(vessel)": 0.4},
    },
    "two predictors in one likelihood": {"family": "delta_gamma_poisson_link", "spatial": True},
}
_LOGLIK_TOLERANCE, _INDEX_TOLERANCE = 0.01, 0.002
_FOLDS, _REPLICATES = 10, 20
"""The host moves the folds' parameters. The replicates are enough for the device to move theirs."""


def compare_devices(other: str = "gpu", sets: int = 30_000, knots: int = 150) -> pl.DataFrame:
    """A row for each kind of term: a fit, its folds and its replicates. Only the first run compiles."""
    with patch.dict(os.environ, {device.VARIABLE: other}):
        device.choose()  # before any work
    rows, table = _simulated(sets), []
    mesh = Mesh.from_points(rows.select("x", "y").to_numpy(), knots)
    for label, options in _MODELS.items():
        results, seconds = [], []
        for name in ("cpu", "cpu", other, other):
            with patch.dict(os.environ, {device.VARIABLE: name}):
                start = time.perf_counter()
                results.append(_work(rows, _arguments(mesh, **options)))
                seconds.append(time.perf_counter() - start)
        loglik, index = (float(np.abs(first - second).max()) for first, second in zip(*results[1::2], strict=True))
        agrees = loglik < _LOGLIK_TOLERANCE and index < _INDEX_TOLERANCE
        table.append((label, seconds[1], seconds[3], seconds[2], loglik, index, agrees))
    times = ["cpu_seconds", "gpu_seconds", "gpu_first_seconds"]
    return pl.DataFrame(table, ["model", *times, "loglik_difference", "index_difference", "agrees"], orient="row")


def _arguments(mesh: Mesh, barrier: bool = False, **options: Any) -> dict[str, Any]:
    if barrier:
        centres = mesh.vertices[mesh.triangles].mean(1)
        mesh = Mesh(mesh.vertices, mesh.triangles, barrier=(np.abs(centres - [5, 0]) < [1, 3]).all(1))
    fields = {"mesh": mesh, "xy": ("x", "y")} if options.keys() & {"spatial", "spatiotemporal"} else {}
    return {"formula": f"{_PLAIN} + (1|vessel)", "family": "nb2", "time": "year"} | fields | options


def _work(rows: pl.DataFrame, arguments: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihoods, and the corrected log indices of the fit and of its replicates with the fit's errors.

    A fit that fails gives NaN, which agrees with nothing.
    """
    model, grid = fit(data=rows, **arguments), rows.select("x", "y", "depth").head(200)
    failed = np.array([np.nan]), np.array([np.nan])
    if not model.converged:
        return failed
    folds = list(model.refits({"weights": np.arange(rows.height) % _FOLDS != fold} for fold in range(_FOLDS)))
    # A simulation from the fit could differ with the device. Thinning the catches gives both the same new ones.
    catches = (np.random.default_rng(k).binomial(rows["catch"], 0.7) for k in range(_REPLICATES))
    replicates = list(model.refits({"response": each} for each in catches))
    if not all(each.converged for each in folds + replicates):
        return failed
    indices = [each.index(grid, bias_correct=True) for each in (model, *replicates)]
    logliks = np.array([each.loglik for each in (model, *folds, *replicates)])
    return logliks, np.concatenate([indices[0]["se_log"], *(each["estimate"].log() for each in indices)])


def _simulated(sets: int) -> pl.DataFrame:
    """Twelve years, in which each of 60 vessels fishes for four at most and makes three trips a year."""
    rng = np.random.default_rng(0)
    (x, y), depth, year = rng.uniform(0, 10, (2, sets)), rng.normal(size=sets), rng.integers(12, size=sets)
    vessel = 4 * year + rng.integers(16, size=sets)
    trip = 3 * (12 * vessel + year) + rng.integers(3, size=sets)
    slope = 0.2 * np.sin(x) + 0.2 * np.sin(year) + rng.normal(0, 0.15, 60)[vessel]
    groups = rng.normal(0, 0.4, 60)[vessel] + rng.normal(0, 0.2, trip.max() + 1)[trip]
    mean = np.exp(np.sin(x / 2) + np.sin(y / 2 + year) / 2 - year / 20 + slope * depth + np.sin(2 * depth) / 4 + groups)
    catch = rng.negative_binomial(2, 2 / (2 + mean))
    return pl.DataFrame({"catch": catch, "year": year, "vessel": vessel, "trip": trip, "depth": depth, "x": x, "y": y})

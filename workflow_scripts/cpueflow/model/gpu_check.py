"""The same fits on two devices, compared and timed."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import polars as pl

from cpueflow.model.engine import device
from cpueflow.model.fitting import fit
from cpueflow.model.terms.mesh import Mesh

_MODELS = [("hurdle_nb2", "iid"), ("nb2", "ar1")]
_LOGLIK_TOLERANCE, _INDEX_TOLERANCE = 0.01, 0.002


def compare_devices(other: str = "gpu", sets: int = 30_000, knots: int = 150) -> pl.DataFrame:
    """A row for each model: a fit, its corrected index and ten folds. The times leave out compilation."""
    with _on(other):
        device.choose()  # before any work
    rows = _simulated(sets)
    mesh, table = Mesh.from_points(rows.select("x", "y").to_numpy(), knots), []
    for family, fields in _MODELS:
        results, seconds = [], []
        for name in ("cpu", other):
            with _on(name):
                _work(rows, mesh, family, fields)
                start = time.perf_counter()
                results.append(_work(rows, mesh, family, fields))
                seconds.append(time.perf_counter() - start)
        loglik, index = (float(np.abs(first - second).max()) for first, second in zip(*results, strict=True))
        agrees = loglik < _LOGLIK_TOLERANCE and index < _INDEX_TOLERANCE
        table.append((f"{family}, {fields}", *seconds, loglik, index, agrees))
    names = ["model", "cpu_seconds", "gpu_seconds", "loglik_difference", "index_difference", "agrees"]
    return pl.DataFrame(table, names, orient="row")


def _work(rows: pl.DataFrame, mesh: Mesh, family: str, fields: str) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihoods, and the log index with its errors. A fit that fails gives NaN, which agrees with nothing."""
    formula = "catch ~ factor(year) + (1|vessel)"
    model = fit(formula, rows, family=family, mesh=mesh, xy=("x", "y"), time="year", spatiotemporal=fields)
    if not model.converged:
        return np.array([np.nan]), np.array([np.nan])
    folds = model.refits({"weights": np.arange(rows.height) % 10 != fold} for fold in range(10))
    logliks = [each.loglik if each.converged else np.nan for each in (model, *folds)]
    index = model.index(rows.select("x", "y").head(200), bias_correct=True)
    return np.array(logliks), index.select(pl.col("estimate").log(), "se_log").to_numpy()


def _simulated(sets: int) -> pl.DataFrame:
    rng = np.random.default_rng(0)
    (x, y), year, vessel = rng.uniform(0, 10, (2, sets)), rng.integers(12, size=sets), rng.integers(40, size=sets)
    mean = np.exp(np.sin(x / 2) + np.sin(y / 2 + year) / 2 - year / 20 + rng.normal(0, 0.4, 40)[vessel])
    catch = rng.negative_binomial(2, 2 / (2 + mean))
    return pl.DataFrame({"catch": catch, "year": year, "vessel": vessel, "x": x, "y": y})


@contextmanager
def _on(name: str) -> Iterator[None]:
    before = os.environ.get(device.VARIABLE, "")
    os.environ[device.VARIABLE] = name
    try:
        yield
    finally:
        os.environ[device.VARIABLE] = before

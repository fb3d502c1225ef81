"""Times a first fit and its bootstrap replicates, and prints the CPU seconds: python bootstrap.py glm|iattc FOLDER"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

import cases
import fit
from cpueflow.config.layers import Layer
from cpueflow.data.prepare.rows import prepare
from cpueflow.data.read.ingest import read_source
from cpueflow.index.bootstrap import bootstrap
from cpueflow.index.estimator import Estimator
from cpueflow.selection.fitter import Fitter
from cpueflow.specify.candidates import columns_used
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.workflow.project import Stack
from measure import SHARED


def glm(folder: Path) -> dict:
    """The full model of taiwan_glm, with each replicate's index. Its rows are left for R."""
    data = SHARED / "data/simulated_observer/sets.csv.gz"
    columns = {"catch": "BSH", "effort": "hooks", "target_group": "target"}
    columns |= {role: role for role in ("date", "lon", "lat", "hbf", "vessel_class")}
    fleet = Stack((Layer({"recipe": "taiwan_glm", "data": str(data), "columns": columns}),), Path()).resolve()
    sets = read_source(fleet, {str(data): data}).rows.filter(pl.col("year") <= 2020)
    fitter = Fitter(prepare(sets, fleet, 1, columns_used(fleet)).rows)
    fitter.rows.write_csv(folder / "glm_rows.csv")
    model = fitter.fit(fitter.resolve(ModelSpec.of(fleet.model)))
    start = time.process_time()
    indices = bootstrap(Estimator(model, fleet.index), "sets", 1, "fleet", range(1000))
    return {
        "replicate": (time.process_time() - start) / len(indices),
        "failed": int(np.isnan(indices).all(axis=1).sum()),
        "size": f"{model.n:,} sets and {model.parts[0].rank} columns",
        "formula": model.spec.formula.split("~")[1],
        "loglik": model.loglik,
    }


def iattc(_: Path) -> dict:
    """The first fit is timed as the first thing that a warm process does, after its imports."""
    import cpueflow.engine.estimate  # noqa: F401

    start = time.process_time()
    model = fit.fit(cases.reference(cases.IATTC))
    found = {"first": time.process_time() - start}
    rng = np.random.default_rng(1)

    def resampled() -> dict:
        return {"weights": np.bincount(rng.integers(model.n, size=model.n), minlength=model.n)}

    def parametric() -> dict:
        world = model.redraw_effects(rng)
        return {"response": world.distribution().sample(rng), "start": world}

    for change in (resampled, parametric):
        start = time.process_time()
        failed = sum(not refit.converged for refit in model.refits(change() for _ in range(200)))
        found[change.__name__] = {"replicate": (time.process_time() - start) / 200, "failed": failed}
    return found


if __name__ == "__main__":
    print(json.dumps({"glm": glm, "iattc": iattc}[sys.argv[1]](Path(sys.argv[2]))))

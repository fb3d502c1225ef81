"""The selected model's tables, and the index of every candidate. Reads the settings `index`."""

import numpy as np
import polars as pl

from cpueflow import notices
from cpueflow.analysis import intervals
from cpueflow.analysis.estimator import Estimator
from cpueflow.analysis.model_tables import model_tables
from cpueflow.errors import UserError
from cpueflow.folders import read_stored
from cpueflow.settings import modelling
from cpueflow.steps.inputs import load_candidate, load_estimator, load_fitter
from cpueflow.steps.job import Job


def run(job: Job) -> None:
    estimator = load_estimator(job)
    searched = read_stored(job.inputs["select"] / "selected.json")["searched"]
    fixed = load_fitter(job).fit(modelling.Model.model_validate(searched)) if searched else None
    tables = model_tables(estimator, fixed)
    if candidates := _candidate_indices(job, estimator):
        tables["candidates"] = pl.concat(candidates)
    for name, table in tables.items():
        table.write_parquet(job.output / f"{name}.parquet")


def _candidate_indices(job: Job, selected: Estimator) -> list[pl.DataFrame]:
    frames = []
    for stage, step in enumerate(("fit_family", "fit_structure"), 1):
        for name, folder in job.inputs.get(step, {}).items():
            candidate = load_candidate(folder, selected.model.data)
            if candidate.model is None:
                continue
            estimator = Estimator(candidate.model, selected.settings, selected.grid)
            years, values = estimator.years.astype(np.int64), estimator.values()
            try:
                index = intervals.scaled(values, intervals.scaling_base(years, values, selected.settings.scale_years))
            except UserError:
                notices.note("selection", f"{name} has no index that can be estimated, so it is not plotted.")
                continue
            frames.append(pl.DataFrame({"stage": stage, "model": name, "year": years, "index": index}).fill_nan(None))
    return frames

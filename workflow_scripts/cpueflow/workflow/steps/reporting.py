"""What the steps `index` and `intervals` do about records that may be under-reported."""

from contextlib import suppress

import numpy as np
import polars as pl

from cpueflow.config.preparing import EMPTY_TRIP, UNDER_REPORTING
from cpueflow.core import seeds
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Finding, Kind, collecting, tell
from cpueflow.core.folders import read_stored
from cpueflow.data.prepare.lapses import Doubts
from cpueflow.data.prepare.silence import variances_between_trips
from cpueflow.diagnostics.under_reporting import check_reporting
from cpueflow.index.index_table import as_series, fleet_tables
from cpueflow.index.series import Series
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result

CORRECTED = "corrected.parquet"
_LIMITS = ("year", "index", "lower", "upper", "cv", "se_log")


def with_doubts(job: Job, series: Series, rows: pl.DataFrame, model: ModelSpec, resampled: str | None) -> Series:
    """With the uncertainty that the model leaves out: of vessels' steps, and of trips that have no effects in it."""
    prepared, used = read_stored(job.inputs["prepared"]), model.columns
    added = []
    if prepared["lapses"]:
        doubts = Doubts(*prepared["lapses"])
        is_corrected = doubts.corrected and "lapses" not in prepared["unsettled"]
        if is_corrected and UNDER_REPORTING not in used:
            tell(Kind.LAPSES_IGNORED)
        added.append(np.array(doubts.corrected if is_corrected and UNDER_REPORTING in used else doubts.uncorrected))
    # Resampled trips or vessels have shown their likeness already.
    if EMPTY_TRIP in rows and "trip" in rows and "trip" not in used and resampled not in ("trip", "vessel"):
        added.append(np.diag(variances_between_trips(rows)))
    return _widened(job, series, rows, np.sum(added, axis=0)) if added else series


def compare_corrected(
    job: Job, index: pl.DataFrame, rows: pl.DataFrame, model: ModelSpec, doubts: list[Finding]
) -> None:
    """Where the data cannot tell, the corrected index goes to series.csv, and a finding says whether it matters."""
    prepared, table = read_stored(job.inputs["prepared"]), None
    if not prepared["unsettled"]:
        return
    if (path := job.inputs["estimate"] / CORRECTED).exists():
        series = Series.load(path).less_creep(job.settings.effort_creep, job.settings.index.year_start)
        if prepared["lapses"]:
            of_steps = Doubts(*prepared["lapses"])
            series = _widened(job, series, rows, np.array(of_steps.corrected or of_steps.uncorrected))
        with collecting(), suppress(UserError):  # Its flags are no doubt about the index.
            # With no sums: their difference from the index's own would be those of a few trips.
            table = fleet_tables(series, rows, model.settings, job.settings, doubts=doubts)[0].select(_LIMITS)
            write_result(job, "series_reporting.csv", as_series(table, "corrected for under-reporting", "reporting"))
    check_reporting(index, table, prepared["unsettled"])


def _widened(job: Job, series: Series, rows: pl.DataFrame, covariance: np.ndarray) -> Series:
    years = rows["year"].unique().sort().to_numpy()
    return series.with_doubt(years, covariance, seeds.stream(job.seed, job.fleet, "lapses"))

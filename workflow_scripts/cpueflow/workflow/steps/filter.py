"""Joins a fleet's files, screens the rows for slips, and applies the filters.

sets.parquet holds no trace of the files or of the rows removed, so that neither can cause a refit.
"""

from collections.abc import Iterator

import polars as pl

from cpueflow.confidentiality.censor import list_names
from cpueflow.config.preparing import Filters
from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import OBSERVERS, source_label
from cpueflow.data.geography.hemispheres import require_hemispheres
from cpueflow.data.prepare.accounts import tally
from cpueflow.data.prepare.environment import with_environment
from cpueflow.data.prepare.filters import apply_filters, canonical_order
from cpueflow.data.prepare.pooling import pool
from cpueflow.data.read.ingest import Records, combine
from cpueflow.data.screen.depleted_years import lost_in_reading
from cpueflow.data.screen.screening import screen
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    settings, filters, start = job.settings, _filters(job), job.settings.index.year_start
    pooled = pool(list(read_sources(job)), settings.sources, start, bool(settings.columns.fleet))
    records, passed, by_sources = pooled.read, pooled.passed, pooled.removed
    records.rows.drop("file", "line").write_parquet(before := job.output / "before.parquet")
    origin, rejected = records.rows.select("file", "line"), records.rejected
    observer, unread = None, lost_in_reading(records, job.settings)
    if filters.reporting_rate and filters.reporting_rate.observer:
        folders = [folder for folder in job.inputs["ingest"] if folder.name.startswith(OBSERVERS)]
        observer = combine(folders, filters.reporting_rate.observer).rows
        observer.drop("file", "line").write_parquet(job.output / "observer.parquet")
    list_names(job.output, *(rows.drop("file", "line") for rows in (records.rows, observer) if rows is not None))
    del records, pooled

    def read_back() -> pl.DataFrame:
        """So that no variable here keeps the unfiltered rows in memory."""
        return pl.read_parquet(before, glob=False).hstack(origin).filter(passed)

    *unfiltered, by_screen, suspects = screen(
        with_environment(read_back(), settings.environment, job.files, start), settings, filters, unread
    )
    filtered = apply_filters(unfiltered.pop(), filters, observer, start)
    canonical_order(filtered.rows.drop(origin.columns)).write_parquet(job.output / "sets.parquet")
    suspects.write_parquet(job.output / "suspect.parquet")

    reasons = sorted(rejected["reason"].unique())
    set_aside = [tally(rejected.filter(pl.col("reason") == reason), f"set aside: {reason}") for reason in reasons]
    pl.concat([*set_aside, *by_sources, *by_screen, filtered.removed]).write_parquet(job.output / "removed.parquet")
    if filtered.rates is not None:
        filtered.rates.write_parquet(job.output / "reporting_rates.parquet")
    write_json(job.output / "filtered.json", {"format": FORMAT, "threshold": filtered.threshold})


def read_sources(job: Job) -> Iterator[Records]:
    folders = [folder for folder in job.inputs["ingest"] if not folder.name.startswith(OBSERVERS)]
    for number, source in enumerate(job.settings.sources or [job.settings]):
        label = source_label(number) if job.settings.sources else ""
        records = combine([folder for folder in folders if folder.name.startswith(label)], source)
        require_hemispheres(records.rows, source)
        yield records


def _filters(job: Job) -> Filters:
    """With the years of a peel or of the bridge's revised data, which are those of another run."""
    filters, window = job.settings.filters, job.item.get("window")
    if not window:
        return filters
    years = pl.read_parquet(job.inputs["years"], columns=["year"], glob=False)["year"].unique().sort()
    # A peel leaves two years at the least. One that is held back so repeats another, and is not reported.
    span = (None, years.head(max(len(years) - window["peel"], 2))[-1]) if window["peel"] else (years[0], years[-1])
    return filters.model_copy(update={"years": filters.years_within(*span)})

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
from cpueflow.data.observers.fishery import both_sources, screen_observers
from cpueflow.data.prepare.accounts import tally
from cpueflow.data.prepare.environment import with_environment
from cpueflow.data.prepare.filters import apply_filters, canonical_order
from cpueflow.data.prepare.pooling import pool
from cpueflow.data.read.ingest import Records, combine
from cpueflow.data.screen.depleted_years import lost_in_reading
from cpueflow.data.screen.screening import Screened, screen
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    settings, filters, start = job.settings, _filters(job), job.settings.index.year_start
    observers, for_threshold, fishery = _observers(job), None, pl.DataFrame()
    if observers and settings.observer_use != "threshold":
        both = both_sources(logbooks := next(read_sources(job)), observers, settings, filters, job.files)
        fishery, rejected, (*unfiltered, removed, suspects) = both.fishery, both.read.rejected, both.screened
        both.read.rows.drop("file", "line").write_parquet(job.output / "before.parquet")
        list_names(job.output, *(each.rows.drop("file", "line") for each in (logbooks, observers)))
    else:
        if observers:
            for_threshold = screen_observers(observers, settings, filters, job.files).rows.drop("file", "line")
            for_threshold.write_parquet(job.output / "observer.parquet")
        rejected, (*unfiltered, removed, suspects) = _screened(job, filters, observers)
    filtered = apply_filters(unfiltered.pop(), filters, for_threshold, start)
    canonical_order(filtered.rows.drop("file", "line")).write_parquet(job.output / "sets.parquet")
    fishery.write_parquet(job.output / "fishery.parquet")
    suspects.write_parquet(job.output / "suspect.parquet")

    reasons = sorted(rejected["reason"].unique())
    set_aside = [tally(rejected.filter(pl.col("reason") == reason), f"set aside: {reason}") for reason in reasons]
    pl.concat([*set_aside, *removed, filtered.removed]).write_parquet(job.output / "removed.parquet")
    if filtered.rates is not None:
        filtered.rates.write_parquet(job.output / "reporting_rates.parquet")
    write_json(job.output / "filtered.json", {"format": FORMAT, "threshold": filtered.threshold})


def _screened(job: Job, filters: Filters, observers: Records | None) -> tuple[pl.DataFrame, Screened]:
    """The rows that reading set aside, and what the screen makes of the rest. The observers' names are only listed."""
    settings, start = job.settings, job.settings.index.year_start
    pooled = pool(list(read_sources(job)), settings.sources, start, bool(settings.columns.fleet))
    records, passed, by_sources = pooled.read, pooled.passed, pooled.removed
    records.rows.drop("file", "line").write_parquet(before := job.output / "before.parquet")
    origin, rejected, unread = records.rows.select("file", "line"), records.rejected, lost_in_reading(records, settings)
    list_names(job.output, *(each.rows.drop("file", "line") for each in (records, observers) if each))
    del records, pooled

    def read_back() -> pl.DataFrame:
        """So that no variable here keeps the unfiltered rows in memory."""
        return pl.read_parquet(before, glob=False).hstack(origin).filter(passed)

    screened = screen(with_environment(read_back(), settings.environment, job.files, start), settings, filters, unread)
    return rejected, screened._replace(removed=[*by_sources, *screened.removed])


def _observers(job: Job) -> Records | None:
    if not (source := job.settings.observer_source):
        return None
    records = combine([folder for folder in job.inputs["ingest"] if folder.name.startswith(OBSERVERS)], source)
    require_hemispheres(records.rows, source)
    return records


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

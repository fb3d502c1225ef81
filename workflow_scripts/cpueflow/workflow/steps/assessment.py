"""Writes the files for Stock Synthesis, JABBA and SPiCT."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from cpueflow.config.modelling import PER_YEAR
from cpueflow.config.reporting import Assessment
from cpueflow.core import notices
from cpueflow.core.folders import RESULTS, WHOLE
from cpueflow.report.assessment import Series, write_assessment_files
from cpueflow.report.results import read_result, series_of_kind
from cpueflow.workflow.steps.job import Job

Named = Iterable[tuple[str, pl.DataFrame]]


def run(job: Job) -> None:
    collected = dict(zip(job.item["finished"], job.inputs["collect"], strict=True))
    series, divided = list[Series](), list[Series]()
    for fleet, stated in job.item["fleets"].items():
        if fleet not in collected:
            notices.warn("assessment", f"{fleet} has no index, so the assessment files leave it out.")
            continue
        results, settings = collected[fleet] / RESULTS, Assessment.model_validate(stated)
        # A split fleet gives its periods and not the whole, which would count the same data twice.
        periods = series_of_kind(read_result(results / "series.csv"), "period")
        yearly = {f"{fleet} {name}": it for name, it in periods.items()} or {fleet: read_result(results / "index.csv")}
        series += _numbered(yearly.items(), settings)
        divided += _numbered(
            [*_divided(fleet, results, list(periods), job.item["steps"][fleet])] or yearly.items(), settings
        )
    write_assessment_files(series, job.output / RESULTS / "assessment", divided)


def _numbered(indices: Named, settings: Assessment) -> Iterator[Series]:
    for place, (name, index) in enumerate(indices):
        number = settings.fleet_number and settings.fleet_number + place
        yield Series(name, index, settings.model_copy(update={"fleet_number": number}))


def _divided(fleet: str, results: Path, periods: list[str], step: str) -> Named:
    """Nothing, if the fleet has one yearly index. A step stands at its middle, in months from the start of the year."""
    tables = {fleet: read_result(results / "indices.csv")}
    if step == "year" and (tables[fleet]["region"] == WHOLE).all():
        return
    if periods:
        every = read_result(results / "series_indices.csv")
        tables = {f"{fleet} {name}": every.filter(series=name) for name in periods}
    months = {} if step == "year" else {"month": 1 + (pl.col("period") - 0.5) * 12 / PER_YEAR[step]}
    for name, table in tables.items():
        for (region,), rows in table.with_columns(index="relative", **months).group_by("region", maintain_order=True):
            yield name if region == WHOLE else f"{name} {region}", rows

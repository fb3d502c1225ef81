"""Writes the files for Stock Synthesis, JABBA and SPiCT."""

from collections.abc import Iterator
from pathlib import Path

from cpueflow.config.reporting import Assessment
from cpueflow.core import notices
from cpueflow.core.folders import RESULTS
from cpueflow.report.assessment import Series, write_assessment_files
from cpueflow.report.results import read_result, series_of_kind
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    collected = dict(zip(job.item["finished"], job.inputs["collect"], strict=True))
    series: list[Series] = []
    for fleet, settings in job.item["fleets"].items():
        if fleet in collected:
            series += _series(fleet, collected[fleet] / RESULTS, Assessment.model_validate(settings))
        else:
            notices.warn("assessment", f"{fleet} has no index, so the assessment files leave it out.")
    write_assessment_files(series, job.output / RESULTS / "assessment")


def _series(fleet: str, results: Path, settings: Assessment) -> Iterator[Series]:
    """A split fleet gives its periods and not the whole, which would count the same data twice."""
    periods = series_of_kind(read_result(results / "series.csv"), "period")
    if not periods:
        yield Series(fleet, read_result(results / "index.csv"), settings)
    for place, (name, index) in enumerate(periods.items()):
        number = settings.fleet_number and settings.fleet_number + place
        yield Series(f"{fleet} {name}", index, settings.model_copy(update={"fleet_number": number}))

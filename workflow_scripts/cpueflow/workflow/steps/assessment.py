"""Writes the files for Stock Synthesis, JABBA and SPiCT."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from cpueflow.config.modelling import PER_YEAR
from cpueflow.config.reporting import Assessment
from cpueflow.core.findings import Kind, collecting, give, tell
from cpueflow.core.folders import RESULTS, WHOLE, read_stored
from cpueflow.report.assessment import Series, write_assessment_files
from cpueflow.report.results import read_result, series_of_kind
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_notices

Named = Mapping[str, pl.DataFrame | None]
"""Every index that the settings ask for. One that failed is None, so that the rest keep their fleet numbers."""


def run(job: Job) -> None:
    folder = job.output / RESULTS / "assessment"
    with collecting() as found:
        _export(job, folder)
    write_notices(folder, {give(finding): finding.message for finding in found})


def _export(job: Job, folder: Path) -> None:
    collected = dict(zip(job.item["finished"], job.inputs["collect"], strict=True))
    series, divided = list[Series](), list[Series]()
    for fleet, stated in job.item["fleets"].items():
        settings, step, by = Assessment.model_validate(stated["assessment"]), *map(stated["index"].get, ("step", "by"))
        # A split fleet gives its periods and not the whole, which would count the same data twice.
        periods = {f"{fleet} {first}-{last}": f"{first}-{last}" for first, last in stated["periods"]} or {fleet: ""}
        yearly: Named = dict.fromkeys(periods)
        finer, withheld = yearly, list[str]()
        if fleet in collected:
            results = collected[fleet] / RESULTS
            found = {"": read_result(results / "index.csv")}
            found |= series_of_kind(read_result(results / "series.csv"), "period")
            finer = yearly = {name: found.get(period) for name, period in periods.items()}
            for run, reason in read_stored(collected[fleet] / "collected.json")["withheld"]:
                for name in (name for name, period in periods.items() if period == run):
                    withheld.append(name)
                    tell(Kind.INDEX_WITHHELD, name=name, reason=reason)
            if by or step != "year":
                finer = dict(_divided(results, periods, step, withheld))
        for name in (name for name, index in yearly.items() if index is None):
            tell(Kind.NO_INDEX_TO_EXPORT, name=name)
        yearly, finer = (
            {name: None if name in withheld else it for name, it in each.items()} for each in (yearly, finer)
        )
        series += _numbered(yearly, settings)
        divided += _numbered(finer, settings, is_counted=fleet in collected or not by)
    write_assessment_files(series, folder, divided)


def _numbered(indices: Named, settings: Assessment, is_counted: bool = True) -> Iterator[Series]:
    for place, (name, index) in enumerate(indices.items()):
        number = settings.fleet_number and settings.fleet_number + place
        yield Series(name, index, settings.model_copy(update={"fleet_number": number}), is_counted)


def _divided(
    results: Path, periods: Mapping[str, str], step: str, withheld: list[str]
) -> Iterator[tuple[str, pl.DataFrame | None]]:
    """Each period has a place for every region. A step stands at its middle, in months from the start of the year."""
    every = read_result(results / "indices.csv").with_columns(series=pl.lit(""))
    regions = every["region"].unique(maintain_order=True)
    if (path := results / "series_indices.csv").exists():
        every = pl.concat([every, read_result(path)], how="diagonal_relaxed")
    months = {} if step == "year" else {"month": 1 + (pl.col("period") - 0.5) * 12 / PER_YEAR[step]}
    for name, period in periods.items():
        for region in regions:
            rows = every.filter(series=period, region=region).with_columns(index="relative", **months)
            yield (
                name if region == WHOLE else f"{name} {region}",
                rows if rows.height and name not in withheld else None,
            )

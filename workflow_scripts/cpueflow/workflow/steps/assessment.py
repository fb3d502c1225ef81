"""Writes the files for Stock Synthesis, JABBA and SPiCT."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.confidentiality.censor import Censor
from cpueflow.config.modelling import PER_YEAR
from cpueflow.config.reporting import Assessment
from cpueflow.core.findings import Kind, collecting, give, tell
from cpueflow.core.folders import RESULTS, WHOLE, read_stored
from cpueflow.report.assessment import Exported, write_assessment_files
from cpueflow.report.results import read_result, series_of_kind
from cpueflow.workflow.records import by_fleet
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_notices


def run(job: Job) -> None:
    folder, collected = job.output / RESULTS / "assessment", by_fleet(job.inputs["collect"])
    if not collected:
        return
    yearly, divided = list[Exported](), list[Exported]()
    with collecting() as found:
        for fleet, stated in job.item["fleets"].items():
            own = dict(_yearly(fleet, stated, collected.get(fleet)))
            yearly += own.values()
            divided += _numbered(_divided(own, stated["index"], collected.get(fleet)))
        write_assessment_files(yearly, folder, divided)
    write_notices(folder, map(give, found), Censor(confidential=True))


def _yearly(fleet: str, stated: dict[str, Any], collected: Path | None) -> Iterator[tuple[str, Exported]]:
    """By the name of its run. One that failed or is withheld has no rows, and keeps its fleet number."""
    settings, indices, withheld = Assessment.model_validate(stated["assessment"]), {}, []
    if collected:
        record, results = read_stored(collected / "collected.json"), collected / RESULTS
        settings, withheld = settings.model_copy(update={"units": record["units"]}), record["withheld"]
        periods = series_of_kind(read_result(results / "series.csv"), "period")
        indices = {"": read_result(results / "index.csv"), **periods}
    # A split fleet gives its periods and not the whole, which would count the same data twice.
    for run in [f"{first}-{last}" for first, last in stated["periods"]] or [""]:
        name, index = f"{fleet} {run}".rstrip(), indices.get(run)
        if index is None:
            tell(Kind.NO_INDEX_TO_EXPORT, name=name)
        if reasons := [reason for own, reason in withheld if own == run]:
            tell(Kind.INDEX_WITHHELD, name=name, reason=reasons)
        yield run, Exported(name, None if reasons else index, settings, stated["index"]["year_start"])


def _divided(yearly: dict[str, Exported], index: dict[str, Any], collected: Path | None) -> Iterator[Exported]:
    """Each period has a place for every region. A step stands at its middle."""
    if not collected or (not index["by"] and index["step"] == "year"):
        yield from (replace(it, is_counted=not index["by"]) for it in yearly.values())
        return
    every = read_result(collected / RESULTS / "indices.csv").with_columns(series=pl.lit(""))
    regions = every["region"].unique(maintain_order=True)
    if (path := collected / RESULTS / "series_indices.csv").exists():
        every = pl.concat([every, read_result(path)], how="diagonal_relaxed")
    within = {} if index["step"] == "year" else {"within": (pl.col("period") - 0.5) / PER_YEAR[index["step"]]}
    for run, whole in yearly.items():
        for region in regions:
            rows = every.filter(series=run, region=region).with_columns(index="relative", **within)
            own = replace(whole, index=rows if rows.height and whole.index is not None else None)
            yield own if region == WHOLE else replace(own, name=f"{whole.name} {region}", region_of=whole.name)


def _numbered(series: Iterator[Exported]) -> Iterator[Exported]:
    for place, one in enumerate(series):
        number = one.settings.fleet_number and one.settings.fleet_number + place
        yield replace(one, settings=one.settings.model_copy(update={"fleet_number": number}))

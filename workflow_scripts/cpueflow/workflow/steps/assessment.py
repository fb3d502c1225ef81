"""Writes the files for Stock Synthesis, JABBA and SPiCT."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.confidentiality.censor import Censor
from cpueflow.config.modelling import PER_YEAR
from cpueflow.config.reporting import Assessment
from cpueflow.core.errors import UserError, listing
from cpueflow.core.files import write_text
from cpueflow.core.findings import Kind, collecting, give, tell
from cpueflow.core.folders import RESULTS, WHOLE, assessment_folder, read_stored
from cpueflow.report.assessment import Exported, Timing, fleet_numbers, for_all, write_assessment_files
from cpueflow.report.catch_rows import CatchHistory, catch_rows
from cpueflow.report.results import read_result, series_of_kind
from cpueflow.report.size_rows import SizeRows, write_size_files
from cpueflow.workflow.records import by_fleet
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_notices


def run(job: Job) -> None:
    if not (collected := by_fleet(job.inputs["collect"])):
        return
    with collecting() as found:
        for stock, names in job.item["stocks"].items():
            _write_stock(
                {name: job.item["fleets"][name] for name in names}, collected, job.output / assessment_folder(stock)
            )
    write_notices(job.output / assessment_folder(""), map(give, found), Censor(confidential=True))


def _write_stock(fleets: dict[str, Any], collected: dict[str, Path], folder: Path) -> None:
    yearly, of_fleets = list[Exported](), dict[str, list[Exported]]()
    for fleet, stated in fleets.items():
        own = dict(_yearly(fleet, stated, collected.get(fleet)))
        yearly += own.values()
        of_fleets[fleet] = list(_numbered(_divided(own, stated["index"], collected.get(fleet))))
    divided = [one for own in of_fleets.values() for one in own]
    write_assessment_files(yearly, folder, divided)
    numbers, sized = fleet_numbers(divided), list[SizeRows]()
    for fleet, place in collected.items():
        if fleet in fleets and (path := place / RESULTS / "compositions.csv").exists():
            table = read_result(path).with_columns(**_within(fleets[fleet]["index"]["step"]))
            sized += _size_rows(fleet, table, of_fleets[fleet], numbers)
    catches = [
        it for name in fleets if name in collected for it in _catches(name, of_fleets[name], collected[name], numbers)
    ]
    if catches:
        write_text(folder / "ss3_catch.txt", catch_rows(catches, Timing.of(yearly)))
    write_size_files(sized, Timing.of(yearly), for_all(yearly, "sexes"), folder)


def _size_rows(fleet: str, table: pl.DataFrame, series: list[Exported], numbers: dict[str, int]) -> Iterator[SizeRows]:
    """An index takes its compositions for the years in which it is exported. A fishery has a number for each region."""
    for one in series:
        if one.index is not None and one.name in numbers:
            years = one.index.filter(pl.col("index") > 0)["year"].implode()
            own = table.filter(pl.col("year").is_in(years), weighted_by="index", region=one.region)
            yield SizeRows(one, numbers[one.name], own)
    if first := series[0].settings.fishery_number:
        for number, region in enumerate(dict.fromkeys(one.region for one in series), first):
            if number in numbers.values():
                raise UserError(
                    f"{fleet}: Stock Synthesis fleet {number} would have both an index's compositions and a fishery's. "
                    "Change assessment.fishery_number or assessment.fleet_number."
                )
            fishery = replace(series[0], name=fleet if region == WHOLE else f"{fleet} {region}")
            yield SizeRows(fishery, number, table.filter(weighted_by="catch", region=region))


def _catches(fleet: str, series: list[Exported], collected: Path, numbers: dict[str, int]) -> Iterator[CatchHistory]:
    """A region's catch goes to its fishery, or with no `fishery_number` to the fleet of its index.

    Periods have a fleet each, and the catch of all years belongs to none of them.
    """
    if not (path := collected / RESULTS / "totals.csv").exists():
        return
    totals, settings = read_result(path), series[0].settings
    multiplier = settings.catch_multiplier or read_stored(collected / "collected.json")["catch_multiplier"]
    regions = list(dict.fromkeys(one.region for one in series))
    by_region = None if regions == [WHOLE] else read_result(collected / RESULTS / "totals_by_region.csv")
    for place, region in enumerate(regions):
        (one, *later), own = [it for it in series if it.region == region], totals
        if by_region is not None:
            own = totals.select("year").join(by_region.filter(region=one.region), "year", "left", maintain_order="left")
        of_index = None if later else numbers.get(one.name)
        number = settings.fishery_number + place if settings.fishery_number else of_index
        yield CatchHistory(
            replace(one, name=fleet if region == WHOLE else f"{fleet} {region}"), number, own, multiplier
        )
    if by_region is not None and (others := sorted(set(by_region["region"]) - set(regions))):
        tell(Kind.CATCH_WITHOUT_FLEET, name=f"the region {listing(others)}")


def _within(step: str) -> dict[str, pl.Expr]:
    return {} if step == "year" else {"within": (pl.col("period") - 0.5) / PER_YEAR[step]}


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
    for run, whole in yearly.items():
        for region in regions:
            rows = every.filter(series=run, region=region).with_columns(index="relative", **_within(index["step"]))
            own = replace(whole, region=region, index=rows if rows.height and whole.index is not None else None)
            yield own if region == WHOLE else replace(own, name=f"{whole.name} {region}", region_of=whole.name)


def _numbered(series: Iterator[Exported]) -> Iterator[Exported]:
    for place, one in enumerate(series):
        number = one.settings.fleet_number and one.settings.fleet_number + place
        yield replace(one, settings=one.settings.model_copy(update={"fleet_number": number}))

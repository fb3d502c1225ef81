"""Follows one year's index back through the selection and the filters to the raw files."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.core.errors import UserError, suggest
from cpueflow.provenance.archive import Archive
from cpueflow.report.wording import selected_in_words


def trace(archive: Archive, name: str, year: str) -> Iterator[str]:
    fleets = archive.provenance["fleets"]
    if name not in fleets or not fleets[name]["selected"]:
        with_index = [other for other, fleet in fleets.items() if fleet["selected"]]
        raise UserError(f"These results have no index for the fleet {name!r}. {suggest(name, with_index)}")
    fleet = fleets[name]
    folder, steps, selected = archive.results / fleet["folder"], fleet["steps"], fleet["selected"]
    years = {row["year"]: row for row in _rows(folder / "index.csv")}
    if year not in years:
        raise UserError(f"The index of {name!r} has no year {year}. It runs from {min(years)} to {max(years)}.")

    row = {column: value or "none" for column, value in years[year].items()}
    yield f"{name}, {year}: index {row['index']} (95% interval {row['lower']} to {row['upper']}), flag: {row['flag']}"
    yield f"  from {steps['intervals']}, by the method '{fleet['settings']['intervals']['method']}'"
    yield f"Model: {selected_in_words(selected)}"
    yield f"  from {steps['select']}{', pinned' if fleet['pinned'] else ''}"
    yield from (f"  {reason}" for reason in (selected["family_why"], selected["why"]) if reason)
    for it in _rows(folder / "selection.csv"):
        mark = "*" if it["selected"].lower() == "true" else " "
        yield f"  {mark} stage {it['stage']}, {it['model']} ({it['family']}): AIC {it['aic'] or 'none'}"
    yield f"Rows: {row['n']} of {year} were fitted, together with those of the other years"
    yield f"  from {steps['prepare']} and {steps['filter']}"
    yield from (f"  {it['filter']}: {it['rows']} rows" for it in _rows(folder / "filters.csv") if it["year"] == year)
    yield "Files:"
    yield from _files(archive, archive.provenance["jobs"][steps["filter"]], int(year))


def _files(archive: Archive, filter_job: dict[str, Any], year: int) -> Iterator[str]:
    for folder in filter_job["after"]:
        job = archive.provenance["jobs"][folder]
        yield from (f"  {archive.own_name(name)}, SHA-256 {digest}" for name, digest in job["files"].items())
        yield from (f"  simulated in {earlier}" for earlier in job["after"])
        if not (path := archive.root / folder / "rows.parquet").is_file():
            yield f"    (which lines hold {year} cannot be told without {folder})"
            continue
        line = pl.col("line")
        rows = pl.scan_parquet(path).filter(pl.col("year") == year)
        spans = rows.group_by("file").agg(pl.len(), first=line.min(), last=line.max()).sort("file").collect()
        for file, count, first, last in spans.iter_rows():
            yield f"    {count} valid rows of {year} between lines {first} and {last} of {Path(file).name}"
        if spans.is_empty():
            yield f"    no rows of {year}"


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))

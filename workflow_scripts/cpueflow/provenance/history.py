"""Keeps each fleet's last index when a rerun changes it, and says what changed and why.

All this lies beside results/ and not in it, so that the results never depend on what was run before.
"""

import csv
import shutil
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError
from cpueflow.core.files import write_json, write_text
from cpueflow.core.folders import PRIVATE, PROVENANCE, RESULTS, read_provenance

LATEST, PREVIOUS = Path("history/latest"), Path("history/previous")
"""The tables of the last run, which Snakemake deletes from results/ before it replaces them, and of the last run
that had another index."""
CHANGES = "changes.txt"
NEWS = "news.txt"
"""The gist of the changes. A fleet's folder in `LATEST` has it only if the last run moved the index."""
_HAS_GAPS = "has_gaps"
_INDICES = ("index.csv", "indices.csv")
_TABLES = (*_INDICES, "series.csv", "selection.csv", "filters.csv")


def keep() -> None:
    """Call once the provenance is in results/. A fleet that failed keeps what it had."""
    provenance = read_provenance(RESULTS)
    for name, fleet in provenance["fleets"].items():
        if is_confidential := fleet["settings"]["confidential"]:
            for top in (LATEST, PREVIOUS):
                _take_out_sums(top / fleet["folder"])
        if fleet["selected"]:
            brief = {key: provenance[key] for key in ("format", "cpueflow", "packages", "settings")}
            _keep(name, fleet, brief | {"fleets": {name: fleet}, _HAS_GAPS: is_confidential})


def _take_out_sums(folder: Path) -> None:
    """From tables that were kept whole: by an earlier release, or while the fleet was taken to be public."""
    if not (folder / PROVENANCE).is_file() or (provenance := read_provenance(folder)).get(_HAS_GAPS):
        return
    # Most runs need none of the libraries that these load.
    import polars as pl

    from cpueflow.confidentiality.tables import without_sums

    shutil.copytree(folder, PRIVATE / folder.name / folder.parent, dirs_exist_ok=True)
    for name in (CHANGES, NEWS):
        (folder / name).unlink(missing_ok=True)
    for path in (folder / table for table in _TABLES if table != "selection.csv" and (folder / table).is_file()):
        write_text(path, without_sums(pl.read_csv(path, infer_schema=False, glob=False)).write_csv())
    write_json(folder / PROVENANCE, provenance | {_HAS_GAPS: True})


def _keep(name: str, fleet: dict[str, Any], provenance: dict[str, Any]) -> None:
    folder, tables = fleet["folder"], Path(fleet["job"], RESULTS)
    latest, previous = LATEST / folder, PREVIOUS / folder
    has_moved = (latest / PROVENANCE).is_file() and _indices(latest) != _indices(tables)
    shutil.rmtree(previous if has_moved else latest, ignore_errors=True)
    if has_moved:
        PREVIOUS.mkdir(exist_ok=True)
        (latest / NEWS).unlink(missing_ok=True)
        latest.rename(previous)
    latest.mkdir(parents=True)
    for table in (table for table in _TABLES if (tables / table).is_file()):
        shutil.copyfile(tables / table, latest / table)
    write_json(latest / PROVENANCE, provenance)
    if has_moved:
        _explain(name, folder)


def _indices(folder: Path) -> list[list[str]]:
    """The estimates alone, since a gap among the sums is no change in the index."""
    paths = (folder / name for name in _INDICES if (folder / name).is_file())
    rows = (row for path in paths for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    return [[row.get(name, "") for name in ("region", "year", "period", "index", "lower", "upper")] for row in rows]


def _explain(name: str, folder: str) -> None:
    # Most runs need none of the libraries that this loads.
    from cpueflow.provenance.archive import Archive
    from cpueflow.provenance.changes import comparison, gist

    try:
        old, new = (Archive(top, read_provenance(top / folder)) for top in (PREVIOUS, LATEST))
        news, changes = list(gist(name, old, new)), list(comparison(old, new))
    except (UserError, KeyError, ValueError) as error:  # A damaged history must not cost the run its results.
        news, changes = [f"The index has changed, but the earlier one could not be compared with it: {error}"], []
    write_text(PREVIOUS / folder / CHANGES, "\n".join([*news, "", *changes, ""]))
    write_text(LATEST / folder / NEWS, "\n".join([*news, ""]))

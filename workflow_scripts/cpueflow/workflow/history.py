"""Keeps each fleet's last index when a rerun changes it, and says what changed and why.

All this lies beside results/ and not in it, so that the results never depend on what was run before.
"""

import shutil
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError
from cpueflow.core.files import write_json, write_text
from cpueflow.core.folders import PROVENANCE, RESULTS, read_provenance

LATEST, PREVIOUS = Path("history/latest"), Path("history/previous")
"""The tables of the last run, which Snakemake deletes from results/ before it replaces them, and of the last run
that had another index."""
CHANGES = "changes.txt"
NEWS = "news.txt"
"""The gist of the changes. A fleet's folder in `LATEST` has it only if the last run moved the index."""
_INDICES = ("index.csv", "indices.csv")
_TABLES = (*_INDICES, "series.csv", "selection.csv", "filters.csv")


def keep() -> None:
    """Call once a run's results are whole. A fleet that failed keeps what it had."""
    provenance = read_provenance(RESULTS)
    for name, fleet in provenance["fleets"].items():
        if fleet["selected"]:
            brief = {key: provenance[key] for key in ("format", "cpueflow", "packages", "settings")}
            _keep(name, fleet["folder"], brief | {"fleets": {name: fleet}})


def _keep(name: str, folder: str, provenance: dict[str, Any]) -> None:
    latest, previous = LATEST / folder, PREVIOUS / folder
    has_moved = (latest / PROVENANCE).is_file() and _indices(latest) != _indices(RESULTS / folder)
    shutil.rmtree(previous if has_moved else latest, ignore_errors=True)
    if has_moved:
        PREVIOUS.mkdir(exist_ok=True)
        (latest / NEWS).unlink(missing_ok=True)
        latest.rename(previous)
    latest.mkdir(parents=True)
    for table in (table for table in _TABLES if (RESULTS / folder / table).is_file()):
        shutil.copyfile(RESULTS / folder / table, latest / table)
    write_json(latest / PROVENANCE, provenance)
    if has_moved:
        _explain(name, folder)


def _indices(folder: Path) -> list[bytes]:
    return [(folder / name).read_bytes() for name in _INDICES if (folder / name).is_file()]


def _explain(name: str, folder: str) -> None:
    # Most runs need none of the libraries that this loads.
    from cpueflow.workflow.changes import Results, comparison, gist

    try:
        old, new = (Results(top, read_provenance(top / folder)) for top in (PREVIOUS, LATEST))
        news, changes = list(gist(name, old, new)), list(comparison(old, new))
    except (UserError, KeyError, ValueError) as error:  # A damaged history must not cost the run its results.
        news, changes = [f"The index has changed, but the earlier one could not be compared with it: {error}"], []
    write_text(PREVIOUS / folder / CHANGES, "\n".join([*news, "", *changes, ""]))
    write_text(LATEST / folder / NEWS, "\n".join([*news, ""]))

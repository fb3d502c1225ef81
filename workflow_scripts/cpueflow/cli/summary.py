"""The last words of a run: what was selected, what to beware of, and where the results are."""

import csv
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cpueflow.core.files import read_json
from cpueflow.core.folders import NOTICES, PROVENANCE, RESULTS, read_stored
from cpueflow.core.notices import Notice
from cpueflow.provenance.selected import in_words


def summarise(directory: Path, failures: dict[str, list[dict[str, Any]]] | None = None) -> None:
    results = directory / RESULTS
    fleets = read_stored(results / PROVENANCE)["fleets"] if (results / PROVENANCE).exists() else {}
    for name, fleet in fleets.items():
        if fleet["selected"]:
            print(f"\n{name}{' (pinned)' if fleet['pinned'] else ''}")
            given = _notices(directory, fleet)
            _tell(notice for notice in given if notice.is_grave)
            _say(f"Selected: {in_words(fleet['selected'])}. {fleet['selected']['why']}")
            _tell(notice for notice in given if not notice.is_grave)
            print(f"  Index: {results / fleet['folder'] / 'index.csv'}")
    if (results / "report.html").exists():
        print(f"\nReport: {results / 'report.html'} and report.docx")
    if any(fleet["selected"] for fleet in fleets.values()):
        print(f"Results: {results}")
    sys.stdout.flush()
    for name, causes in (failures or {}).items():
        for cause in causes:
            where = f"fleet {name!r}, " if name else ""
            print(f"\nError in {where}step {cause['step']} ({cause['log']}):\n{cause['message']}", file=sys.stderr)


def _notices(directory: Path, fleet: dict[str, Any]) -> list[Notice]:
    """From work/ where it is at hand, since the shared file lacks their private detail."""
    if (private := directory / fleet["job"] / NOTICES).exists():
        return [Notice(**notice) for notice in read_json(private)]
    with (directory / RESULTS / fleet["folder"] / "notices.csv").open(encoding="utf-8", newline="") as file:
        return [Notice(**notice) for notice in csv.DictReader(file)]  # type: ignore[arg-type]


def _tell(notices: Iterable[Notice]) -> None:
    for notice in notices:
        _say(f"{notice.level.capitalize()}: {notice.in_full}")


def _say(text: str) -> None:
    """Folded for a person, and on one line for a log."""
    print(
        textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="    ") if sys.stdout.isatty() else f"  {text}"
    )

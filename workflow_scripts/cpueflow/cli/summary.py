"""The last words of a run: what to beware of, what was selected, and where the results are."""

import csv
import sys
import textwrap
from pathlib import Path
from typing import Any

from cpueflow.core.files import read_json
from cpueflow.core.folders import MAIN, NOTICES, PROVENANCE, RESULTS, read_provenance
from cpueflow.core.notices import Notice
from cpueflow.provenance.selected import in_words
from cpueflow.workflow import history, journal
from cpueflow.workflow.description import is_fatal

_BACKGROUND = ("projection", "collinearity", "influence", "selection", "family", "factors")
"""The topics of the notes that are left to notices.csv and the report."""


def summarise(directory: Path) -> None:
    results = directory / RESULTS
    described = read_provenance(results)["fleets"] if (results / PROVENANCE).exists() else {}
    fleets = {name: fleet for name, fleet in described.items() if fleet["selected"]}
    given: dict[Notice, list[str]] = {}
    for name, fleet in fleets.items():
        for notice in dict.fromkeys(_notices(directory, fleet)):
            given.setdefault(notice, []).append(name)

    _tell("Warnings that could reverse a trend", {it: names for it, names in given.items() if it.is_grave})
    warnings = {it: names for it, names in given.items() if it.level == "warning" and not it.is_grave}
    _tell("Warnings", warnings)
    _tell("Notes", {it: names for it, names in given.items() if it.level == "note" and _is_shown(it)})
    for name, fleet in fleets.items():
        print(f"\n{name}{' (pinned)' if fleet['pinned'] else ''}")
        _say(f"Selected: {in_words(fleet['selected'])}. {fleet['selected']['why']}")
        print(f"  Index: {results / fleet['folder'] / 'index.csv'}")
        _tell_changes(directory, fleet["folder"])
    if (path := results / "assessment" / "notices.csv").exists() and (exported := _shared_notices(path)):
        print("\nAssessment files")
        for notice in exported:
            _say(notice.message)
    if (results / "report.html").exists():
        print(f"\nReport: {results / 'report.html'} and report.docx")
    if fleets:
        print(f"Results: {results}. Each fleet's notices.csv has every note and warning.")
    sys.stdout.flush()


def _tell_changes(directory: Path, folder: str) -> None:
    if (news := directory / history.LATEST / folder / history.NEWS).is_file():
        _say(f"Changed since the run before: {' '.join(news.read_text(encoding='utf-8').splitlines())}")
        print(f"  The earlier index and {history.CHANGES}: {directory / history.PREVIOUS / folder}")


def _is_shown(note: Notice) -> bool:
    return note.topic not in _BACKGROUND and not note.message.startswith("In the run '")


def _notices(directory: Path, fleet: dict[str, Any]) -> list[Notice]:
    """From work/ where it is at hand, since the shared file lacks their private detail."""
    if (private := directory / fleet["job"] / NOTICES).exists():
        return [Notice(**notice) for notice in read_json(private)]
    return _shared_notices(directory / RESULTS / fleet["folder"] / "notices.csv")


def _shared_notices(path: Path) -> list[Notice]:
    with path.open(encoding="utf-8", newline="") as file:
        return [Notice(**notice) for notice in csv.DictReader(file)]  # type: ignore[arg-type]


def _tell(heading: str, notices: dict[Notice, list[str]]) -> None:
    if notices:
        print(f"\n{heading}")
    for notice, fleets in notices.items():
        _say(f"{', '.join(fleets)}: {notice.in_full}")


def tell_failures(directory: Path) -> None:
    """A cause that several of a fleet's runs have met is given once, for the main run if that is among them."""
    unfinished = [entry for entry in journal.entries(directory) if entry["state"] in (journal.FAILED, journal.RUNNING)]
    first: dict[tuple[str, str], journal.Entry] = {}
    for entry in sorted(unfinished, key=lambda entry: entry["wildcards"].get("run") != MAIN):
        first.setdefault((entry["fleet"], entry.get("message") or _last_words(directory / entry["log"])), entry)
    for (fleet, why), entry in first.items():
        where = f"fleet {fleet!r}, " if fleet else ""
        if "kind" in entry and not is_fatal(entry):
            why += "\nThe fleet's own index stands without this step."
        print(f"\nError in {where}step {entry['step']} ({entry['log']}):\n{why}", file=sys.stderr)


def _last_words(log: Path) -> str:
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines() if log.exists() else []
    return lines[-1] if lines else "The job was stopped before its end. It may have run out of memory or time."


def _say(text: str) -> None:
    """Folded for a person, and on one line for a log."""
    print(
        textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="    ") if sys.stdout.isatty() else f"  {text}"
    )

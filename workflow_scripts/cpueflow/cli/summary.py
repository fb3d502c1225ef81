"""The last words of a run: what to beware of, what was selected, and where the results are."""

import sys
import textwrap
from contextlib import chdir
from pathlib import Path

from cpueflow.core.findings import Consequence, Finding, Kind, first_line, read_findings
from cpueflow.core.folders import ALL_FLEETS, FINDINGS, MAIN, PROVENANCE, RESULTS, WORK, read_provenance
from cpueflow.core.kinds import VERDICTS
from cpueflow.provenance import history
from cpueflow.report.wording import selected_in_words
from cpueflow.workflow import journal
from cpueflow.workflow.records import holds, lineage


def summarise(directory: Path, is_whole: bool = True) -> None:
    """A run that was not whole, but given a target, says what its own jobs found."""
    results = directory / RESULTS
    is_described = is_whole and (results / PROVENANCE).exists()
    described = read_provenance(results)["fleets"] if is_described else {}
    fleets = {name: fleet for name, fleet in described.items() if fleet["selected"]}
    jobs = {name: [directory / fleet["job"]] for name, fleet in fleets.items()}
    given: dict[Finding, list[str]] = {}
    for name, folders in (folders_of := _finished_jobs(directory) | jobs).items():
        paths = (folder / FINDINGS for folder in folders if (folder / FINDINGS).exists())
        for finding in dict.fromkeys(it for path in paths for it in read_findings(path)):
            given.setdefault(finding, []).append(name)

    verdicts = {name: [it for it in given if it.kind in VERDICTS and name in given[it]] for name in folders_of}
    if withheld := [series for name, own in verdicts.items() for series in _withheld(name, own)]:
        print(f"\n{first_line(withheld)}")
    _tell("Withheld from the assessment files", given, Consequence.WITHHOLD)
    _tell("Warnings", given, Consequence.FLAG, Consequence.CAUTION, Consequence.WARNING)
    _tell("Notes", given, Consequence.NOTE)
    for name in (name for name, own in verdicts.items() if own or name in fleets):
        fleet = fleets.get(name, {})
        print(f"\n{name}{' (pinned)' if fleet.get('pinned') else ''}")
        for verdict in sorted(verdicts[name], key=lambda it: it.run):
            _say(verdict.in_full)
        if not fleet:
            continue
        _say(f"Selected: {selected_in_words(fleet['selected'])}. {fleet['selected']['why']}")
        print(f"  Index: {results / fleet['folder'] / 'index.csv'}")
        if (news := directory / history.LATEST / fleet["folder"] / history.NEWS).is_file():
            _say(f"Changed since the run before: {' '.join(news.read_text(encoding='utf-8').splitlines())}")
            print(f"  The earlier index and {history.CHANGES}: {directory / history.PREVIOUS / fleet['folder']}")
    exporting = directory / WORK / ALL_FLEETS / "assessment" / FINDINGS
    if (results / "assessment").exists() and exporting.exists() and (exported := read_findings(exporting)):
        print("\nAssessment files")
        for finding in exported:
            _say(finding.in_full)
    if is_described and (results / "report.html").exists():
        print(f"\nReport: {results / 'report.html'} and report.docx")
    if fleets:
        print(f"Results: {results}. Each fleet's notices.csv has every note and warning.")
    sys.stdout.flush()


def _withheld(fleet: str, verdicts: list[Finding]) -> list[str]:
    """A fleet that has periods exports those, and not the whole."""
    exported = [it for it in verdicts if it.run] or verdicts
    return [f"{fleet} {it.run}".rstrip() for it in exported if it.kind is Kind.UNTRUSTED]


def _finished_jobs(directory: Path) -> dict[str, list[Path]]:
    """By fleet, the jobs that hold its findings: the one that collected them, or else all of its main run so far."""
    found: dict[str, list[Path]] = {}
    with chdir(directory):
        ran = [it for it in journal.entries() if it["state"] in (journal.DONE, journal.REUSED)]
        tops = [it["folder"] for it in ran if it["wildcards"].get("run", MAIN) == MAIN and holds(Path(it["folder"]))]
        for folder, record in lineage(tops).items():
            fleet, step = record["identity"]["fleet"], record["identity"]["step"]
            if Path(folder).parts[2] == MAIN and "failure" not in record:
                found[fleet] = [*([] if step == "collect" else found.get(fleet, [])), directory / folder]
    return found


def _tell(heading: str, given: dict[Finding, list[str]], *consequences: Consequence) -> None:
    if chosen := [finding for each in consequences for finding in given if finding.consequence is each]:
        print(f"\n{heading}")
    for finding in chosen:
        _say(f"{', '.join(given[finding])}: {finding.in_full}")


def tell_failures(directory: Path) -> None:
    """A cause that several of a fleet's runs have met is given once, for the main run if that is among them."""
    unfinished = [entry for entry in journal.entries(directory) if entry["state"] in (journal.FAILED, journal.RUNNING)]
    first: dict[tuple[str, str], journal.Entry] = {}
    for entry in sorted(unfinished, key=lambda entry: entry["wildcards"].get("run") != MAIN):
        first.setdefault((entry["fleet"], entry.get("message") or _last_words(directory / entry["log"])), entry)
    for (fleet, why), entry in first.items():
        where = f"fleet {fleet!r}, " if fleet else ""
        if not entry.get("fatal", True):
            why += "\nThe fleet's own index stands without this step."
        print(f"\nError in {where}step {entry['step']} ({entry['log']}):\n{why}", file=sys.stderr)


def _last_words(log: Path) -> str:
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines() if log.exists() else []
    return lines[-1] if lines else "The job was stopped before its end. It may have run out of memory or time."


def _say(text: str) -> None:
    """Folded for a person, and on one line for a log."""
    print(textwrap.fill(f"  {text}", 110, subsequent_indent="    ") if sys.stdout.isatty() else f"  {text}")

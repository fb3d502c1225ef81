"""One display of a run's progress, by fleet and stage. Off a terminal, it is a line as each stage starts."""

import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from cpueflow.workflow import journal

_STAGES = {
    "read": ("simulate", "ingest"),
    "prepare": ("filter", "cluster", "prepare", "domain"),
    "families": ("fit_family", "pick_family"),
    "structures": ("fit_structure", "validate", "select"),
    "index": ("index", "bootstrap", "intervals", "totals", "sizes", "size_model", "compositions"),
    "checks": ("tables", "diagnostics", "influence", "mixture", "self_test"),
    "report": ("collect", "draw", "figures", "report", "assessment", "provenance"),
}
_ALL_FLEETS = "all fleets"
Cells = dict[str, dict[str, list[str]]]
"""The states of the jobs, by fleet and stage."""


def follow(snakemake: subprocess.Popen[bytes], directory: Path, run: str) -> None:
    """Until Snakemake ends. `run` is the token of its journal."""
    console, snapshots = Console(), _snapshots(snakemake, directory, run)
    if console.is_terminal:
        if first := next(snapshots, None):
            with Live(_table(first), console=console, auto_refresh=False) as live:
                for cells in snapshots:
                    live.update(_table(cells), refresh=True)
        return
    said = set()
    for cells in snapshots:
        for line in (f"{fleet}: {stage}" for fleet, stages in cells.items() for stage in stages):
            if line not in said:
                said.add(line)
                print(line, flush=True)


def _snapshots(snakemake: subprocess.Popen[bytes], directory: Path, run: str) -> Iterator[Cells]:
    running = True
    while running:
        with suppress(subprocess.TimeoutExpired):
            snakemake.wait(0.5)
        running = snakemake.returncode is None
        if journal.token(directory) == run and (entries := journal.entries(directory)):
            yield _cells(entries)


def _cells(entries: list[journal.Entry]) -> Cells:
    cells: Cells = {}
    for stage, steps in _STAGES.items():
        for entry in (entry for entry in entries if entry["step"] in steps and entry["state"] != journal.SKIPPED):
            cells.setdefault(entry["fleet"] or _ALL_FLEETS, {}).setdefault(stage, []).append(entry["state"])
    return cells


def _table(cells: Cells) -> Table:
    table = Table("jobs done", *_STAGES, box=None)
    for fleet, stages in cells.items():
        table.add_row(Text(fleet), *(_cell(stages.get(stage, [])) for stage in _STAGES))
    return table


def _cell(states: list[str]) -> Text:
    done = states.count(journal.DONE) + states.count(journal.REUSED)
    if journal.RUNNING in states:
        return Text(f"{done} ...", "bold yellow")
    return Text("FAILED", "bold red") if journal.FAILED in states else Text(str(done or ""), "green")

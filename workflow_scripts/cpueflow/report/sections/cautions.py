"""The caveats that the summary only counts."""

from cpueflow.core.findings import Consequence
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer


def others(fleet: FleetRun) -> list[str]:
    levels = (Consequence.FLAG, Consequence.CAUTION, Consequence.WARNING)
    return [statement for level in levels for statement in fleet.statements(level)]


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Caveats")
    paper.bullets(others(fleet))

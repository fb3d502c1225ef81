"""The warnings that the summary only counts."""

from cpueflow.core import notices
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer


def grave(fleet: FleetRun) -> list[str]:
    """Those that could reverse the trend."""
    return fleet.result("notices").filter(level="warning", topic=notices.GRAVE)["message"].to_list()


def others(fleet: FleetRun) -> list[str]:
    """Less those that the summary and the diagnostics give in full."""
    checks = fleet.table("diagnostics", "checks")
    given = {*grave(fleet), *([] if checks is None else checks["sentence"])}
    return [warning for warning in fleet.notices("warning") if warning not in given]


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Warnings")
    paper.bullets(others(fleet), warning=True)

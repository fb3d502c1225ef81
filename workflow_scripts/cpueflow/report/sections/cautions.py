"""The warnings that the summary only counts."""

import polars as pl

from cpueflow.core.findings import Consequence, Kind
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer


def others(fleet: FleetRun) -> list[str]:
    """Less those that the summary and the diagnostics give in full."""
    warnings = fleet.findings(Consequence.WARNING, Consequence.CAUTION, Consequence.FLAG)
    is_check = (pl.col("kind") == Kind.FAILED_CHECK.name.lower()) & pl.col("run").is_null()
    return warnings.filter(~is_check)["message"].to_list()


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Warnings")
    paper.bullets(others(fleet), warning=True)

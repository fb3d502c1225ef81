"""Draws the figures of one part of a fleet's chapter, and writes its text and tables."""

from dataclasses import replace
from pathlib import Path

from cpueflow.confidentiality.censor import Censor
from cpueflow.core.findings import Finding, read_findings
from cpueflow.core.folders import FINDINGS, RESULTS, read_stored
from cpueflow.report.chapter import write_part
from cpueflow.report.fleet import FleetRun
from cpueflow.report.wording import as_flags
from cpueflow.report.writer import Writer
from cpueflow.workflow.steps.inputs import domain_folder
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import notices


def run(job: Job) -> None:
    fleet = fleet_of(job)
    write_part(job.item["part"], fleet, paper := writer_of(job, fleet))
    paper.hand_over()


def writer_of(job: Job, fleet: FleetRun) -> Writer:
    reword = as_flags if fleet.vessels_are_flags else str
    return Writer.with_appendix(job.output / RESULTS, job.item["formats"], job.item["figures"] == "all", reword)


def fleet_of(job: Job) -> FleetRun:
    collected, inputs = read_stored(job.inputs["collect"] / "collected.json"), dict(job.inputs)
    runs, inputs["index"] = collected.pop("runs"), inputs.pop("estimate")  # The chapter asks for folders by step.
    if domain := domain_folder(job):
        inputs["domain"] = domain
    inputs["runs"] = {run["about"]["name"]: Path(run["jobs"]["intervals"]) for run in runs}
    for run in (run for run in runs if run["about"]["kind"] == "period"):
        for step, folder in run["jobs"].items():
            inputs.setdefault(f"period_{step}", {})[run["about"]["name"]] = Path(folder)
    inputs["period_tables"] = _tables_of_periods(job, job.inputs.get("others", []))
    item = collected | {"runs": [run["about"] for run in runs], "pinned": job.item["pinned"]}
    item["notices"] = notices(_late_findings(job), Censor(**collected["censor"]))
    return FleetRun(job.fleet, job.settings, job.seed, inputs, item, job.files)


def _tables_of_periods(job: Job, among: list[Path]) -> dict[str, Path]:
    return {name: Path(folder) for name, folder in job.item["tables_of_periods"].items() if Path(folder) in among}


def _late_findings(job: Job) -> list[Finding]:
    """Those of the steps that a fleet's index does not wait for. They concern only its chapter."""
    folders = job.inputs | job.failed
    found = [
        it for step in ("tables", "influence") if step in folders for it in read_findings(folders[step] / FINDINGS)
    ]
    for name, folder in _tables_of_periods(job, job.failed.get("others", [])).items():
        found += [replace(it, run=name) for it in read_findings(folder / FINDINGS)]
    return found

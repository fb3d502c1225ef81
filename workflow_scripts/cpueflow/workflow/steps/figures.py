"""Draws one fleet's figures and tables, and writes its chapter of the report."""

from pathlib import Path

from cpueflow.confidentiality.censor import Censor
from cpueflow.core.findings import read_findings
from cpueflow.core.folders import FINDINGS, RESULTS, read_stored
from cpueflow.report.chapter import write_chapter
from cpueflow.report.fleet import FleetRun
from cpueflow.report.wording import as_flags
from cpueflow.report.writer import Writer
from cpueflow.workflow.steps.inputs import domain_folder
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import notices


def run(job: Job) -> None:
    collected, inputs = read_stored(job.inputs["collect"] / "collected.json"), dict(job.inputs)
    runs, inputs["index"] = collected.pop("runs"), inputs.pop("estimate")  # The chapter asks for folders by step.
    if domain := domain_folder(job):
        inputs["domain"] = domain
    inputs["runs"] = {run["about"]["name"]: Path(run["jobs"]["intervals"]) for run in runs}
    for run in (run for run in runs if run["about"]["kind"] == "period"):
        for step, folder in run["jobs"].items():
            inputs.setdefault(f"period_{step}", {})[run["about"]["name"]] = Path(folder)
    item = collected | {"runs": [run["about"] for run in runs], "pinned": job.item["pinned"]}
    # The fleet's tables do not wait for `influence`, whose findings concern only its figures.
    of_influence = read_findings((job.inputs | job.failed)["influence"] / FINDINGS)
    item["notices"] = notices(of_influence, Censor(**collected["censor"]))
    fleet = FleetRun(job.fleet, job.settings, job.seed, inputs, item, job.files)
    reword = as_flags if fleet.vessels_are_flags else str
    paper = Writer.with_appendix(job.output / RESULTS, job.item["formats"], job.item["figures"] == "all", reword)
    write_chapter(fleet, paper).save(job.output)

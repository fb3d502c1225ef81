"""Draw one fleet's figures and tables, and write its chapter of the report. Reads all of the fleet's settings."""

from cpueflow.core.folders import RESULTS
from cpueflow.report.chapter import write_chapter
from cpueflow.report.fleet import FleetRun
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    fleet = FleetRun(job.fleet, job.settings, job.seed, job.inputs, job.item, job.files)
    write_chapter(fleet, job.output / RESULTS).save(job.output)

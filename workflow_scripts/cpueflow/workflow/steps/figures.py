"""Joins the parts of one fleet's chapter, and writes its summary."""

from cpueflow.core.folders import RESULTS
from cpueflow.report.chapter import write_chapter
from cpueflow.workflow.steps.draw import fleet_of, writer_of
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    fleet, written = fleet_of(job), {folder.name: folder / RESULTS for folder in job.inputs["parts"]}
    write_chapter(fleet, writer_of(job, fleet), written).save(job.output)

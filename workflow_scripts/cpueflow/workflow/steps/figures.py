"""Writes one fleet's chapter of the report, with whichever of its parts no other job has drawn."""

from cpueflow.core.folders import RESULTS
from cpueflow.report.chapter import write_chapter
from cpueflow.workflow.steps.draw import fleet_of, writer_of
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    fleet, written = fleet_of(job), {folder.name: folder / RESULTS for folder in job.inputs.get("parts", [])}
    write_chapter(fleet, writer_of(job, fleet), written).save(job.output)

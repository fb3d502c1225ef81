"""Reads one group of the observers' files."""

from cpueflow.workflow.steps.ingest import read
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    rate = job.settings.filters.reporting_rate
    source = rate and rate.observer_source(job.settings)
    assert source, "the rules have this step only for a fleet with observers' files"
    read(job, source)

"""Reads one group of a fleet's files, or of its observers'."""

from cpueflow.confidentiality.censor import list_names
from cpueflow.config.observers import ObserverSource
from cpueflow.config.reading import Source
from cpueflow.data.read.archives import members_of
from cpueflow.data.read.ingest import ingest
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    own = {key: getattr(job.settings, key) for key in Source.model_fields if key != "data"}
    source = ObserverSource(**job.item["observer"]) if "observer" in job.item else Source(**job.item.get("source", own))
    simulated = None if job.files else job.inputs["simulate"]
    files = {name: simulated / name if simulated else job.files[name] for name in job.item["names"]}
    catch_files = {name: job.files[name] for name in job.item.get("catch_names", [])}
    ingest(source, files, catch_files).write(job.output)
    list_names(job.output, members=members_of(files | catch_files, source.reading.member))

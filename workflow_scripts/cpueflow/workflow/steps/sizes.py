"""Reads a fleet's measured fish, and matches each sample to its fishing."""

from pathlib import Path

import polars as pl

from cpueflow.confidentiality.censor import list_names
from cpueflow.data.catch_units import is_counted
from cpueflow.data.read.archives import members_of
from cpueflow.data.sizes.samples import Fishing, read_samples
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    sizes = job.settings.sizes
    assert sizes is not None, "the rules have this step only for a fleet with sizes"
    read, sets, rows = (pl.read_parquet(job.inputs[name], glob=False) for name in ("before", "sets", "rows"))
    fishing = Fishing(read, sets if job.settings.trips else rows, rows, is_counted(sets["catch"], job.settings))
    files, key_files = (_files(job, name) for name in ("names", "key_names"))
    read_samples(sizes, files, key_files, fishing, job.settings.index).save(job.output)
    members = members_of(files, sizes.reading.member) | members_of(key_files, (sizes.key or sizes).reading.member)
    list_names(job.output, members=members)


def _files(job: Job, which: str) -> dict[str, Path]:
    return {name: job.files[name] for name in job.item[which]}

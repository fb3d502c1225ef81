"""Finished jobs' files, by a digest of all that they depend on.

Snakemake reruns whatever follows a changed file. A job whose own inputs came out the same finds its answer here.
The files are hard links to those in the job's folder, so they take no more room.
"""

import os
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from cpueflow.core.errors import UserError
from cpueflow.core.files import sha256, write_json
from cpueflow.core.folders import RECORD, WORK, read_record
from cpueflow.workflow.records import Record

STORE = WORK / ".store"


def keep(record: Record, folder: Path, scratch: Path) -> None:
    if _sound_record(record["key"]):  # An identical job ended first, and another may be reading its answer.
        return
    _link(folder, scratch, record)
    write_json(scratch / RECORD, record)
    shutil.rmtree(STORE / record["key"], ignore_errors=True)
    STORE.mkdir(exist_ok=True)
    with suppress(OSError):
        scratch.rename(STORE / record["key"])


def recall(key: str, folder: Path) -> Record | None:
    """Fill the folder with the job's earlier answer, if every byte of that is as it was written."""
    if record := _sound_record(key):
        _link(STORE / key, folder, record)
    return record


def _sound_record(key: str) -> Record | None:
    with suppress(UserError, OSError):
        record = read_record(STORE / key)
        if all(sha256(STORE / key / name) == expected for name, expected in record["outputs"].items()):
            return record
    return None


def forget_all_but(keys: Collection[str]) -> None:
    for folder in STORE.glob("*"):
        if folder.name not in keys:
            shutil.rmtree(folder)


def _link(source: Path, target: Path, record: Record) -> None:
    for name in record["outputs"]:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source / name, target / name)
        except OSError:
            shutil.copyfile(source / name, target / name)

"""What follows when a job is refused or crashes.

A job that is refused still makes its folder, whose record says so, and each job that needs it passes that on. So the
jobs for all fleets run in any case, and only the copying of the refused fleet's results fails. A crash fails its job,
unless the fleet's index can do without that job.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cpueflow.core.files import digest, write_text
from cpueflow.core.folders import MAIN, STATE, read_record
from cpueflow.workflow.records import job_folder

Json = dict[str, Any]
REFUSAL, FAULT, PASSED_ON = "refusal", "fault", "passed on"
_DRAWING = ("draw", "figures")
_DISPENSABLE = ("tables", "diagnostics", "influence", "mixture", "self_test", *_DRAWING)
_ASKED_FOR = ("totals", "sizes", "size_model", "compositions")
"""The index can do without these too, but a run that lacks them is not whole."""
_LAST_FAILED = STATE / "failed"


def has_failed(output: Path | str) -> bool:
    return "failure" in read_record(job_folder(Path(output)))


def needs(order: Json, name: str) -> bool:
    """Whether a job passes on a failure in the input of that name. `others` are the runs beside the main one."""
    return bool(order["fleet"]) and name not in (*_DISPENSABLE, "compositions", "others")


def costs_the_index(order: Json) -> bool:
    return order["wildcards"].get("run") == MAIN and order["step"] not in (*_DISPENSABLE, *_ASKED_FOR)


def is_fatal(order: Json, kind: str) -> bool:
    """Whether the run ends with status 1. It is still whole if a sensitivity run or a diagnostic was refused."""
    return kind == FAULT or costs_the_index(order) or order["step"] in (*_DRAWING, *_ASKED_FOR) or not order["fleet"]


def mark(step: str, wildcards: Json, token: str) -> None:
    """The mark is a parameter of the job, so the next run tries it again. The cause may have lain in the machine."""
    write_text(_LAST_FAILED / label(step, wildcards), token)


def marks() -> dict[str, str]:
    """By their labels, the jobs that have ever failed, with the token of the last run in which each did."""
    return {path.name: path.read_text() for path in _LAST_FAILED.glob("[!.]*")}


def label(step: str, wildcards: Mapping[str, str]) -> str:
    return digest([step, sorted(wildcards.items())])[:16]

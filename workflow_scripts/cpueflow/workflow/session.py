"""What the workflow does before its first job and after its last."""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import IO

from cpueflow.core.errors import UserError, exit_on_mistakes
from cpueflow.core.files import folder_name, require_writable, write_json, write_text
from cpueflow.core.folders import (
    ALL_FLEETS,
    FLEET_TABLES,
    LOCATIONS,
    LOGS,
    MAIN,
    MEMORY,
    PROVENANCE,
    RECORD,
    RESULTS,
    STATE,
    WORK,
    log_path,
    read_record,
)
from cpueflow.workflow import journal, launching, publishing, scratch, store
from cpueflow.workflow.description import is_fatal, locations
from cpueflow.workflow.locks import lock
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.records import DISPENSABLE, lineage

_held: list[IO[str]] = []


@exit_on_mistakes()
def begin() -> None:
    if launching.FAILURES not in os.environ:
        take_directory()
        if not WORK.exists():
            write_text(MEMORY, "")
        scratch.clear_abandoned()
        journal.begin()


def take_directory() -> None:
    """Unlike Snakemake's lock, this one ends with the process, however that ends."""
    require_writable(*(folder for top in (RESULTS, LOGS, WORK) for folder in (top, *_folders_in(top))))
    STATE.mkdir(parents=True, exist_ok=True)
    _held.append((STATE / "lock").open("a"))
    try:
        lock(_held[-1])
    except BlockingIOError:
        raise UserError(f"Another run is working in {Path.cwd()}. Wait for it, or use another --directory.") from None
    except OSError:
        pass  # Some network file systems have no locks.


def _folders_in(top: Path) -> list[Path]:
    return [path for pattern in ("[!.]*", "[!.]*/*") for path in top.glob(pattern) if path.is_dir()]


@exit_on_mistakes()
def end(plan: Plan, succeeded: bool, command: list[str] | None) -> int | None:
    """Report what can be reported, leave nothing stale behind, and give the exit status.

    A further pass leaves all this to the first, and gives None.
    """
    if launching.FAILURES in os.environ:
        return None
    succeeded = succeeded or _go_on_without_failures(command)
    failures = journal.in_state(journal.FAILED)
    _withdraw_stale(plan, [*failures, *journal.in_state(journal.RUNNING)])
    write_json(LOCATIONS, locations(plan))
    status = int(not succeeded or any(map(is_fatal, failures)))
    if not status and (RESULTS / PROVENANCE).exists() and _ran("provenance"):
        write_text(MEMORY, "")
        _prune()
    return status


def _go_on_without_failures(command: list[str] | None) -> bool:
    """Snakemake never starts a job whose input has failed, so the report of the rest takes a further pass."""
    # The shell's PWD is still where the command was given, which a relative --profile needs.
    known, started_in = 0, next(filter(os.path.isdir, [os.environ.get("PWD", ""), "."]))
    # A job that never ended was interrupted, or ran out of memory or time. Then the run stops here.
    while command and len(failures := journal.in_state(journal.FAILED)) > known:
        if journal.in_state(journal.RUNNING):
            break
        write_json(path := (STATE / "failures.json").absolute(), failures)
        known, environment = len(failures), os.environ | {launching.FAILURES: str(path)}
        if not subprocess.run(command, cwd=started_in, env=environment, check=False).returncode:
            return True
    return False


def _ran(step: str) -> bool:
    return any(entry["step"] == step for entry in journal.in_state(journal.DONE))


def _withdraw_stale(plan: Plan, unfinished: list[journal.Entry]) -> None:
    failed = {it["fleet"] for it in unfinished if it["wildcards"].get("run") == MAIN and it["step"] not in DISPENSABLE}
    sound = {"", *(fleet.name for fleet in plan.fleets.values())} - failed

    def is_wanted(folder: Path) -> bool:
        identities = (record["identity"] for record in lineage([folder]).values())
        return all(it["fleet"] in sound for it in identities if it["step"] == "collect")

    publishing.withdraw_stale(is_wanted)
    publishing.remove(f"{folder_name(name)}/{table}" for name in failed for table in FLEET_TABLES)


def _prune() -> None:
    """Delete the jobs of earlier settings and data. A folder is known for a job's by its record."""
    current = lineage([WORK / ALL_FLEETS / "provenance"])
    for folder in [path.parent for path in WORK.glob(f"[!.]*/**/{RECORD}")]:
        if folder.as_posix() not in current and _has_record(folder):
            shutil.rmtree(folder)
            log_path(folder).unlink(missing_ok=True)
            with suppress(OSError):
                for parent in folder.parents[:-2]:
                    parent.rmdir()
    store.forget_all_but({record["key"] for record in current.values()})


def _has_record(folder: Path) -> bool:
    with suppress(UserError):
        return "identity" in read_record(folder)
    return False

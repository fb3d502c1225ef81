"""What the workflow does before its first job and after its last."""

import fcntl
import shutil
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from cpueflow.core.errors import UserError
from cpueflow.core.files import folder_name, require_writable, write_json
from cpueflow.core.folders import (
    FLEET_TABLES,
    LOCATIONS,
    LOGS,
    PROVENANCE,
    RECORD,
    RESULTS,
    STATE,
    WORK,
    log_path,
    order_path,
    read_record,
)
from cpueflow.workflow import publishing, scratch
from cpueflow.workflow.describe import locations
from cpueflow.workflow.plan import Plan

_held: list[IO[str]] = []


def begin() -> None:
    """Take the working directory. Unlike Snakemake's lock, this one ends with the process, however that ends."""
    require_writable(*(folder for top in (RESULTS, LOGS, WORK) for folder in (top, *_folders_in(top))))
    STATE.mkdir(parents=True, exist_ok=True)
    _held.append((STATE / "lock").open("w"))
    try:
        fcntl.flock(_held[-1], fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UserError(f"Another run is working in {Path.cwd()}. Wait for it, or use another --directory.") from None
    except OSError:
        pass  # Some network file systems have no locks.
    scratch.clear_abandoned()


def _folders_in(top: Path) -> list[Path]:
    return [path for pattern in ("[!.]*", "[!.]*/*") for path in top.glob(pattern) if path.is_dir()]


def end(plan: Plan) -> tuple[dict[str, list[dict[str, Any]]], bool]:
    """Leave nothing stale behind. Gives each fleet's failures, and whether they make the run a failure."""
    plan.advance()
    publishing.withdraw_all_but(plan.publications.values())
    for folder in map(folder_name, plan.fleets):
        if folder not in plan.publications:
            publishing.remove(f"{folder}/{table}" for table in FLEET_TABLES)
    write_json(LOCATIONS, locations(plan.project, plan.graph.sources))

    tasks = plan.graph.tasks.values()
    failed = {task: failure for task in tasks if task.record.exists() and (failure := _failure(task.folder))}
    is_whole = PROVENANCE in plan.publications and plan.publications[PROVENANCE].is_done()
    fatal = any(
        failure["kind"] == "fault" or not is_whole or task in plan.essential for task, failure in failed.items()
    )
    if fatal:
        _forget(plan, {task.folder for task in failed})
    elif is_whole:
        _prune(plan)

    causes: dict[str, list[dict[str, Any]]] = {}
    for task, failure in failed.items():
        if failure not in causes.setdefault(task.fleet, []):
            causes[task.fleet].append(failure)
    return causes, fatal


def _failure(folder: Path) -> dict[str, Any] | None:
    return read_record(folder)["failure"]


def _forget(plan: Plan, failed: set[Path]) -> None:
    """Have the next run try the failed jobs again, and redo what went ahead without them."""
    for folder, task in plan.graph.tasks.items():
        if folder in failed or any(edge.task.folder in failed for edge in task.edges):
            failed.add(folder)
            task.record.unlink(missing_ok=True)


def _prune(plan: Plan) -> None:
    """Delete the jobs of earlier settings and data. A folder is known for a job's by its order or its record."""
    for folder in WORK.glob("*/*/*"):
        if folder not in plan.graph.tasks and (order_path(folder).exists() or _has_record(folder)):
            shutil.rmtree(folder)
            order_path(folder).unlink(missing_ok=True)
            log_path(folder).unlink(missing_ok=True)
            with suppress(OSError):
                folder.parent.rmdir()
                folder.parent.parent.rmdir()


def _has_record(folder: Path) -> bool:
    with suppress(UserError):
        return (folder / RECORD).is_file() and "identity" in read_record(folder)
    return False

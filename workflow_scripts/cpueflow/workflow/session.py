"""What the workflow does before its first job and after its last."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from cpueflow.core.errors import UserError, exit_on_mistakes
from cpueflow.core.files import digest, folder_name, require_writable, write_json, write_text
from cpueflow.core.folders import (
    ALL_FLEETS,
    FLEET_TABLES,
    LOCATIONS,
    LOGS,
    MEMORY,
    PRIVATE,
    PROVENANCE,
    RECORD,
    RESULTS,
    WORK,
    log_path,
    read_record,
)
from cpueflow.provenance import history
from cpueflow.workflow import disk_space, journal, launching, publishing, scratch, store
from cpueflow.workflow.description import locations
from cpueflow.workflow.failures import costs_the_index
from cpueflow.workflow.ownership import take_directory
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.records import lineage

WRITTEN = (RESULTS, PRIVATE, LOGS, WORK, history.LATEST.parent)
"""The folders that a run writes in the working directory."""


@exit_on_mistakes()
def begin(plan: Plan) -> None:
    take_directory()
    require_folders(plan)
    if not WORK.exists():
        write_text(MEMORY, "")
    scratch.clear_abandoned()
    journal.begin(run := os.environ.get(launching.CONSOLE) or uuid.uuid4().hex)
    # A cluster starts each job with `python -m snakemake`, which would import from the working directory.
    os.environ.update({journal.RUN: run, launching.SETTINGS: _settings(plan), "PYTHONSAFEPATH": "1"})


def require_same_settings(plan: Plan) -> None:
    """A cluster's job reads the configuration anew, but its output is recorded under the settings of its run."""
    if os.environ.get(launching.SETTINGS) not in (None, _settings(plan)):
        message = "The settings were changed while the run was on the cluster. Give the same command again."
        journal.note_obstacle(message)
        raise UserError(message)


def _settings(plan: Plan) -> str:
    return digest(plan.project.configuration.model_dump(mode="json"))


def require_folders(plan: Plan) -> None:
    """Only those that the run writes. `logs/` or `history/` may also hold read-only folders of the user's own."""
    shown = [folder_name(fleet.name) for fleet in plan.fleets.values()]
    own = [top / name for top in (WORK, LOGS) for name in (*plan.fleets, ALL_FLEETS)]
    own += [top / name for top in (RESULTS, PRIVATE) for name in shown]
    own += [RESULTS / "assessment", publishing.LEDGERS, history.LATEST, history.PREVIOUS]
    require_writable(*WRITTEN, *own, *(path for folder in own for path in folder.glob("[!.]*") if path.is_dir()))


@exit_on_mistakes()
def end(plan: Plan, succeeded: bool) -> int:
    """Leave nothing stale behind, and give the exit status."""
    journal.require_current()
    if not succeeded and (shortage := disk_space.shortage(*WRITTEN)):  # Withdrawing stale results would make room.
        journal.note_obstacle(shortage)
    entries = journal.entries()
    _withdraw_stale(plan, [entry for entry in entries if entry["state"] in (journal.FAILED, journal.RUNNING)])
    write_json(LOCATIONS, locations(plan))
    if not succeeded and (obstacle := journal.obstacle(os.environ[journal.RUN])):
        raise UserError(obstacle)
    status = int(not succeeded or any(entry.get("fatal") for entry in entries))
    is_whole = any(entry["step"] == "provenance" and entry["state"] == journal.DONE for entry in entries)
    if not status and is_whole and (RESULTS / PROVENANCE).exists():
        write_text(MEMORY, "")
        _prune()
    return status


def _withdraw_stale(plan: Plan, unfinished: list[journal.Entry]) -> None:
    failed = {entry["fleet"] for entry in unfinished if costs_the_index(entry)}
    sound = {"", *(fleet.name for fleet in plan.fleets.values())} - failed

    def is_wanted(folder: Path) -> bool:
        identities = (record["identity"] for record in lineage([folder]).values() if "failure" not in record)
        return all(it["fleet"] in sound for it in identities if it["step"] == "collect")

    publishing.withdraw_stale(is_wanted)
    publishing.remove(f"{folder_name(name)}/{table}" for name in failed for table in FLEET_TABLES)


def _prune() -> None:
    """Delete the jobs of earlier settings and data. A folder is known for a job's by its record."""
    current = lineage([WORK / ALL_FLEETS / "provenance"])
    for folder in [path.parent for path in WORK.glob(f"[!.]*/**/{RECORD}")]:
        with suppress(UserError):
            if folder.as_posix() not in current and "identity" in read_record(folder):
                shutil.rmtree(folder)
                log_path(folder).unlink(missing_ok=True)
                publishing.remove_empty_parents(folder)
    store.forget_all_but({record["key"] for record in current.values()})

"""Carries out one job. Its inputs are verified, and its folder appears whole, with a record, or not at all."""

import os
import platform
import shutil
import time
import traceback
from importlib import import_module
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError, exit_on_mistakes, want_of_room
from cpueflow.core.files import FORMAT, digest, files_under, read_json, sha256, write_json
from cpueflow.core.findings import Finding, Kind, write_findings
from cpueflow.core.folders import FINDINGS, RECORD, WORK, key_of, leaves, log_path, map_leaves, read_record
from cpueflow.core.importing import without_collection
from cpueflow.engine import device
from cpueflow.workflow import cards, failures, journal, store
from cpueflow.workflow.code import versions
from cpueflow.workflow.records import Record, job_folder
from cpueflow.workflow.scratch import scratch_folder
from cpueflow.workflow.steps.job import Job

Json = dict[str, Any]
_THREAD_VARIABLES = ("PJRT_NPROC", "POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PLEASE_REPORT = "This is a fault in cpueflow; please report it."


def carry_out(order: Json, inputs: Json, outputs: list[Path]) -> None:
    """`inputs` holds the rule's inputs by name. A job's record stands for its whole folder."""
    folder, paths = job_folder(outputs[0]), [Path(path) for path in leaves(inputs)]
    entry = {key: order[key] for key in ("fleet", "step", "wildcards")} | {"log": log_path(folder).as_posix()}
    journal.note(folder, entry | {"state": journal.RUNNING})
    read, keys = _verified(order, paths)
    identity = _identity(order, read, keys)
    # Snakemake touches the files that a rule names, so only a whole folder can share its files with the store.
    is_stored = outputs == [folder]
    with scratch_folder() as scratch:
        (new := scratch / "new").mkdir()
        earlier = store.recall(key_of(identity), new) if is_stored else None
        failure = {} if earlier else _attempt(order, inputs, new)
        # What the job made of an input that was replaced meanwhile must not pass for the answer to the old one.
        if not earlier and _verified(order, paths) != (read, keys):
            raise UserError("This job's inputs changed while it was running. Run it again.")
        if failure:
            _leave_failure(entry | failure, new, outputs, key_of(identity))
        record = (earlier or _record(identity, new)) | {key: order[key] for key in ("files", "item")}
        record |= {"settings": list(order["settings"]), "read": read}
        if failure:  # Its item and its message may quote the data, and the provenance shows records.
            record |= {"item": {}, "failure": {key: failure[key] for key in ("kind", "fatal")}}
        elif is_stored and not earlier:
            store.keep(record, new, scratch / "kept")
        write_json(new / RECORD, record)
        journal.require_current()
        folder.parent.mkdir(parents=True, exist_ok=True)
        if folder.exists():
            folder.rename(scratch / "old")
        new.rename(folder)
    journal.note(folder, entry | {"state": journal.REUSED if earlier else journal.DONE} | failure)
    outcome = failure.get("message") or ("found in the store" if earlier else "done")
    print(f"{folder}, after {time.process_time():.1f} CPU seconds: {outcome}", flush=True)


def _leave_failure(entry: Json, new: Path, outputs: list[Path], key: str) -> None:
    """Make the failure the job's output, in place of whatever it had written."""
    journal.require_current()
    folder = job_folder(outputs[0])
    if entry["kind"] == failures.FAULT and failures.costs_the_index(entry):
        journal.note(folder, entry)
        raise UserError(entry["message"])
    shutil.rmtree(new)
    found = []
    if entry["kind"] != failures.PASSED_ON:
        failures.mark(entry["step"], entry["wildcards"], journal.token() or "")
        found.append(Finding.of(Kind.STEP_FAILED, step=entry["step"], log=entry["log"]))
    write_findings(new / FINDINGS, found)
    for path in outputs:
        if not _is_whole(path):  # Snakemake looks for each file that the rule names.
            write_json(new / path.name, {"failed": key})


def _verified(order: Json, paths: list[Path]) -> tuple[dict[str, dict[str, str]], dict[str, str]]:
    """By folder, the digests of the files that the job reads, and the keys of the jobs that it reads whole."""
    for name, (place, expected) in order["files"].items():
        if not Path(place).is_file() or sha256(Path(place)) != expected:
            raise UserError(f"{name} changed while the workflow was running. Run it again.")
    read: dict[str, dict[str, str]] = {}
    keys = {}
    for path in paths:
        record, folder = read_record(job_folder(path)), job_folder(path).as_posix()
        if _is_whole(path):
            keys[folder] = record["key"]
        names = record["outputs"] if _is_whole(path) else [path.name]
        for name in names:
            if not Path(folder, name).is_file() or sha256(Path(folder, name)) != record["outputs"][name]:
                raise UserError(f"{Path(folder, name)} is not as its job wrote it. Delete {folder} and run again.")
        read.setdefault(folder, {}).update({name: record["outputs"][name] for name in names})
    return read, keys


def _is_whole(path: Path) -> bool:
    return path.name == RECORD or path == job_folder(path)


def _identity(order: Json, read: dict[str, dict[str, str]], keys: dict[str, str]) -> Json:
    """All that can change the job's output. An input that is one file counts by its bytes, not by its job's key."""
    return {
        **{key: order[key] for key in ("step", "fleet", "seed", "code", "device")},
        "settings": digest([order["settings"], order["item"]]),
        "files": [expected for _, expected in order["files"].values()],
        "inputs": digest([[keys.get(folder), files] for folder, files in read.items()]),
        "python": platform.python_version(),
        "libraries": versions(list(order["libraries"])),
    }


def _record(identity: Json, folder: Path) -> Record:
    return {
        "format": FORMAT,
        "key": key_of(identity),
        "identity": identity,
        "python": identity["python"],
        "packages": identity["libraries"],
        "device": "cpu" if identity["device"] == "cpu" else device.describe(),
        "outputs": {path.relative_to(folder).as_posix(): sha256(path) for path in files_under(folder)},
    }


def _attempt(order: Json, inputs: Json, output: Path) -> Json:
    """Run the step, and say why if it fails. A want of memory or disk is raised, for Snakemake to try again."""
    sound = map_leaves(inputs, lambda path: None if failures.has_failed(path) else path)
    if lacking := [name for name in inputs if sound.get(name) != inputs[name] and failures.needs(order, name)]:
        message = f"not run, since its input `{lacking[0]}` failed"
        return {"state": journal.SKIPPED, "kind": failures.PASSED_ON, "fatal": False, "message": message}
    try:
        failed = map_leaves(inputs, lambda path: Path(path) if failures.has_failed(path) else None)
        perform(order, sound, output, failed)
    except Exception as error:
        if _is_the_machine(error):
            raise
        kind, message = failures.REFUSAL, str(error)
        if not isinstance(error, UserError):
            traceback.print_exc()
            kind, message = failures.FAULT, f"{type(error).__name__}: {error}. {_PLEASE_REPORT}"
        return {"state": journal.FAILED, "kind": kind, "fatal": failures.is_fatal(order, kind), "message": message}
    return {}


def _is_the_machine(error: Exception) -> bool:
    is_memory = not isinstance(error, UserError) and "RESOURCE_EXHAUSTED" in str(error)
    is_system = isinstance(error, MemoryError | OSError) and not isinstance(error, FileNotFoundError)
    return is_memory or is_system or bool(want_of_room(error, WORK))


def perform(order: Json, inputs: Json, output: Path, failed: Json) -> None:
    """The step's own work, with no record of it."""
    if refusal := order["item"].get("refusal"):
        raise UserError(refusal)
    if order["device"] == "gpu":
        device.describe()
    with without_collection():
        step = import_module(f"cpueflow.workflow.steps.{order['step']}")
    paths = map_leaves(inputs, lambda name: job_folder(Path(name)) if _is_whole(Path(name)) else Path(name))
    files = {name: Path(place) for name, (place, _) in order["files"].items()}
    settings = settings_of(order)
    Job(order["fleet"], order["seed"], settings, output, order["item"], paths, files, failed).perform(step.run)


def settings_of(order: Json) -> Any:
    from cpueflow.config.narrowing import narrowed
    from cpueflow.config.root import Fleet

    return narrowed(Fleet, order["settings"])


def environment(threads: str, wanted_device: str) -> dict[str, str]:
    """The libraries read these as they load. Left alone they take every core, and sums differ in their last bits."""
    return dict.fromkeys(_THREAD_VARIABLES, threads) | device.environment_for(wanted_device)


@exit_on_mistakes()
def main(order_file: str, inputs_file: str, threads: str, *outputs: str) -> None:
    order, inputs = read_json(Path(order_file)), read_json(Path(inputs_file))
    os.environ.update(environment(threads, order["device"]))
    try:
        with cards.own_card(order["device"]):
            carry_out(order, inputs, list(map(Path, outputs)))
    except Exception as error:
        if not (shortage := want_of_room(error, WORK.resolve())):
            raise
        journal.note_obstacle(shortage)
        raise UserError(shortage) from None

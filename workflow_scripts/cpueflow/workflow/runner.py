"""Carries out one job for a rule: python -m cpueflow.workflow.runner ORDER INPUTS THREADS OUTPUT...

ORDER and INPUTS are JSON files.
The inputs are verified, and the folder appears whole, with a record, or not at all. A job that fails exits with 1.
"""

import os
import platform
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError, exit_on_mistakes, want_of_room
from cpueflow.core.files import FORMAT, digest, files_under, read_json, sha256, write_json
from cpueflow.core.folders import RECORD, WORK, key_of, leaves, log_path, map_leaves, read_record
from cpueflow.core.importing import without_collection
from cpueflow.engine import device
from cpueflow.workflow import cards, journal, store
from cpueflow.workflow.code import versions
from cpueflow.workflow.records import Record, job_folder
from cpueflow.workflow.scratch import scratch_folder
from cpueflow.workflow.steps.job import Job

Json = dict[str, Any]
_THREAD_VARIABLES = ("PJRT_NPROC", "POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def carry_out(order: Json, inputs: Json, output: Path) -> None:
    """`inputs` holds the rule's inputs by name. A job's record stands for its whole folder."""
    folder, paths = job_folder(output), [Path(path) for path in leaves(inputs)]
    entry = {key: order[key] for key in ("fleet", "step", "wildcards")} | {"log": log_path(folder).as_posix()}
    journal.note(folder, entry | {"state": journal.RUNNING})
    read, keys = _verified(order, paths)
    identity = _identity(order, read, keys)
    with scratch_folder() as scratch:
        (new := scratch / "new").mkdir()
        # Snakemake touches the files that a rule names, so only a whole folder can share its files with the store.
        earlier = store.recall(key_of(identity), new) if output == folder else None
        if not earlier and (failure := _attempt(order, inputs, new)):
            after = {"inputs": list(leaves(inputs)), "after": list(read)}
            journal.note(folder, entry | failure | after | {"state": journal.FAILED})
            raise UserError(failure["message"])
        # What the job made of an input that was replaced meanwhile must not pass for the answer to the old one.
        if not earlier and _verified(order, paths) != (read, keys):
            raise UserError("This job's inputs changed while it was running. Run it again.")
        record = (earlier or _record(identity, new)) | {key: order[key] for key in ("files", "item")}
        record |= {"settings": list(order["settings"]), "read": read}
        write_json(new / RECORD, record)
        if output == folder and not earlier:
            store.keep(record, new, scratch / "kept")
        journal.require_current()
        folder.parent.mkdir(parents=True, exist_ok=True)
        if folder.exists():
            folder.rename(scratch / "old")
        new.rename(folder)
    journal.note(folder, entry | {"state": journal.REUSED if earlier else journal.DONE})
    print(f"{folder}: {'found in the store; ' * bool(earlier)}{time.process_time():.1f} CPU seconds")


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
    """All that can change the job's output. Of a single file only the bytes count, not how they came about."""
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


def _attempt(order: Json, inputs: Json, output: Path) -> Json | None:
    """Run the step, and say why if it fails. A want of memory or disk is raised, for Snakemake to try again."""
    try:
        if refusal := order["item"].get("refusal"):
            raise UserError(refusal)
        if order["device"] == "gpu":
            device.describe()
        with without_collection():
            module = import_module(f"cpueflow.workflow.steps.{order['step']}")
        _job(order, inputs, output).perform(module.run)
    except Exception as error:
        if _is_the_machine(error):
            raise
        if isinstance(error, UserError):
            return {"kind": "refusal", "message": str(error)}
        traceback.print_exc()
        message = f"{type(error).__name__}: {error}. This is a fault in cpueflow; please report it."
        return {"kind": "fault", "message": message}
    return None


def _is_the_machine(error: Exception) -> bool:
    if want_of_room(error, WORK):
        return True
    is_memory = not isinstance(error, UserError) and "RESOURCE_EXHAUSTED" in str(error)
    return is_memory or (isinstance(error, MemoryError | OSError) and not isinstance(error, FileNotFoundError))


def _job(order: Json, inputs: Json, output: Path) -> Job:
    from cpueflow.config.narrowing import narrowed
    from cpueflow.config.root import Fleet

    paths = map_leaves(inputs, lambda name: job_folder(Path(name)) if _is_whole(Path(name)) else Path(name))
    files = {name: Path(place) for name, (place, _) in order["files"].items()}
    return Job(order["fleet"], order["seed"], narrowed(Fleet, order["settings"]), output, order["item"], paths, files)


def main(order_file: str, inputs_file: str, threads: str, output: str, *_: str) -> None:
    with exit_on_mistakes():
        order, inputs = read_json(Path(order_file)), read_json(Path(inputs_file))
        # The libraries read these as they load. Left alone they take every core, and sums differ in their last bits.
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, threads) | device.environment_for(order["device"]))
        try:
            with cards.own_card(order["device"]):
                carry_out(order, inputs, Path(output))
        except Exception as error:
            if not (shortage := want_of_room(error, WORK.resolve())):
                raise
            journal.note_obstacle(shortage)
            raise UserError(shortage) from None
    # The job's folder is in place. Taking JAX's modules apart would add a tenth to a short job.
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])

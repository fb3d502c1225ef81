"""What happens round every step: its inputs are verified, and its folder appears whole, with a record, or not at all.

A step that fails leaves a record of the failure, so that the workflow goes on with all that does not need it.
"""

import platform
import shutil
import sys
import time
import traceback
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

from cpueflow.core import notices
from cpueflow.core.errors import UserError
from cpueflow.core.files import FORMAT, files_under, sha256, write_json
from cpueflow.core.folders import NOTICES, RECORD, log_path, map_leaves, read_record
from cpueflow.core.importing import without_collection
from cpueflow.workflow.code import versions
from cpueflow.workflow.scratch import scratch_folder
from cpueflow.workflow.steps.job import Job

Json = dict[str, Any]


def carry_out(order: Json) -> None:
    folder = Path(order["folder"])
    records = {edge["folder"]: read_record(Path(edge["folder"])) for edge in order["edges"]}
    failures = [records[edge["folder"]]["failure"] for edge in order["edges"] if not edge["optional"]]
    failure = next(filter(None, failures), None)
    read = [edge["only"] or records[edge["folder"]]["outputs"] for edge in order["edges"]]
    _verify(order, read)

    was_done = (folder / RECORD).exists()
    with scratch_folder() as scratch:
        output = scratch / "new"
        output.mkdir()
        inputs = map_leaves(order["inputs"], lambda name: None if records[name]["failure"] else Path(name))
        failure = failure or _attempt(order, inputs, output)
        if failure:
            print(f"Error: {failure['message']}", file=sys.stderr)
            shutil.rmtree(output)
        record = {
            "format": FORMAT,
            "identity": order["identity"],
            "python": platform.python_version(),
            "packages": versions(list(order["identity"]["libraries"])),
            "device": _device() if order["identity"]["device"] != "cpu" and not failure else "cpu",
            "failure": failure,
            "read": read,
            "outputs": {path.relative_to(output).as_posix(): sha256(path) for path in files_under(output)},
        }
        write_json(output / RECORD, record)
        # A killed run's job may have a twin in the next run. Later jobs may be reading whichever ended first.
        if was_done or not (folder / RECORD).exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            if folder.exists():
                folder.rename(scratch / "old")
            output.rename(folder)
    print(f"{folder}: {time.process_time():.1f} CPU seconds")


def _verify(order: Json, read: list[dict[str, str]]) -> None:
    """The job's name vouches for these bytes, so it must not work from others."""
    for (name, place), expected in zip(order["files"].items(), order["identity"]["files"], strict=True):
        if not Path(place).is_file() or sha256(Path(place)) != expected:
            raise UserError(f"{name} changed while the workflow was running. Run it again.")
    for edge, files in zip(order["edges"], read, strict=True):
        for name, expected in files.items():
            path = Path(edge["folder"], name)
            if not path.is_file() or sha256(path) != expected:
                raise UserError(f"{path} is not as its job wrote it. Delete {edge['folder']} and run again.")


def _attempt(order: Json, inputs: Json, output: Path) -> Json | None:
    """Run the step, and say why if it fails. A want of memory or disk is raised, for Snakemake to try again."""
    step = order["identity"]["step"]
    try:
        if order["refusal"]:
            raise UserError(order["refusal"])
        if order["identity"]["device"] == "gpu":
            _device()
        with without_collection():
            module = import_module(f"cpueflow.workflow.steps.{step}")
        with notices.collecting() as given:
            module.run(_job(order, inputs, output))
        if given:
            write_json(output / NOTICES, [asdict(notice) for notice in given])
    except UserError as error:
        kind, message = "refusal", str(error)
    except Exception as error:
        if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error) or _is_the_machine(error):
            raise
        traceback.print_exc()
        kind, message = "fault", f"{type(error).__name__}: {error}. This is a fault in cpueflow; please report it."
    else:
        return None
    return {"kind": kind, "step": step, "message": message, "log": str(log_path(Path(order["folder"])))}


def _is_the_machine(error: Exception) -> bool:
    return isinstance(error, OSError) and not isinstance(error, FileNotFoundError)


def _device() -> str:
    return import_module("cpueflow.model.engine.device").describe()


def _job(order: Json, inputs: Json, output: Path) -> Job:
    settings = config = None
    if order["visible"] or order["config"]:
        from cpueflow.config.root import Configuration, Fleet

        if order["visible"]:
            settings = _narrow(Fleet.model_validate(order["settings"]), order["visible"])
        config = _narrow(Configuration.model_validate(order["config"]), order["config"])
    identity = order["identity"]
    files = {name: Path(path) for name, path in order["files"].items()}
    return Job(identity["fleet"], identity["seed"], settings, output, order["item"], inputs, files, config)  # type: ignore[arg-type]


def _narrow(section: Any, kept: Json) -> Any:
    """Take away the keys that the job's name does not cover. To read one would risk a stale result."""
    for name, about in type(section).model_fields.items():
        key, value = about.alias or name, section.__dict__[name]
        if key not in kept:
            del section.__dict__[name]
        elif hasattr(type(value), "model_fields"):
            _narrow(value, kept[key])
    return section

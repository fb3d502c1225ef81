"""Write provenance.json: the plan's description of the run (the item), with what each job recorded."""

from pathlib import Path
from typing import Any

from cpueflow.core.files import FORMAT, digest, read_json, write_json
from cpueflow.core.folders import PROVENANCE, read_record
from cpueflow.workflow.publishing import shareable
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    plan = dict(job.item)
    essential, published = plan.pop("essential"), plan.pop("published")
    records = {folder: read_record(Path(folder)) for folder in plan["jobs"]}
    failures = {folder: record["failure"] for folder, record in records.items() if record["failure"]}
    for fleet in plan["fleets"].values():
        fleet["selected"] = read_json(Path(fleet["steps"]["select"], "selected.json")) if "steps" in fleet else None
    jobs = {folder: _job(planned, records[folder]) for folder, planned in plan.pop("jobs").items()}
    provenance = {
        "format": FORMAT,
        "complete": not any(folder in essential or it["kind"] == "fault" for folder, it in failures.items()),
        **plan,
        "packages": dict(sorted(item for record in records.values() for item in record["packages"].items())),
        "devices": sorted({record["device"] for record in records.values()}),
        "results": {
            name: {"sha256": sha256, "copy_of": source.as_posix()}
            for name, (source, sha256) in sorted(shareable(published).items())
        },
        "jobs": jobs,
    }
    write_json(job.output / "results" / PROVENANCE, provenance | {"checksum": digest(provenance)})


def _job(planned: dict[str, Any], record: dict[str, Any]) -> dict[str, Any]:
    read = zip(planned["after"], record["read"], strict=True)
    return {
        **planned,
        "after": list(dict.fromkeys(planned["after"])),
        **{key: record[key] for key in ("python", "packages", "device", "outputs")},
        # A failure's message may quote the data, so it stays in the log.
        "failure": record["failure"] and {key: record["failure"][key] for key in ("kind", "step", "log")},
        "inputs": {f"{folder}/{name}": sha256 for folder, files in read for name, sha256 in files.items()},
    }

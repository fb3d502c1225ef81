"""Writes provenance.json: the item, which describes the run, with what each job recorded."""

from pathlib import Path
from typing import Any

from cpueflow.confidentiality.censor import Censor
from cpueflow.core.files import digest, read_json, write_json
from cpueflow.core.folders import PROVENANCE, PROVENANCE_FORMAT, RESULTS, leaves, log_path
from cpueflow.workflow.failures import FAULT, REFUSAL
from cpueflow.workflow.publishing import shareable
from cpueflow.workflow.records import Record, censor_of, job_folder, lineage
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.selected import SELECTED

Json = dict[str, Any]


def run(job: Job) -> None:
    described, inputs = dict(job.item), job.inputs
    names, records = described.pop("names"), lineage(map(job_folder, leaves([inputs, job.failed])))
    failed = {
        folder: it for folder, it in sorted(records.items()) if it.get("failure", {}).get("kind") in (REFUSAL, FAULT)
    }
    censors = {"": Censor(True)}
    for name, fleet in described["fleets"].items():
        own = {folder: record for folder, record in records.items() if record["identity"]["fleet"] == name}
        censors[name] = Censor(**censor_of(fleet["settings"]["confidential"], own))
        fleet |= _fleet(own, names, censors[name]) | {"settings": censors[name].settings(fleet["settings"])}
    shared = ("collect", "assessment", *(("report", "figures") if "report" in inputs else ()))
    copies = shareable(leaves([inputs.get(name) for name in shared]))
    provenance = {
        "format": PROVENANCE_FORMAT,
        "complete": not any(record["failure"]["fatal"] for record in failed.values()),
        **described,
        "failures": [_failure(folder, record) for folder, record in failed.items()],
        "packages": dict(sorted(item for record in records.values() for item in record["packages"].items())),
        "devices": sorted({record["device"] for record in records.values()}),
        "results": {name: {"sha256": it, "copy_of": path.as_posix()} for name, (path, it) in sorted(copies.items())},
        "jobs": {folder: _job(it, names, censors[it["identity"]["fleet"]]) for folder, it in records.items()},
    }
    write_json(job.output / RESULTS / PROVENANCE, provenance | {"checksum": digest(provenance)})


def _failure(folder: str, record: Record) -> Json:
    job = {key: record["identity"][key] for key in ("fleet", "step")}
    return job | {"kind": record["failure"]["kind"], "log": log_path(Path(folder)).as_posix()}


def _files(record: Record, names: dict[str, str]) -> dict[str, str]:
    return {names[place]: sha256 for place, sha256 in record["files"].values()}


def _fleet(records: dict[str, Record], names: dict[str, str], censor: Censor) -> Json:
    collect = next((folder for folder, it in records.items() if it["identity"]["step"] == "collect"), None)
    if not collect or "failure" in records[collect]:
        return {"job": None, "selected": None, "files": {}}
    first: dict[str, str] = {}
    for folder in records[collect]["read"]:  # The main run's come before the others'.
        first.setdefault(records[folder]["identity"]["step"], folder)
    steps = {step: first[step] for step in ("filter", "prepare", "select", "intervals")}
    runs = read_json(Path(collect, "collected.json"))["runs"]
    beside = {run["about"]["name"]: censor.settings(run["about"] | {"job": run["jobs"]["intervals"]}) for run in runs}
    files = {name: it for job in lineage([steps["intervals"]]).values() for name, it in _files(job, names).items()}
    selected = read_json(Path(steps["select"], SELECTED))
    return {"job": collect, "steps": steps, "runs": beside, "files": files, "selected": selected}


def _job(record: Record, names: dict[str, str], censor: Censor) -> Json:
    is_brief = record["identity"]["step"] not in ("collect", "draw", "figures", "report")
    return {
        **{key: record[key] for key in ("key", "identity", "python", "packages", "device", "outputs")},
        "reads": record["settings"],
        "item": censor.settings(record["item"]) if is_brief else {},
        "files": _files(record, names),
        "after": list(record["read"]),
        "inputs": {f"{folder}/{name}": it for folder, files in record["read"].items() for name, it in files.items()},
    }

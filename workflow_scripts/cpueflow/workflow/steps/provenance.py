"""Writes provenance.json: the item, which describes the run, with what each job recorded."""

from pathlib import Path
from typing import Any

from cpueflow.confidentiality.censor import Censor
from cpueflow.core.files import digest, read_json, write_json
from cpueflow.core.folders import PROVENANCE, PROVENANCE_FORMAT, RESULTS, leaves
from cpueflow.workflow.publishing import shareable
from cpueflow.workflow.records import Record, censor_of, job_folder, lineage
from cpueflow.workflow.steps.job import Job

Json = dict[str, Any]


def run(job: Job) -> None:
    described, inputs = dict(job.item), job.inputs
    names, failures = described.pop("names"), described.pop("failures")
    records = lineage(map(job_folder, leaves(inputs)))
    censors = {"": Censor(True)}
    for name, fleet in described["fleets"].items():
        own = {folder: record for folder, record in records.items() if record["identity"]["fleet"] == name}
        censors[name] = Censor(**censor_of(fleet["settings"]["confidential"], own))
        fleet |= _fleet(own, names, censors[name]) | {"settings": censors[name].settings(fleet["settings"])}
    shared = ("collect", "assessment", *(("report", "figures") if "report" in inputs else ()))
    copies = shareable(leaves([inputs.get(name) for name in shared]))
    provenance = {
        "format": PROVENANCE_FORMAT,
        "complete": not any(failure["fatal"] for failure in failures),
        **described,
        "failures": [{key: failure[key] for key in ("fleet", "step", "kind", "log")} for failure in failures],
        "packages": dict(sorted(item for record in records.values() for item in record["packages"].items())),
        "devices": sorted({record["device"] for record in records.values()}),
        "results": {name: {"sha256": it, "copy_of": path.as_posix()} for name, (path, it) in sorted(copies.items())},
        "jobs": {folder: _job(it, names, censors[it["identity"]["fleet"]]) for folder, it in records.items()},
    }
    write_json(job.output / RESULTS / PROVENANCE, provenance | {"checksum": digest(provenance)})


def _files(record: Record, names: dict[str, str]) -> dict[str, str]:
    return {names[place]: sha256 for place, sha256 in record["files"].values()}


def _fleet(records: dict[str, Record], names: dict[str, str], censor: Censor) -> Json:
    collect = next((folder for folder, it in records.items() if it["identity"]["step"] == "collect"), None)
    if not collect:
        return {"job": None, "selected": None, "files": {}}
    first: dict[str, str] = {}
    for folder in records[collect]["read"]:  # The main run's come before the others'.
        step = records[folder]["identity"]["step"]
        first.setdefault("select" if step == "search" else step, folder)
    steps = {step: first[step] for step in ("filter", "prepare", "select", "intervals")}
    runs = read_json(Path(collect, "collected.json"))["runs"]
    return {
        "job": collect,
        "steps": steps,
        "runs": {
            run["about"]["name"]: censor.settings(run["about"] | {"job": run["jobs"]["intervals"]}) for run in runs
        },
        "files": {
            name: it for job in lineage([steps["intervals"]]).values() for name, it in _files(job, names).items()
        },
        "selected": read_json(Path(steps["select"], "selected.json")),
    }


def _job(record: Record, names: dict[str, str], censor: Censor) -> Json:
    is_brief = record["identity"]["step"] not in ("collect", "figures", "report")
    return {
        **{key: record[key] for key in ("key", "identity", "python", "packages", "device", "outputs")},
        "reads": record["settings"],
        "item": censor.settings(record["item"]) if is_brief else {},
        "files": _files(record, names),
        "after": list(record["read"]),
        "inputs": {f"{folder}/{name}": it for folder, files in record["read"].items() for name, it in files.items()},
    }

"""What the plan knows of a run, in the words of its provenance: no absolute path, and no vessel's name."""

import os
from importlib import metadata
from pathlib import Path
from typing import Any

from cpueflow.config import Project
from cpueflow.files import FORMAT, folder_name
from cpueflow.plan.code import package_digest, versions
from cpueflow.plan.fleet import FleetPlan
from cpueflow.plan.sources import Sources
from cpueflow.plan.task import Task, lineage
from cpueflow.provenance.redaction import ELSEWHERE, redacted

Json = dict[str, Any]


def describe(project: Project, fleets: dict[str, FleetPlan], jobs: list[Task], sources: Sources) -> Json:
    names = shown_names(sources)
    return {
        "cpueflow": {"version": metadata.version("cpueflow"), "code": package_digest(), **versions(["snakemake"])},
        "configuration": names[project.path],
        "settings": project.configuration.model_dump(mode="json", exclude={"fleets"}),
        "inputs": {name: sources.found[path].sha256 for path, name in names.items()},
        "patterns": sorted({inside for base, pattern in sources.patterns if (inside := _inside(base / pattern))}),
        "fleets": {name: _fleet(fleet, names) for name, fleet in fleets.items()},
        "jobs": {str(task.folder): _job(task, names) for task in jobs},
    }


def locations(project: Project, sources: Sources) -> Json:
    """Where the inputs were, for an audit on this machine. It stays in work/."""
    return {
        "format": FORMAT,
        "directory": str(Path.cwd()),
        "overrides": project.overrides,
        "inputs": {name: str(path) for path, name in shown_names(sources).items()},
        "patterns": sorted([str(base), pattern] for base, pattern in sources.patterns),
    }


def shown_names(sources: Sources) -> dict[Path, str]:
    """A file in the working directory goes by its path there, and any other by `elsewhere/` and its name."""
    names: dict[Path, str] = {}
    for path in sorted(sources.found):
        name, number = _inside(path) or f"{ELSEWHERE}{path.name}", 1
        while not _inside(path) and name in names.values():
            number += 1
            name = f"{ELSEWHERE}{number}/{path.name}"
        names[path] = name
    return names


def _inside(path: Path) -> str | None:
    relative = Path(os.path.relpath(path))
    return None if relative.as_posix().startswith(("../", ELSEWHERE)) else relative.as_posix()


def _fleet(fleet: FleetPlan, names: dict[Path, str]) -> Json:
    settings = fleet.project.configuration.fleets[fleet.name]
    tasks = lineage([fleet.collect])
    described: Json = {
        "folder": folder_name(fleet.name),
        "pinned": bool(settings.pin),
        "job": str(fleet.collect.folder),
    }
    if not fleet.failure:
        settings, tasks = fleet.main.settings, lineage([fleet.main.intervals])
        described["steps"] = {step: str(getattr(fleet.main, step).folder) for step in ("filter", "prepare", "select")}
        described["steps"]["intervals"] = str(fleet.main.intervals.folder)
        runs = {name: {**fleet.runs[name].about, "job": str(task.folder)} for name, task in fleet.finished_runs.items()}
        described["runs"] = redacted(runs, settings.confidential)
    described["settings"] = redacted(settings.model_dump(mode="json"), settings.confidential)
    described["files"] = {names[file.path]: file.sha256 for task in tasks for file in task.files.values()}
    return described


def _job(task: Task, names: dict[Path, str]) -> Json:
    brief = task.step not in ("collect", "figures", "report")
    return {
        "identity": task.identity,
        "reads": list(task.reads),
        "item": redacted(task.item, confidential=True) if brief else {},
        "files": {names[file.path]: file.sha256 for file in task.files.values()},
        "after": [str(edge.task.folder) for edge in task.edges],
    }

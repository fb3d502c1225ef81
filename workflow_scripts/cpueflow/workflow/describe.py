"""What the plan knows of a run, in the words of its provenance: no absolute path, and no vessel's name."""

import os
from importlib import metadata
from pathlib import Path
from typing import Any

from cpueflow.confidentiality.censor import Censor, file_alias
from cpueflow.core.files import FORMAT, folder_name
from cpueflow.core.folders import ELSEWHERE
from cpueflow.workflow.code import package_digest, versions
from cpueflow.workflow.fleet import FleetPlan
from cpueflow.workflow.project import Project
from cpueflow.workflow.sources import Sources
from cpueflow.workflow.task import Task, lineage

Json = dict[str, Any]


def describe(project: Project, fleets: dict[str, FleetPlan], jobs: list[Task], sources: Sources) -> Json:
    names = shown_names(sources)
    censors = {name: fleet.censor(task for task in jobs if task.fleet == name) for name, fleet in fleets.items()}
    patterns = [pattern for pattern, confidential in sources.patterns.items() if not confidential]
    return {
        "cpueflow": {"version": metadata.version("cpueflow"), "code": package_digest(), **versions(["snakemake"])},
        "configuration": names[project.path],
        "settings": project.configuration.model_dump(mode="json", exclude={"fleets"}),
        "inputs": {name: sources.found[path].sha256 for path, name in names.items()},
        "patterns": sorted({inside for base, pattern in patterns if (inside := _inside(base / pattern))}),
        "fleets": {name: _fleet(fleet, names, censors[name]) for name, fleet in fleets.items()},
        "jobs": {str(task.folder): _job(task, names, censors.get(task.fleet, Censor(True))) for task in jobs},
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
    """A file in the working directory goes by its path there, and any other by `elsewhere/` and its name.

    A confidential fleet's data files go by `elsewhere/` and their aliases, wherever they are.
    """
    names: dict[Path, str] = {}
    for path, file in sorted(sources.found.items()):
        inside, last = (None, file_alias(file.sha256)) if path in sources.confidential else (_inside(path), path.name)
        name, number = inside or f"{ELSEWHERE}{last}", 1
        while not inside and name in names.values():
            number += 1
            name = f"{ELSEWHERE}{number}/{last}"
        names[path] = name
    return names


def _inside(path: Path) -> str | None:
    relative = Path(os.path.relpath(path))
    return None if relative.as_posix().startswith(("../", ELSEWHERE)) else relative.as_posix()


def _fleet(fleet: FleetPlan, names: dict[Path, str], censor: Censor) -> Json:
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
        described["runs"] = {name: censor.settings(about) for name, about in runs.items()}
    described["settings"] = censor.settings(settings.model_dump(mode="json"))
    described["files"] = {names[file.path]: file.sha256 for task in tasks for file in task.files.values()}
    return described


def _job(task: Task, names: dict[Path, str], censor: Censor) -> Json:
    brief = task.step not in ("collect", "figures", "report")
    return {
        "identity": task.identity,
        "reads": list(task.reads),
        "item": censor.settings(task.item) if brief else {},
        "files": {names[file.path]: file.sha256 for file in task.files.values()},
        "after": [str(edge.task.folder) for edge in task.edges],
    }

"""What is known of a run before its jobs, in the words of its provenance: no absolute path, and no file's own name."""

import os
from importlib import metadata
from pathlib import Path
from typing import Any

from cpueflow.confidentiality.censor import file_alias
from cpueflow.core.files import FORMAT, folder_name
from cpueflow.core.folders import ELSEWHERE
from cpueflow.workflow.code import package_digest, versions
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.sources import Sources

Json = dict[str, Any]


def describe(plan: Plan) -> Json:
    """The provenance step takes the vessels' names out of the fleets' settings, once the rows have told it them."""
    project, sources, names = plan.project, plan.sources, shown_names(plan.sources)
    patterns = [pattern for pattern, confidential in sources.patterns.items() if not confidential]
    fleets = {
        fleet.name: {
            "folder": folder_name(fleet.name),
            "pinned": fleet.main.pinned,
            "settings": fleet.main.settings.model_dump(mode="json"),
        }
        for fleet in plan.fleets.values()
    }
    return {
        "cpueflow": {"version": metadata.version("cpueflow"), "code": package_digest(), **versions(["snakemake"])},
        "configuration": names[project.path],
        "settings": project.configuration.model_dump(mode="json", exclude={"fleets"}),
        "inputs": {name: sources.found[path].sha256 for path, name in names.items()},
        "patterns": sorted({inside for base, pattern in patterns if (inside := _inside(base / pattern))}),
        "fleets": fleets,
        "names": {sources.found[path].shown_path: name for path, name in names.items()},
    }


def locations(plan: Plan) -> Json:
    """Where the inputs were, for an audit on this machine. It stays in work/."""
    return {
        "format": FORMAT,
        "directory": str(Path.cwd()),
        "overrides": plan.project.overrides,
        "inputs": {name: str(path) for path, name in shown_names(plan.sources).items()},
        "patterns": sorted([str(base), pattern] for base, pattern in plan.sources.patterns),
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

"""A configuration's fleets with their runs."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError
from cpueflow.core.files import require_writable, slug
from cpueflow.core.folders import STATE
from cpueflow.workflow.launching import CONFIGURATION
from cpueflow.workflow.project import DEMO, Project, load
from cpueflow.workflow.runs import FleetRuns
from cpueflow.workflow.sources import Sources


class Plan:
    def __init__(self, project: Project) -> None:
        self.project, self.sources = project, Sources()
        self.device, self.seed = project.configuration.device, project.configuration.seed
        self.sources.file(project.path, project.path.name)
        self.fleets = {slug(name): FleetRuns(name, project, self.sources) for name in project.stacks}
        """By their folders under work/."""

    @classmethod
    def read(cls, files: Sequence[str | Path], overrides: dict[str, Any]) -> "Plan":
        """From Snakemake's --configfile and --config."""
        given = list(files) or [os.environ.get(CONFIGURATION) or DEMO]
        if len(given) > 1:
            raise UserError("Give one --configfile, since the paths in it are relative to it.")
        require_writable(STATE)
        return cls(load(Path(given[0]), overrides))

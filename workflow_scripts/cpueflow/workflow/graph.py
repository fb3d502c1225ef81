"""The tasks planned so far. Some of the plan hangs on what earlier tasks find, so it grows as they finish."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cpueflow.core.files import write_json
from cpueflow.core.folders import order_path, read_record
from cpueflow.workflow.resources import FITTING_STEPS
from cpueflow.workflow.sources import Sources
from cpueflow.workflow.task import Task


class Pending(Exception):
    """The plan can go no further here until a task has run."""


@dataclass
class Graph:
    device: str = "auto"
    environment: str | None = None
    sources: Sources = field(default_factory=Sources)
    tasks: dict[Path, Task] = field(default_factory=dict)
    """By folder, each after its inputs."""
    _records: dict[Path, dict[str, Any]] = field(default_factory=dict)

    def placed(self, task: Task) -> Task:
        """The task on this workflow's device and in its environment."""
        return replace(task, device=self.device if task.step in FITTING_STEPS else "cpu", environment=self.environment)

    def add(self, task: Task) -> Task:
        task = self.placed(task)
        if task.folder not in self.tasks:
            self.tasks[task.folder] = task
            write_json(order_path(task.folder), task.order())
        return self.tasks[task.folder]

    def outcome(self, task: Task) -> dict[str, Any]:
        """The record of a finished task. Only ask of a Snakemake checkpoint, or of a task that comes before one."""
        if task.folder not in self._records:
            if not task.record.exists():
                raise Pending
            self._records[task.folder] = read_record(task.folder)
        return self._records[task.folder]

    def succeeded(self, task: Task) -> bool:
        return not self.outcome(task)["failure"]

"""One job of the plan, named by a digest of all that can change its output.

So a job whose folder exists is up to date, and the same job in two runs of a fleet is done once.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpueflow.core.files import FORMAT, digest, slug
from cpueflow.core.folders import ALL_FLEETS, RECORD, WORK, leaves, map_leaves
from cpueflow.workflow.code import code_digest, libraries

if TYPE_CHECKING:
    from cpueflow.config.reading import Source
    from cpueflow.workflow.sources import InputFile

KEY_LENGTH = 16


@dataclass(frozen=True)
class Edge:
    """An input that is more than a plain dependence on a task."""

    task: "Task"
    only: dict[str, str] | None = None
    """The digests of the only files that are read. Then their bytes count, not how they came about."""
    optional: bool = False
    """If the task fails, the job goes on without it."""


def optional(tree: Any) -> Any:
    return map_leaves(tree, lambda task: Edge(task, optional=True))


@dataclass(frozen=True, eq=False)
class Task:
    step: str
    fleet: str = ""
    label: str = ""
    seed: int = 0
    settings: "Source | None" = None
    """All the settings of the run, of which the step may read only `reads`."""
    reads: tuple[str, ...] = ()
    """Dotted keys. One that starts with `-` is taken out of an earlier one."""
    config: dict[str, Any] = field(default_factory=dict)
    item: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    files: dict[str, "InputFile"] = field(default_factory=dict)
    device: str = "cpu"
    environment: str | None = None
    """The digest of the conda environment, if the job runs in one."""
    refusal: str | None = None
    """Why the job cannot start, where the plan already knows."""
    size: dict[str, int] = field(default_factory=dict)
    """What its memory and time are estimated from."""

    @cached_property
    def edges(self) -> list[Edge]:
        return [_edge(leaf) for leaf in leaves(self.inputs)]

    @cached_property
    def visible(self) -> dict[str, Any]:
        return pick(self.settings.model_dump(mode="json"), self.reads) if self.settings else {}

    @cached_property
    def identity(self) -> dict[str, Any]:
        given = [self.visible, self.config, self.item, self.refusal]
        return {
            "step": self.step,
            "fleet": self.fleet,
            "seed": self.seed,
            "settings": digest(given),
            "files": [file.sha256 for file in self.files.values()],
            "inputs": digest(map_leaves(self.inputs, lambda leaf: _edge(leaf).only or _edge(leaf).task.key)),
            "code": code_digest(self.step),
            "libraries": libraries(self.step),
            "environment": self.environment,
            "device": self.device,
        }

    @cached_property
    def key(self) -> str:
        return key_of(self.identity)

    @cached_property
    def folder(self) -> Path:
        name = f"{slug(self.label)}-{self.key}" if self.label else self.key
        return WORK / (slug(self.fleet) if self.fleet else ALL_FLEETS) / self.step / name

    @property
    def record(self) -> Path:
        return self.folder / RECORD

    def order(self) -> dict[str, Any]:
        """All that the runner needs, so that a job on a cluster reads no configuration."""
        return {
            "format": FORMAT,
            "folder": str(self.folder),
            "identity": self.identity,
            "settings": self.settings and self.settings.model_dump(mode="json", exclude_unset=True),
            "visible": self.visible,
            "config": self.config,
            "item": self.item,
            "inputs": map_leaves(self.inputs, lambda leaf: str(_edge(leaf).task.folder)),
            "edges": [{"folder": str(e.task.folder), "only": e.only, "optional": e.optional} for e in self.edges],
            "files": {name: str(file.path) for name, file in self.files.items()},
            "refusal": self.refusal,
            "size": self.size,
        }


def key_of(identity: dict[str, Any]) -> str:
    return digest(identity)[:KEY_LENGTH]


def lineage(tasks: Iterable[Task]) -> list[Task]:
    """The tasks and all that they depend on, each once and after its inputs."""
    seen: set[Path] = set()

    def visit(task: Task) -> Iterator[Task]:
        if task.folder not in seen:
            seen.add(task.folder)
            for edge in task.edges:
                yield from visit(edge.task)
            yield task

    return [found for task in tasks for found in visit(task)]


def pick(settings: dict[str, Any], reads: Iterable[str]) -> dict[str, Any]:
    """The part of the settings that the dotted keys name."""
    picked = {}
    for name in dict.fromkeys(key.partition(".")[0] for key in reads if not key.startswith("-")):
        value = settings[name]
        inner = [key.removeprefix(f"{name}.") for key in reads if key.startswith(f"{name}.")]
        dropped = [f"-{key.removeprefix(f'-{name}.')}" for key in reads if key.startswith(f"-{name}.")]
        if isinstance(value, dict) and (inner or dropped):
            whole = [key for key in value if f"-{key}" not in dropped]
            value = pick(value, [*(whole if name in reads else inner), *dropped])
        picked[name] = value
    return picked


def _edge(leaf: Task | Edge) -> Edge:
    return leaf if isinstance(leaf, Edge) else Edge(leaf)

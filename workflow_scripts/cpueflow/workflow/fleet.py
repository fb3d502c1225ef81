"""All of one fleet's tasks: its main run, the runs beside it, and what gathers them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

from cpueflow.confidentiality.censor import Censor
from cpueflow.config.modelling import Model
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError
from cpueflow.core.files import RECIPES, digest, folder_name
from cpueflow.core.folders import PIN, RESULTS, read_stored
from cpueflow.selection import formulas
from cpueflow.workflow.graph import Graph, Pending
from cpueflow.workflow.project import Project, Stack
from cpueflow.workflow.run import Run, Stopped
from cpueflow.workflow.task import Task, lineage, optional
from cpueflow.workflow.variations import Variation, idle_sweeps, variations

Json = dict[str, Any]
AS_PINNED = {"model": Model().model_dump(mode="json")}
"""A pin's model is final, even if it is older than a key that rewrites its formulas or adds terms."""


@dataclass
class FleetPlan:
    graph: Graph
    project: Project
    name: str
    runs: dict[str, Run] = field(default_factory=dict)
    """The runs beside the main one, by name."""
    renamed: dict[str, str] = field(default_factory=dict)
    """For a run that was named after a vessel, the name that it was given."""

    @property
    def confidential(self) -> bool:
        return self.project.configuration.fleets[self.name].confidential

    def censor(self, ends: Iterable[Task]) -> Censor:
        """For what is shared of these tasks and of all that led to them."""
        tasks = [task for task in lineage(ends) if task.step in ("ingest", "filter", "prepare")]
        files = {name: file.sha256 for task in tasks for name, file in task.files.items()}
        return Censor(self.confidential, files, [str(task.folder) for task in tasks])

    @property
    def stack(self) -> Stack:
        return self.project.stacks[self.name]

    def _run(self, stack: Stack, unpinned: Stack, about: Json, seed: int | None = None) -> Run:
        seed = self.project.configuration.seed if seed is None else seed
        if not (recipe := stack.recipe_file()).is_relative_to(RECIPES):
            self.graph.sources.file(recipe, recipe.name)
        full = unpinned.resolve()
        needs = formulas.columns_used(full)
        settings = full if stack == unpinned else stack.resolve()
        # Every run is shared with the main one, whatever its overrides or last year's configuration say.
        if settings.confidential != self.confidential:
            settings = settings.model_copy(update={"confidential": self.confidential})
        return Run(self.graph, self.name, seed, settings, stack.base, needs, about)

    @cached_property
    def pin(self) -> Json | None:
        """What was selected last time, if the fleet is pinned to it."""
        given = self.project.configuration.fleets[self.name].pin
        if not given:
            return None
        place = RESULTS if given is True else self.stack.base / Path(given).expanduser()
        path = place if place.is_file() else place / folder_name(self.name) / PIN
        if not path.is_file():
            raise UserError(f"The fleet is pinned, but there is no {path}. Run it once with `pin: false`.")
        pin = read_stored(path)
        if not {"model", "clusters", "runs"} <= pin.keys():
            raise UserError(f"{path} is not a pin. Name an earlier results folder, or a fleet's {PIN} in one.")
        return pin

    @cached_property
    def main(self) -> Run:
        stack = self.stack.over(AS_PINNED, self.pin["model"], self.pin["clusters"]) if self.pin else self.stack
        return self._run(stack, self.stack, {})

    def beside(self, variation: Variation) -> Run:
        about = {"name": variation.name, "kind": variation.kind, "overrides": variation.overrides, **variation.details}
        about["keep_model"] = variation.keep_model
        if variation.name not in self.runs:
            stack = variation.stack or self.stack
            pinned, unpinned = stack.over(*self._layers(variation)), stack.over(variation.overrides)
            self.runs[variation.name] = self._run(pinned, unpinned, about, variation.seed)
        elif self.runs[variation.name].about != about:
            raise UserError(f"Two runs of the fleet are named {variation.name!r}. Rename the sensitivity run.")
        return self.runs[variation.name]

    def _layers(self, variation: Variation) -> list[Json]:
        """A run's overrides, with whatever it keeps of an earlier selection."""
        overrides = variation.overrides
        pinned = self.pin["runs"] if self.pin else {}
        own = pinned.get(variation.name) or pinned.get(self.renamed.get(variation.name))
        if own and own["overrides"] == digest(overrides):
            return [overrides, AS_PINNED, own["model"], own["clusters"]]
        if self.pin and variation.kind != "bridge" and "variant" not in overrides:
            return [AS_PINNED, self.pin["model"], {} if "clusters" in overrides else self.pin["clusters"], overrides]
        return [self.main.selected_model(), overrides] if variation.keep_model else [overrides]

    @cached_property
    def collect(self) -> Task:
        try:
            return self._collect()
        except Stopped as stopped:
            return stopped.task
        except UserError as error:
            return self.graph.add(Task("collect", self.name, refusal=str(error)))

    def _collect(self) -> Task:
        main = self.main
        core = {"filter": main.filter, "prepare": main.prepare, "select": main.select, "intervals": main.intervals}
        lineages = {"": lineage([main.intervals, *main.extras.values()])}
        ends = self._ends()
        lineages |= {name: lineage([end, *self._extras(name, end)]) for name, end in ends.items()}
        runs = {
            name: {"intervals": end, "select": self.runs[name].select, "prepare": self.runs[name].prepare}
            for name, end in ends.items()
            if end.step == "intervals"
        }
        jobs = lineage(task for tasks in lineages.values() for task in tasks)
        inputs = {**core, "simulate": main.simulate, "runs": optional(runs), "jobs": optional(jobs)}
        if mixture := main.extras.get("mixture"):
            inputs["mixture"] = optional(mixture)
        item = {
            "runs": [self.runs[name].about for name in ends],
            "lineages": {name: [str(task.folder) for task in tasks] for name, tasks in lineages.items()},
            "pin": self.pin,
            "notes": idle_sweeps(main),
            "renamed": self.renamed,
            "censor": asdict(self.censor(jobs)),
            "unheeded": self.stack.unheeded(),
        }
        return main.task("collect", inputs=inputs, item=item)

    def _extras(self, name: str, end: Task) -> list[Task]:
        return list(self.runs[name].extras.values()) if end.step == "intervals" else []

    def _ends(self) -> dict[str, Task]:
        """The last task of each run. Runs that can be planned are, even while others must wait."""
        ends, waiting = {}, False
        # A bridge whose first run has failed ends there.
        with suppress(Stopped):
            for variation in map(self._with_public_name, variations(self.main, self.stack, self.beside)):
                try:
                    ends[variation.name] = self.beside(variation).intervals
                except Pending:
                    waiting = True
                except Stopped as stopped:
                    if variation.name in self.runs:
                        ends[variation.name] = stopped.task
        if waiting:
            raise Pending
        return ends

    @cached_property
    def _censor_of_names(self) -> Censor:
        return self.censor([self.main.filter])

    def _with_public_name(self, variation: Variation) -> Variation:
        """A run is often named for the vessel that it leaves out."""
        given = variation.name
        if variation.kind != "sensitivity" or (name := self._censor_of_names.text(given)) == given:
            return variation
        numbered = (f"{name} {number}" for number in count(1))
        name = next(it for it in numbered if self.renamed.setdefault(it, given) == given)
        return replace(variation, name=name)

    @property
    def failure(self) -> Json | None:
        """Why the fleet has no index, once that is known."""
        return self.graph.outcome(self.collect)["failure"]

    @cached_property
    def finished_runs(self) -> dict[str, Task]:
        """The last task of each run beside the main one that has an index."""
        ends = {name: edges["intervals"].task for name, edges in self.collect.inputs.get("runs", {}).items()}
        return {name: task for name, task in ends.items() if self.graph.succeeded(task)}

    @cached_property
    def figures(self) -> Task | None:
        if self.failure:
            return None
        main, runs = self.main, self.finished_runs
        steps = ("filter", "prepare", "domain", "select", "index", "intervals")
        inputs: Json = {
            "collect": self.collect,
            **{step: getattr(main, step) for step in steps},
            **{step: task for step, task in main.extras.items() if self.graph.succeeded(task)},
            "runs": runs,
        }
        for name, run in ((name, self.runs[name]) for name in runs if self.runs[name].about["kind"] == "period"):
            for step, task in {"prepare": run.prepare, "select": run.select, **run.extras}.items():
                if self.graph.succeeded(task):
                    inputs.setdefault(f"period_{step}", {})[name] = task
        read = [task.files for task in lineage([main.intervals])]
        files = {name: file.sha256 for files in read for name, file in files.items()}
        item = {key: self.collect.item[key] for key in ("runs", "censor")} | {"files": files, "pinned": bool(self.pin)}
        names = [main.settings.earlier_indices]
        size = {"rows": main.size["rows"]}
        return main.with_files("figures", *Fleet.model_fields, names=names, inputs=inputs, item=item, size=size)

"""The input and parameter functions of the rules. rules/common.smk says how they are used."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from cpueflow.config.narrowing import pick
from cpueflow.core.errors import UserError, exit_on_mistakes, suggest
from cpueflow.core.files import digest, folder_name, slug
from cpueflow.core.folders import MAIN, MEMORY, RECORD, RESULTS, STATE, WORK, assessment_folder
from cpueflow.specify.blind_spots import limits_of
from cpueflow.workflow import failures
from cpueflow.workflow.code import code_digest, libraries
from cpueflow.workflow.description import describe
from cpueflow.workflow.jobs import Item, with_files
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.resources import FITTING_STEPS
from cpueflow.workflow.runs import FleetRuns, Run
from cpueflow.workflow.variations import idle_settings

Wildcards = Mapping[str, str]
Paths = Callable[[Wildcards], str | list[str]]
_WILDCARDS = ("file", "family", "structure", "folds", "replicates", "bins", "part")
_NEVER_SHARED = ("collect", "draw", "figures")
_COLLECTED_STEPS = ("prepare", "select", "intervals", "diagnostics")


@dataclass(frozen=True)
class _StepOfRule:
    settings: Sequence[str]
    """Dotted keys. One that starts with `-` is taken out of an earlier one."""
    each: Callable[[Run], list[Item]]
    given: Callable[[Run], Item]


def _of_wildcards(function: Callable[[Wildcards], Any]) -> Callable[[Wildcards], Any]:
    """Snakemake would wrap a user's mistake in a traceback."""

    def guarded(wildcards: Wildcards) -> Any:
        with exit_on_mistakes():
            return function(dict(wildcards.items()))

    return guarded


def _input(method: Callable[..., str | list[str]]) -> Callable[..., Paths]:
    """A rule gives the method its last arguments, and Snakemake the wildcards of each job."""
    return lambda self, *given: _of_wildcards(lambda wildcards: method(self, wildcards, *given))


class Wiring:
    def __init__(self, plan: Plan, python: str, ancient: Callable[[str], str]) -> None:
        """`ancient` is Snakemake's mark for an input whose date means nothing."""
        self.plan, self._python, self._ancient = plan, python, ancient
        self._steps: dict[str, _StepOfRule] = {}
        self._items = cache(lambda step, run: self._steps[step].each(run))
        self._history = cache(self._digest_up_to)
        self._remembers, self._failed = MEMORY.exists(), failures.marks()

    # What a job is given

    def step(
        self,
        name: str,
        settings: Sequence[str],
        each: Callable[[Run], list[Item]] = lambda _: [{}],
        when: Callable[[Run], object] = lambda _: True,
        given: Callable[[Run], Item] = lambda _: {},
    ) -> dict[str, Any]:
        """A rule's parameters. Two runs share a job only if their `settings` and what it is `given` are the same."""
        self._steps[name] = _StepOfRule(settings, lambda run: each(run) if when(run) else [], given)

        def job(wildcards: Wildcards) -> str:
            run = self._run(wildcards)
            item = self._item(name, wildcards) | given(run)
            own = {"fleet": run.fleet, "seed": run.seed, "wildcards": wildcards}
            return self._order(name, item, **own, settings=pick(run.settings.model_dump(mode="json"), settings))

        return self._params(name, job)

    @property
    def steps(self) -> list[str]:
        """Those of a fleet, in the order of the method."""
        return list(self._steps)

    def step_for_all(self, name: str, item: Callable[[], Item]) -> dict[str, Any]:
        order = {"fleet": "", "seed": self.plan.seed, "wildcards": {}, "settings": {}}
        return self._params(name, lambda _: self._order(name, item(), **order))

    def _params(self, step: str, job: Callable[[Wildcards], str]) -> dict[str, Any]:
        last_failed = _of_wildcards(lambda wildcards: self._failed.get(failures.label(step, wildcards), ""))
        return {"python": self._python, "job": _of_wildcards(job), "inputs": _named_inputs, "last_failed": last_failed}

    def _order(self, step: str, item: Item, **rest: Any) -> str:
        files = {name: [file.shown_path, file.sha256] for name, file in item.get("files", {}).items()}
        software = {"code": code_digest(step), "libraries": libraries(step)}
        device = self.plan.device if step in FITTING_STEPS else "cpu"
        item = {key: value for key, value in item.items() if key != "files"}
        return json.dumps({"step": step, **rest, "item": item, "files": files, **software, "device": device})

    @_input
    def users_files(self, wildcards: Wildcards, step: str) -> list[str]:
        """The job's parameters hold their digests, so their dates do not count."""
        files = self._item(step, wildcards).get("files", {}).values()
        # Snakemake would take a name in braces for a wildcard. The job finds such a file all the same.
        return [self._ancient(file.shown_path) for file in files if "{" not in file.shown_path]

    def memory(self, wildcards: Wildcards) -> list[str]:
        """An input that makes a fleet's first jobs run if work/ or Snakemake's records were lost, as in a copy.

        Snakemake would take the results to be up to date. The folder of its logs is always newer than they are.
        """
        logs, filtered = STATE.parent / "log", WORK / wildcards["fleet"] / MAIN / "filter" / RECORD
        is_known = self._remembers and filtered.exists()
        return [self._ancient(str(logs)) if is_known else str(logs)] if logs.exists() else []

    # Where its inputs are

    @_input
    def made_by(self, wildcards: Wildcards, output: str) -> str | list[str]:
        found = self._paths(self._run(wildcards), output, wildcards)
        is_one = all(f"{{{name}}}" not in output or name in wildcards for name in _WILDCARDS)
        return found[0] if found and is_one else found

    @_input
    def of_main_run(self, wildcards: Wildcards, output: str) -> str | list[str]:
        """For a run that starts from the main run's fits: a sensitivity run, or any that keeps the main run's model."""
        run = self._run(wildcards)
        is_near = run.model_changes is not None or run.about.get("kind") == "sensitivity"
        found = self._paths(self._fleet(wildcards).main, output, wildcards) if is_near else []
        return found[0] if found else []

    @_input
    def in_other_runs(self, wildcards: Wildcards, *outputs: str) -> list[str]:
        return [path for run in self._fleet(wildcards).beside for it in outputs for path in self._paths(run, it)]

    def in_each_fleet(self, output: str) -> Paths:
        return _of_wildcards(lambda _: [self._paths(fleet.main, output)[0] for fleet in self.plan.fleets.values()])

    @_input
    def of_folder(self, wildcards: Wildcards, output: str) -> str:
        """For a rule that writes to a fleet's folder under results/."""
        fleets = {folder_name(fleet.name): own for own, fleet in self.plan.fleets.items()}
        if (folder := wildcards["folder"]) not in fleets:
            raise UserError(f"{RESULTS / folder} is no fleet's folder. {suggest(folder, fleets)}")
        return str(output).format(fleet=fleets[folder], run=MAIN)

    def each_index(self, wildcards: Wildcards) -> list[str]:
        return [f"{RESULTS}/{folder_name(fleet.name)}/index.csv" for fleet in self.plan.fleets.values()]

    @_input
    def years_of(self, wildcards: Wildcards, step: str) -> str | list[str]:
        """The sets of another run, where a peel or a step of the bridge takes its years from them."""
        if not (window := self._run(wildcards).window):
            return []
        folder = self._folders(self._fleet(wildcards).all[window.run], step)[0]
        return f"{folder}/{'sets' if window.peel else 'before'}.parquet"

    def _fleet(self, wildcards: Wildcards) -> FleetRuns:
        if (name := wildcards["fleet"]) not in self.plan.fleets:
            raise UserError(f"{WORK / name} is no fleet's folder. {suggest(name, self.plan.fleets)}")
        return self.plan.fleets[name]

    def _run(self, wildcards: Wildcards) -> Run:
        if (name := wildcards["run"]) not in (runs := self._fleet(wildcards).all):
            raise UserError(f"{WORK / wildcards['fleet'] / name} is no run's folder. {suggest(name, runs)}")
        return runs[name]

    def _matching(self, step: str, run: Run, wildcards: Wildcards) -> list[Item]:
        return [it for it in self._items(step, run) if all(it.get(key, at) == at for key, at in wildcards.items())]

    def _item(self, step: str, wildcards: Wildcards) -> Item:
        if "replicates" in wildcards:  # The list of batches depends on the folders on disk, which change in a run.
            return {"replicates": wildcards["replicates"]}
        if not (items := self._matching(step, self._run(wildcards), wildcards)):
            raise UserError(f"The settings call for no job {step} in {' '.join(wildcards.values())}. Check the target.")
        return items[0]

    def _paths(self, run: Run, output: str, wildcards: Wildcards | None = None) -> list[str]:
        step = str(output).split("/")[3]
        return [
            str(output).format_map(item | {"fleet": slug(run.fleet), "run": self._owner(step, run, item)})
            for item in self._matching(step, run, wildcards or {})
        ]

    def _folders(self, run: Run, step: str) -> list[str]:
        return self._paths(run, f"{WORK}/{{fleet}}/{{run}}/{step}")

    def _owner(self, step: str, run: Run, item: Item) -> str:
        """The first of the fleet's runs that has this very job."""
        if step in _NEVER_SHARED:
            return run.folder
        runs, history = self.plan.fleets[slug(run.fleet)].all.values(), self._history(step, run)
        return next(it.folder for it in runs if self._history(step, it) == history and item in self._items(step, it))

    def _digest_up_to(self, step: str, run: Run) -> str:
        """A digest of the settings and files that a step depends on: its own, and those of every earlier rule."""
        names, settings = list(self._steps), run.settings.model_dump(mode="json")
        steps = [self._steps[name] for name in names[: names.index(step) + 1]]
        told = [(pick(settings, each.settings), each.given(run)) for each in steps]
        earlier = (item for name in names[: names.index(step)] for item in self._items(name, run))
        files = [(str(item.get("files")), item.get("refusal")) for item in earlier if {"files", "refusal"} & set(item)]
        return digest([run.seed, told, files])

    # What the jobs that gather are told

    def runs_to_collect(self, main: Run) -> list[Item]:
        fleet = self.plan.fleets[slug(main.fleet)]
        runs = [
            {"about": run.about, "jobs": {step: it for step in _COLLECTED_STEPS for it in self._folders(run, step)}}
            for run in fleet.beside
        ]
        said: Item = {"notes": idle_settings(main.settings), "unheeded": fleet.stack.unheeded()}
        said |= {"limits": limits_of(main.settings), "awaits_variant": main.settings.awaits_variant}
        pin = None if main.refusal else fleet.pin
        return [{"runs": runs, "pin": pin, **said}]

    def chapter(self, main: Run) -> list[Item]:
        beside = self.plan.fleets[slug(main.fleet)].beside
        tables = {run.about["name"]: folder for run in beside for folder in self._folders(run, "tables")}
        (item,) = with_files(main, main.settings.earlier_indices)
        return [item | {"pinned": main.pinned, "tables_of_periods": tables}]

    def parts_of_chapter(self, main: Run) -> list[Item]:
        parts = ["data", "model", "influence", "checks", *(["periods"] if main.settings.periods else [])]
        return [item | {"part": part} for item in self.chapter(main) for part in parts]

    @property
    def stocks(self) -> dict[str, list[str]]:
        return self.plan.project.configuration.stocks

    def in_each_stock(self, name: str) -> list[str]:
        return [(assessment_folder(stock) / name).as_posix() for stock in self.stocks]

    def paper(self) -> Item:
        title_page = self.plan.project.configuration.report.model_dump(mode="json")
        return {"report": title_page, "fleets": list(self.plan.project.stacks), "stocks": self.stocks}

    def exports(self) -> Item:
        told: Any = {"assessment": True, "periods": True, "index": {"step", "by", "year_start"}}
        fleets = {name: it.model_dump(include=told) for name, it in self.plan.project.configuration.fleets.items()}
        return {"fleets": fleets, "stocks": self.stocks}

    def description(self) -> Item:
        for fleet in self.plan.fleets.values():  # Finding a run's jobs also finds its files.
            for run in fleet.all.values():
                for step in ("ingest", "filter", "prepare", "domain", "sizes", "figures"):
                    self._items(step, run)
        return describe(self.plan)


def _named_inputs(wildcards: Wildcards, input: Mapping[str, Any]) -> str:
    named = {name: paths for name, paths in input.items() if paths and name not in ("files", "memory")}
    return json.dumps({name: it if isinstance(it, str) else list(it) for name, it in named.items()})

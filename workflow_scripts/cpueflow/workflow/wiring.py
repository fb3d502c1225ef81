"""The input and parameter functions of the rules. rules/common.smk says how they are used."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from typing import Any

from cpueflow.config.narrowing import pick
from cpueflow.core.errors import UserError, exit_on_mistakes, suggest
from cpueflow.core.files import digest, folder_name, slug
from cpueflow.core.folders import MAIN, MEMORY, PROVENANCE, RECORD, RESULTS, STATE, WORK
from cpueflow.workflow import jobs
from cpueflow.workflow.code import code_digest, libraries
from cpueflow.workflow.description import describe, is_fatal
from cpueflow.workflow.jobs import Item
from cpueflow.workflow.obeying import limits_of
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.records import DISPENSABLE
from cpueflow.workflow.resources import FITTING_STEPS
from cpueflow.workflow.runs import FleetRuns, Run
from cpueflow.workflow.variations import idle_settings

Wildcards = Mapping[str, str]
Paths = Callable[[Wildcards], str | list[str]]
_WILDCARDS = ("file", "family", "structure", "folds", "replicates")
_OF_REPORT = ("collect", "figures")
_SHOWN_STEPS = ("prepare", "select", "search", "refit", "intervals", "tables", "diagnostics")


@dataclass(frozen=True)
class _Step:
    settings: Sequence[str]
    """Dotted keys. One that starts with `-` is taken out of an earlier one."""
    each: Callable[[Run], list[Item]]
    given: Callable[[Run], Item]


def _step_of(pattern: str) -> str:
    return str(pattern).split("/")[3]


def _of_wildcards(function: Callable[[Wildcards], Any]) -> Callable[[Wildcards], Any]:
    """Snakemake would wrap a user's mistake in a traceback."""

    @wraps(function)
    def guarded(wildcards: Wildcards) -> Any:
        with exit_on_mistakes():
            return function(dict(wildcards.items()))

    return guarded


class Wiring:
    def __init__(self, plan: Plan, python: str, ancient: Callable[[str], str]) -> None:
        """`ancient` is Snakemake's mark for an input whose date means nothing."""
        self.plan, self._python, self._ancient = plan, python, ancient
        self._steps: dict[str, _Step] = {}
        self._items = cache(lambda step, run: self._steps[step].each(run))
        self._history = cache(self._digest_up_to)
        self._remembers = MEMORY.exists()

    # What a job is given

    def step(
        self,
        name: str,
        settings: Sequence[str],
        each: Callable[[Run], list[Item]] = jobs.always,
        given: Callable[[Run], Item] = lambda _: {},
    ) -> dict[str, Any]:
        """A rule's parameters. What is `given` to its jobs sets a run apart, as its settings do."""
        self._steps[name] = _Step(settings, each, given)

        def job(wildcards: Wildcards) -> str:
            run = self._run(wildcards)
            item = self._item(name, wildcards) | given(run)
            own = {"fleet": run.fleet, "seed": run.seed, "wildcards": wildcards}
            return self._order(name, item, **own, settings=pick(run.settings.model_dump(mode="json"), settings))

        return self._params(job)

    def step_for_all(self, name: str, item: Callable[[], Item]) -> dict[str, Any]:
        order = {"fleet": "", "seed": self.plan.seed, "wildcards": {}, "settings": {}}
        return self._params(lambda _: self._order(name, item(), **order))

    def _params(self, job: Callable[[Wildcards], str]) -> dict[str, Any]:
        return {"python": self._python, "job": _of_wildcards(job), "inputs": _named_inputs}

    def _order(self, step: str, item: Item, **rest: Any) -> str:
        files = {name: [file.shown_path, file.sha256] for name, file in item.get("files", {}).items()}
        software = {"code": code_digest(step), "libraries": libraries(step)}
        device = self.plan.device if step in FITTING_STEPS else "cpu"
        item = {key: value for key, value in item.items() if key != "files"}
        return json.dumps({"step": step, **rest, "item": item, "files": files, **software, "device": device})

    def users_files(self, step: str) -> Paths:
        """The job's parameters hold their digests, so their dates do not count."""

        def paths(wildcards: Wildcards) -> list[str]:
            files = self._item(step, wildcards).get("files", {}).values()
            # Snakemake would take a name in braces for a wildcard. The job finds such a file all the same.
            return [self._ancient(file.shown_path) for file in files if "{" not in file.shown_path]

        return _of_wildcards(paths)

    def memory(self, wildcards: Wildcards) -> list[str]:
        """Snakemake sees no change in a job whose records or files are lost, as in a copy, if the results are there.

        The folder of its logs is then an input that is newer than they are. Otherwise its date does not count.
        """
        logs, filtered = STATE.parent / "log", WORK / wildcards["fleet"] / MAIN / "filter" / RECORD
        is_known = self._remembers and filtered.exists()
        return [self._ancient(str(logs)) if is_known else str(logs)] if logs.exists() else []

    # Where its inputs are

    def made_by(self, *outputs: str) -> Paths:
        def paths(wildcards: Wildcards) -> str | list[str]:
            found = self._paths(self._run(wildcards), outputs, wildcards)
            is_one = all(f"{{{name}}}" not in outputs[0] or name in wildcards for name in _WILDCARDS)
            return found[0] if found and is_one else found

        return _of_wildcards(paths)

    def in_main_run(self, *outputs: str) -> Paths:
        return _of_wildcards(lambda at: self._paths(self._fleet(at).main, outputs)[0])

    def in_other_runs(self, *outputs: str) -> Paths:
        return _of_wildcards(lambda at: [path for run in self._others(at) for path in self._paths(run, outputs)])

    def in_each_fleet(self, output: str) -> Paths:
        return _of_wildcards(lambda _: [path for it in self._finished() for path in self._paths(it.main, [output])])

    def of_folder(self, output: str) -> Paths:
        """For a rule that writes to a fleet's folder under results/."""

        def path(wildcards: Wildcards) -> str:
            fleets = {folder_name(fleet.name): own for own, fleet in self.plan.fleets.items()}
            if (folder := wildcards["folder"]) not in fleets:
                raise UserError(f"{RESULTS / folder} is no fleet's folder. {suggest(folder, fleets)}")
            return str(output).format(fleet=fleets[folder], run=MAIN)

        return _of_wildcards(path)

    def years_of(self, step: str) -> Paths:
        """The sets of another run, where a peel or a step of the bridge takes its years from them."""

        def path(wildcards: Wildcards) -> str | list[str]:
            if not (window := self._run(wildcards).window):
                return []
            folder = self._folders(self._fleet(wildcards).all[window.run], step)[0]
            return f"{folder}/{'sets' if window.peel else 'before'}.parquet"

        return _of_wildcards(path)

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
        if "replicates" in wildcards:  # The batches hang on those on disk, which a cluster's nodes may see in flux.
            return {"replicates": wildcards["replicates"]}
        if not (items := self._matching(step, self._run(wildcards), wildcards)):
            raise UserError(f"The settings call for no job {step} in {' '.join(wildcards.values())}. Check the target.")
        return items[0]

    def _paths(self, run: Run, outputs: Sequence[str], wildcards: Wildcards | None = None) -> list[str]:
        paths = []
        for output, step in zip(outputs, map(_step_of, outputs), strict=True):
            for item in self._matching(step, run, wildcards or {}):
                if not self._is_dispensed_with(step, run, owner := self._owner(step, run, item)):
                    paths.append(str(output).format_map(item | {"fleet": slug(run.fleet), "run": owner}))
        return paths

    def _folders(self, run: Run, step: str) -> list[str]:
        return self._paths(run, [f"{WORK}/{{fleet}}/{{run}}/{step}"])

    def _owner(self, step: str, run: Run, item: Item) -> str:
        """The first of the fleet's runs that has this very job."""
        if step in _OF_REPORT:
            return run.folder
        runs, history = self.plan.fleets[slug(run.fleet)].all.values(), self._history(step, run)
        return next(it.folder for it in runs if self._history(step, it) == history and item in self._items(step, it))

    def _digest_up_to(self, step: str, run: Run) -> str:
        """Of all that this rule and those above it are told or read. They stand in the order of the method."""
        names, settings = list(self._steps), run.settings.model_dump(mode="json")
        steps = [self._steps[name] for name in names[: names.index(step) + 1]]
        kept = run.model_changes if names.index(step) >= names.index("refit") else None
        told = [(pick(settings, each.settings), each.given(run)) for each in steps]
        earlier = (item for name in names[: names.index(step)] for item in self._items(name, run))
        files = [(str(item.get("files")), item.get("refusal")) for item in earlier if {"files", "refusal"} & set(item)]
        return digest([run.seed, kept, told, files])

    # What is done without, once it has failed

    def _is_dispensed_with(self, step: str, run: Run, owner: str) -> bool:
        own = {"fleet": slug(run.fleet), "run": owner}
        return step in DISPENSABLE and any(it["step"] == step and it["wildcards"] == own for it in self.plan.failures)

    def _failures(self, run: Run) -> Iterator[Item]:
        """Those of the run's own jobs and of the jobs that it shares, as far as its index and its diagnostics."""
        for failure in self.plan.failures:
            step, wildcards = failure["step"], failure["wildcards"]
            if failure["fleet"] == run.fleet and step not in _OF_REPORT:
                items = self._matching(step, run, wildcards)
                if items and self._owner(step, run, items[0]) == wildcards["run"]:
                    yield failure

    def _has_index(self, run: Run) -> bool:
        source = run.window and self.plan.fleets[slug(run.fleet)].all[run.window.run]
        return all(it["step"] in DISPENSABLE for it in self._failures(run)) and (not source or self._has_index(source))

    def _others(self, wildcards: Wildcards) -> list[Run]:
        return [run for run in self._fleet(wildcards).beside if self._has_index(run)]

    def _finished(self) -> list[FleetRuns]:
        uncollected = [failure["fleet"] for failure in self.plan.failures if failure["step"] == "collect"]
        return [it for it in self.plan.fleets.values() if self._has_index(it.main) and it.name not in uncollected]

    def _with_chapter(self) -> list[FleetRuns]:
        return [fleet for fleet in self._finished() if self._folders(fleet.main, "figures")]

    def _is_made(self, step: str) -> bool:
        fleets = self._with_chapter() if step == "report" else self._finished()
        return bool(fleets) and all(failure["step"] != step for failure in self.plan.failures)

    def unless_failed(self, output: str) -> Paths:
        return lambda _: str(output) if self._is_made(Path(output).name) else []

    def before_failures(self, wildcards: Wildcards) -> list[str]:
        return [path for failure in self.plan.failures for path in failure["inputs"]]

    def other_results(self, wildcards: Wildcards) -> list[str]:
        tables = [f"{folder_name(fleet.name)}/index.csv" for fleet in self._finished()]
        for_all = {"assessment": "assessment/ss3_indices.txt", "report": "report.html"}
        return [f"{RESULTS}/{name}" for name in (*tables, *(it for step, it in for_all.items() if self._is_made(step)))]

    def results(self, wildcards: Wildcards) -> list[str]:
        return [*self.other_results(wildcards), f"{RESULTS}/{PROVENANCE}"]

    # What the jobs that gather are told

    def runs_to_collect(self, main: Run) -> list[Item]:
        fleet = self.plan.fleets[slug(main.fleet)]
        if main is not fleet.main:
            return []

        def described(run: Run) -> Item:
            failed = list(map(_in_brief, self._failures(run)))
            steps = _SHOWN_STEPS if self._has_index(run) else ()
            folders = {step: found[0] for step in steps for found in [self._folders(run, step)] if found}
            by_role = {"select" if step in ("search", "refit") else step: it for step, it in folders.items()}
            return {"about": run.about, "jobs": by_role, "failed": failed}

        said: Item = {"notes": idle_settings(main.settings), "unheeded": fleet.stack.unheeded()}
        said |= {"limits": limits_of(main.settings), "awaits_variant": main.settings.awaits_variant}
        failed = list(map(_in_brief, self._failures(main)))
        pin = None if main.refusal else fleet.pin
        return [{"runs": list(map(described, fleet.beside)), "failed": failed, "pin": pin, **said}]

    def paper(self) -> Item:
        chapters = [fleet.name for fleet in self._with_chapter()]
        title_page = self.plan.project.configuration.report.model_dump(mode="json")
        return {"report": title_page, "fleets": list(self.plan.project.stacks), "chapters": chapters}

    def exports(self) -> Item:
        """Failed fleets are listed too, so that the others keep their numbers."""
        told: Any = {"assessment": True, "periods": True, "index": {"step", "by", "year_start"}}
        fleets = {name: it.model_dump(include=told) for name, it in self.plan.project.configuration.fleets.items()}
        return {"fleets": fleets, "finished": [fleet.name for fleet in self._finished()]}

    def description(self) -> Item:
        for fleet in self.plan.fleets.values():  # Finding a run's jobs also finds its files.
            for run in fleet.all.values():
                for step in ("ingest", "ingest_observer", "filter", "prepare", "domain", "figures"):
                    self._items(step, run)
        return describe(self.plan) | {"failures": list(map(_in_brief, self.plan.failures))}


def _in_brief(failure: Item) -> Item:
    """A failure's message may quote the data, so it stays in the log."""
    return {key: failure[key] for key in ("fleet", "step", "kind", "log", "after")} | {"fatal": is_fatal(failure)}


def _named_inputs(wildcards: Wildcards, input: Mapping[str, Any]) -> str:
    named = {name: paths for name, paths in input.items() if paths and name not in ("files", "memory")}
    return json.dumps({name: it if isinstance(it, str) else list(it) for name, it in named.items()})

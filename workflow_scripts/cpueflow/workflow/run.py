"""The tasks that take one set of settings from files to an index. This is where each step's settings are named."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.config.reading import Source
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError
from cpueflow.core.files import read_json
from cpueflow.core.folders import FLAGS, PIN, RECORD
from cpueflow.selection import formulas
from cpueflow.workflow.graph import Graph
from cpueflow.workflow.task import Edge, Task

SETS = "sets.parquet"
MAPPING = ("layout", "columns", "covariates")
FOLDS = ("cross_validation.folds", "cross_validation.unit")


class Stopped(Exception):
    """A task failed, and the plan has nothing to put after it."""

    def __init__(self, task: Task) -> None:
        self.task = task


@dataclass
class Run:
    graph: Graph
    fleet: str
    seed: int
    settings: Fleet
    base: Path
    """The folder that the settings' paths are relative to."""
    needs: list[str]
    """The columns that a row must fill: those of all the candidates, even once one has been selected."""
    about: dict[str, Any] = field(default_factory=dict)
    """For a run beside the main one: its name, its kind and what it overrides."""

    def task(self, step: str, *reads: str, **parts: Any) -> Task:
        parts.setdefault("settings", self.settings)
        return self.graph.add(Task(step, self.fleet, seed=self.seed, reads=reads, **parts))

    def with_files(self, step: str, *reads: str, names: list[str | None], **parts: Any) -> Task:
        try:
            return self.task(step, *reads, files=self.graph.sources.named(names, self.base), **parts)
        except UserError as error:
            return self.task(step, refusal=str(error))

    def await_success(self, task: Task) -> dict[str, Any]:
        if not self.graph.succeeded(task):
            raise Stopped(task)
        return self.graph.outcome(task)

    # From files to rows

    @cached_property
    def simulate(self) -> Task | None:
        return self.task("simulate", "simulate") if self.settings.simulate else None

    def ingest(self, source: Source, simulated: Task | None = None) -> list[Task]:
        reads = (*MAPPING, "catch_table", "reading")
        if simulated:
            return [self.task("ingest", *reads, item={"files": ["sets.csv"]}, inputs={"simulate": simulated})]
        try:
            files = self.graph.sources.matching(source.data or [], self.base, self.settings.confidential)
            patterns = source.catch_table and source.catch_table.data
            catches = self.graph.sources.matching(patterns, self.base, self.settings.confidential) if patterns else {}
            groups = source.file_groups(list(files))
        except UserError as error:
            return [self.task("ingest", refusal=str(error))]
        tasks = []
        for names in groups:
            given = {name: files[name] for name in names} | catches
            tasks += [
                self.task(
                    "ingest",
                    *reads,
                    settings=source,
                    # The provenance lists every job's folder.
                    label="" if self.settings.confidential else Path(names[0]).name.partition(".")[0],
                    item={"files": names, "catch_files": list(catches)},
                    files=given,
                    size={"bytes": sum(_unpacked_size(file.path) for file in given.values())},
                )
            ]
        return tasks

    @cached_property
    def filter(self) -> Task:
        rate = self.settings.filters.reporting_rate
        observer = rate.observer_source(self.settings) if rate else None
        ingested = self.ingest(self.settings, self.simulate)
        inputs = {"ingest": ingested, "observer": self.ingest(observer) if observer else None}
        size = {"bytes": sum(task.size.get("bytes", 0) for task in ingested)}
        return self.task("filter", "filters", *MAPPING, "reading", inputs=inputs, size=size)

    @cached_property
    def years(self) -> list[int]:
        """The years of the rows that pass the filters."""
        return self._sets().select(pl.col("year").unique().sort()).collect()["year"].to_list()

    @cached_property
    def size(self) -> dict[str, int]:
        knots = self.settings.mesh.knots if self.settings.has_fields else 0
        years = self.years[-1] - self.years[0] + 1
        return {"rows": self._sets().select(pl.len()).collect().item(), "years": years, "knots": knots}

    def _sets(self) -> pl.LazyFrame:
        self.await_success(self.filter)
        if not (path := self.filter.folder / SETS).exists():
            raise UserError(f"{path} has been lost. Delete {self.filter.folder} and run again.")
        return pl.scan_parquet(path)

    @cached_property
    def columns(self) -> list[str]:
        """The columns that the prepared rows will have."""
        return self.settings.prepared_columns(self.settings)

    @cached_property
    def prepare(self) -> Task:
        # Keyed on the bytes that pass the filters, so that a change to rows that are removed anyway fits nothing.
        sets = Edge(self.filter, only={SETS: self.await_success(self.filter)["outputs"][SETS]})
        reads = ("trips", "zeros", "derived", "merge", "clusters", *MAPPING)
        size = {"rows": self.size["rows"]}
        return self.task("prepare", *reads, item={"needs": self.needs}, inputs={"filter": sets}, size=size)

    @cached_property
    def rows(self) -> Edge:
        """Likewise, every model is keyed on the prepared rows, whatever settings and code made them."""
        outputs = self.await_success(self.prepare)["outputs"]
        return Edge(self.prepare, only={name: outputs[name] for name in ("rows.parquet", "prepared.json")})

    @cached_property
    def domain(self) -> Task | None:
        if not self.settings.needs_domain:
            return None
        names = [self.settings.mesh.vertices, self.settings.mesh.triangles, self.settings.grid.file]
        size = {"rows": self.size["rows"]}
        return self.with_files("domain", "mesh", "grid", names=names, inputs={"prepare": self.rows}, size=size)

    # From rows to a model

    def on_rows(self, step: str, *reads: str, fits: int = 1, after: Any = None, **parts: Any) -> Task:
        inputs = {"prepare": self.rows, "domain": self.domain, **(after or {})}
        return self.task(step, *reads, inputs=inputs, size={**self.size, "fits": fits}, **parts)

    @cached_property
    def families(self) -> dict[str, Task]:
        reads = ("model", *FOLDS, "cross_validation.family_folds")
        fits = 1 + self.settings.cross_validation.family_folds
        return {
            family: self.on_rows("fit_family", *reads, label=family, item={"family": family}, fits=fits)
            for family in self.settings.selection.compared_families
        }

    @cached_property
    def pick_family(self) -> Task | None:
        if not self.families:
            return None
        return self.task("pick_family", "selection.family_criterion", inputs={"fit_family": self.families})

    @cached_property
    def structures(self) -> dict[str, Task]:
        distinct = formulas.distinct(self.settings.model, self.settings.selection.compared_structures, self.columns)
        after = {"pick_family": self.pick_family}
        return {
            name: self.on_rows(
                "fit_structure", "model", label=name, item={"name": name, "structure": own.model_dump()}, after=after
            )
            for name, own in distinct.items()
        }

    @cached_property
    def validations(self) -> dict[str, Task]:
        folds = self.settings.cross_validation.folds
        return {
            name: self.on_rows(
                "validate", *FOLDS, label=name, item={"name": name}, after={"fit_structure": fit}, fits=folds
            )
            for name, fit in (self.structures if self.settings.validates else {}).items()
        }

    @cached_property
    def select(self) -> Task:
        after: dict[str, Any] = {"pick_family": self.pick_family}
        if self.settings.selection.strategy != "candidates":
            fits = 2 if self.settings.selection.strategy == "none" else 50
            return self.on_rows("search", "model", "selection", "cross_validation", after=after, fits=fits)
        after |= {"fit_structure": self.structures, "validate": self.validations or None}
        reads = ("model", "selection.criterion", "selection.structures", "cross_validation.score")
        return self.on_rows("select", *reads, after=after)

    def selected_model(self) -> dict[str, Any]:
        """The overrides that refit the selected model with no selection."""
        self.await_success(self.select)
        return read_json(self.select.folder / PIN)

    # From a model to an index

    def on_model(self, step: str, *reads: str, after: Any = None, **parts: Any) -> Task:
        return self.on_rows(step, *reads, after={"select": self.select, **(after or {})}, **parts)

    @cached_property
    def index(self) -> Task:
        candidates = {"fit_family": self.families or None, "fit_structure": self.structures or None}
        return self.on_model("index", "index", "confidential", after=candidates, fits=10)

    @cached_property
    def bootstraps(self) -> list[Task]:
        intervals = self.settings.intervals
        reads = ("index", "intervals.resample")
        return self.in_chunks("bootstrap", reads, intervals.replicates, intervals.chunk)

    def in_chunks(self, step: str, reads: tuple[str, ...], replicates: int, chunk: int) -> list[Task]:
        """Jobs for ranges of replicates. Ranges that are done already are kept, wherever they end."""
        tasks: list[Task] = []
        inputs = {"prepare": self.rows, "domain": self.domain, "select": self.select}
        records = (self.select.folder.parents[1] / step).glob(f"*/{RECORD}")
        ends = {int(found[1]) for path in records if (found := re.match(r"\d+-(\d+)-", path.parent.name))}

        def covering(start: int, stop: int) -> Task:
            item, size = {"start": start, "stop": stop}, {**self.size, "fits": stop - start}
            label = f"{start}-{stop}"
            return Task(step, self.fleet, label, self.seed, self.settings, reads, item=item, inputs=inputs, size=size)

        start = 0
        while start < replicates:
            stops = sorted((end for end in ends if start < end <= replicates), reverse=True)
            done = (stop for stop in stops if self.graph.placed(covering(start, stop)).record.exists())
            stop = next(done, min(start + chunk, replicates))
            tasks.append(self.graph.add(covering(start, stop)))
            start = stop
        return tasks

    @cached_property
    def intervals(self) -> Task:
        bootstraps = self.bootstraps if self.settings.intervals.method == "bootstrap" else None
        flags = Edge(self.filter, only={FLAGS: self.await_success(self.filter)["outputs"][FLAGS]})
        after = {"index": self.index, "bootstrap": bootstraps, "filter": flags}
        return self.on_model("intervals", "index", "intervals", "-intervals.chunk", after=after)

    @cached_property
    def extras(self) -> dict[str, Task]:
        """What the report shows of the main run, and of a period. The index stands without them."""
        if self.about and self.about["kind"] != "period":
            return {}
        extras = {
            "tables": self.on_model("tables", "index", after={"index": self.index}, fits=20),
            "diagnostics": self.on_model("diagnostics", "diagnostics.simulations", fits=5),
        }
        if self.about:
            return extras
        extras["influence"] = self.on_model("influence", "index", "diagnostics.steps", fits=10)
        if self.settings.mixture:
            extras["mixture"] = self.on_rows("mixture", "mixture", "index", fits=20)
        if replicates := self.settings.self_test.replicates:
            extras["self_test"] = self.on_model("self_test", "index", "self_test", fits=replicates)
        return extras


def _unpacked_size(path: Path) -> int:
    packed = path.suffix.lower() in (".gz", ".zip", ".xlsx", ".parquet")
    return path.stat().st_size * (8 if packed else 1)

"""One run's steps, one after another in this process and a temporary folder. The recipe tests and the study use it."""

import tempfile
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError
from cpueflow.core.folders import FLAGS, RESULTS
from cpueflow.data.read.ingest import Records
from cpueflow.model.loading import load
from cpueflow.model.model import Model
from cpueflow.report.results import read_result
from cpueflow.selection.formulas import columns_used
from cpueflow.workflow import jobs
from cpueflow.workflow.jobs import Item
from cpueflow.workflow.runs import Run
from cpueflow.workflow.steps import filter as filtering
from cpueflow.workflow.steps.job import Job


@dataclass(frozen=True)
class Standardised:
    index: pl.DataFrame
    selection: pl.DataFrame
    model: Model
    indices: pl.DataFrame
    covariance: pl.DataFrame


@dataclass
class _Steps:
    run: Run
    folder: Path
    inputs: dict[str, Any] = field(default_factory=dict)
    """All that has been made so far, under the names that the rules give their inputs."""

    def job(self, item: Item, **inputs: Any) -> Job:
        if "refusal" in item:
            raise UserError(item["refusal"])
        run, output = self.run, Path(tempfile.mkdtemp(prefix=item.get("file"), dir=self.folder))
        files = {name: file.path for name, file in item.get("files", {}).items()}
        return Job(run.fleet, run.seed, run.settings, output, item, self.inputs | inputs, files)

    def each(self, step: str, items: list[Item], **inputs: Any) -> list[Path]:
        work = [self.job(item, **inputs) for item in items]
        for job in work:
            job.perform(import_module(f"cpueflow.workflow.steps.{step}").run)
        return [job.output for job in work]

    def make(self, name: str, step: str, items: list[Item], **inputs: Any) -> None:
        """For a step of one job or none."""
        for folder in self.each(step, items, **inputs):
            self.inputs[name] = folder

    def filtered(self, sets: pl.DataFrame | None) -> Path:
        (item,) = jobs.environment(self.run)
        if sets is not None:
            (job := self.job(item)).perform(lambda job: filtering.apply(job, [Records.of(sets)]))
            return job.output
        self.make("simulate", "simulate", jobs.simulation(self.run))
        observer = self.each("ingest_observer", jobs.observer_files(self.run))
        return self.each("filter", [item], ingest=self.each("ingest", jobs.data_files(self.run)), observer=observer)[0]


def standardise(
    sets: pl.DataFrame | None, fleet: Fleet, seed: int = 1, name: str = "fleet", base: Path = Path()
) -> Standardised:
    """Filter, select, and give the index with its intervals.

    `sets` has the roles' names as its columns. If it is None, the fleet's files are read, relative to `base`.
    """
    with tempfile.TemporaryDirectory() as folder:
        run = Run(name, fleet, seed, columns_used(fleet), fleet.needs_domain, base)
        steps = _Steps(run, Path(folder))
        made = steps.inputs
        filtered = steps.filtered(sets)
        made["sets"] = filtered / "sets.parquet"
        steps.make(
            "cluster", "cluster", [{}] * ("cluster" in fleet.derived_columns(pl.read_parquet_schema(made["sets"])))
        )
        (prepared,) = steps.each("prepare", [jobs.regions(run)[0] | jobs.preparing(run)])
        made |= {"rows": prepared / "rows.parquet", "prepared": prepared / "prepared.json"}
        made |= {"flags_of_sets": filtered / FLAGS, "flags_of_rows": prepared / FLAGS}
        steps.make("domain", "domain", jobs.domain(run))

        made["families"] = steps.each("fit_family", jobs.families(run))
        steps.make("winner", "pick_family", jobs.winner(run), fits=made["families"])
        made["structures"], scores = steps.each("fit_structure", jobs.structures(run)), []
        for item, fit in zip(jobs.structures(run), made["structures"], strict=True):
            scores += steps.each("validate", [it for it in jobs.folds(run) if it["name"] == item["name"]], fit=fit)
        steps.make(
            "select",
            "select",
            [it | jobs.refining(run) for it in jobs.selection(run)],
            fits=made["structures"],
            scores=scores,
        )
        steps.make("select", "search", [it | jobs.refining(run) for it in jobs.search(run)])

        steps.make("estimate", "index", [{}])
        (intervals,) = steps.each("intervals", [{}], bootstrap=steps.each("bootstrap", jobs.replicates(run)))
        index, *regional = (read_result(intervals / RESULTS / f"{it}.csv") for it in ("index", "indices", "covariance"))
        model = load(made["select"] / "model", pl.read_parquet(made["rows"]))
        return Standardised(index, read_result(made["select"] / RESULTS / "selection.csv"), model, *regional)

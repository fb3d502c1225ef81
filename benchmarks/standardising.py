"""A fleet's index from the workflow's own rules, in this process. The tests and the benchmarks use it.

Snakemake reads the Snakefile once. Each call then follows the rules back from `intervals`, and does their jobs here.
"""

import json
import tempfile
from contextlib import chdir
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import polars as pl
from snakemake.api import SnakemakeApi
from snakemake.settings.enums import Quietness
from snakemake.settings.types import OutputSettings, ResourceSettings

from cpueflow.config.root import Fleet
from cpueflow.core.files import WORKFLOW, slug
from cpueflow.core.findings import Finding, read_findings
from cpueflow.core.folders import FINDINGS, MAIN, RESULTS, WORK, leaves
from cpueflow.model.loading import load
from cpueflow.model.model import Model
from cpueflow.report.results import read_result
from cpueflow.specify.candidates import columns_used
from cpueflow.workflow import jobs, runner
from cpueflow.workflow.records import job_folder
from cpueflow.workflow.runs import Run
from cpueflow.workflow.steps import filter as filtering
from in_memory import as_records


@dataclass(frozen=True)
class Standardised:
    index: pl.DataFrame
    selection: pl.DataFrame
    model: Model
    indices: pl.DataFrame
    covariance: pl.DataFrame
    of_sizes: dict[str, pl.DataFrame]
    """By their files' stems, the shared tables of a fleet that has sizes."""
    totals: dict[str, pl.DataFrame]
    """With observers: the tables of the total catch and the reporting rate, by name."""
    findings: list[Finding]
    series: pl.DataFrame
    """The main run's own rows of series.csv, such as its forecasts."""


def standardise(
    sets: pl.DataFrame | None, fleet: Fleet, seed: int = 1, name: str = "fleet", base: Path = Path()
) -> Standardised:
    """Filter, select, and give the index with its intervals.

    `sets` has the roles' names as its columns. If it is None, the fleet's files are read, relative to `base`.
    """
    run = Run(name, fleet, seed, columns_used(fleet), fleet.needs_domain, base.absolute())
    runs = SimpleNamespace(main=run, all={MAIN: run})
    _workflow().globals["wiring"].plan = SimpleNamespace(fleets={slug(name): runs}, device="auto")
    main = WORK / slug(name) / MAIN
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if sets is None:
            _make(main / "intervals", ())
        else:
            # Such rows need not have the species that the settings name, so `prepare` is left to find any clusters.
            with mock.patch.object(filtering, "read_sources", lambda _: [as_records(sets)]):
                _make(main / "intervals", ("ingest", "cluster"))
        if jobs.has_totals(run):
            _make(main / "totals", ())
        totals = {path.stem: read_result(path) for path in (main / "totals" / RESULTS).glob("*.csv")}
        found = [it for path in sorted(main.rglob(FINDINGS)) for it in read_findings(path)]
        tables = ("index.csv", "indices.csv", "covariance.csv")
        index, *regional = (read_result(main / "intervals" / RESULTS / table) for table in tables)
        model = load(main / "select" / "model", pl.read_parquet(main / "prepare" / "rows.parquet"))
        if fleet.sizes:
            _make(main / "compositions", ())
        of_sizes = {path.stem: read_result(path) for path in sorted((main / "compositions").glob("*/*.csv"))}
        selection = read_result(main / "select" / RESULTS / "selection.csv")
        others = map(read_result, sorted((main / "intervals" / RESULTS).glob("series_*.csv")))
        series = pl.concat([pl.DataFrame(), *others], how="diagonal_relaxed")
        return Standardised(index, selection, model, *regional, of_sizes, totals, found, series)


@cache
def _workflow():
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        SnakemakeApi(OutputSettings(quiet={Quietness.ALL})) as api,
    ):
        return api.workflow(ResourceSettings(cores=1), snakefile=WORKFLOW / "Snakefile")._workflow


def _make(output: Path, left_out: tuple[str, ...]) -> None:
    if (folder := job_folder(output)).exists():
        return
    (rule,) = (rule for rule in _workflow().rules if rule.is_producer(output.as_posix()))
    wildcards = rule.get_wildcards(output.as_posix())
    named = json.loads(rule.params.inputs(wildcards, rule.expand_input(wildcards)[0]))
    inputs = {name: paths for name, paths in named.items() if name not in left_out}
    for path in leaves(inputs):
        _make(Path(path), left_out)
    folder.mkdir(parents=True)
    runner.perform(json.loads(rule.params.job(wildcards)), inputs, folder, {})

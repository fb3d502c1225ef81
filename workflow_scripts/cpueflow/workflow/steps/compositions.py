"""A fleet's length and age compositions, and the index of each size class."""

from functools import partial

import polars as pl

from cpueflow.compositions import cell_weights
from cpueflow.compositions.class_indices import class_tables
from cpueflow.compositions.modelled import Modelled
from cpueflow.compositions.tables import compositions
from cpueflow.confidentiality.compositions import accounts_with_gaps, shown_groups
from cpueflow.core import seeds
from cpueflow.core.findings import Kind, read_findings, tell
from cpueflow.core.folders import CLASSES, DOUBTS, PRIVATE, RESULTS
from cpueflow.core.frames import among
from cpueflow.data.sizes.cells import CELL, GROUP
from cpueflow.data.sizes.samples import Samples
from cpueflow.index.series import Series
from cpueflow.workflow.steps.inputs import load_estimator, load_rows
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result
from cpueflow.workflow.steps.selected import read_selected


def run(job: Job) -> None:
    sizes, stream = job.settings.sizes, partial(seeds.stream, job.seed, job.fleet, "sizes")
    assert sizes is not None, "the rules have this step only for a fleet with sizes"
    samples = Samples.load(job.inputs["samples"], job.settings.index)
    weights = {
        "index": cell_weights.by_index(load_estimator(job), samples.fished, samples.strata, stream("draws")),
        "catch": cell_weights.by_catch(samples.fished),
    }
    totals = [path for folder in job.inputs.get("fits", []) for path in folder.glob("totals.parquet")]
    modelled = Modelled.of(pl.read_parquet(totals, glob=False), samples.fish, sizes) if totals else None
    found = compositions(samples, sizes, weights, lambda group: stream(*map(str, group)), modelled)
    whole = shared = _tables(job, found.table, found.classes, samples.accounts)
    if job.settings.confidential and ("vessel" in samples.fished or samples.fish["vessel"].count()):
        measured, aged = (shown_groups(fish, samples.fished, GROUP, CELL) for fish in (samples.fish, samples.aged))
        table, classes = found.table, found.classes.filter(among(found.classes, measured))
        is_shown = among(table, measured) & (among(table, aged) | (table["measure"] == sizes.measure).to_numpy())
        shared = _tables(
            job, table.filter(is_shown), classes, accounts_with_gaps(samples.accounts, bool(is_shown.all()))
        )
        if not is_shown.all():
            tell(Kind.COMPOSITIONS_WITHHELD, years=table.filter(~is_shown)["year"])
    for name, table in shared.items():
        write_result(job, name, table, CLASSES if name.startswith("class") else RESULTS)
    for name, table in whole.items():
        if name not in shared or not table.equals(shared[name]):
            write_result(job, name, table, PRIVATE)


def _tables(job: Job, table: pl.DataFrame, classes: pl.DataFrame, accounts: pl.DataFrame) -> dict[str, pl.DataFrame]:
    series, rows = Series.load(job.inputs["intervals"] / "series.parquet"), load_rows(job)
    model, doubts = read_selected(job).model.settings, read_findings(job.inputs["intervals"] / DOUBTS)
    yearly, divided = class_tables(series, classes, rows, model, job.settings, doubts)
    of_classes = {"class_index.csv": yearly, "class_indices.csv": divided}
    return {"compositions.csv": table, "sizes.csv": accounts} | {
        name: pl.concat(it) for name, it in of_classes.items() if it
    }

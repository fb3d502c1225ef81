"""A fleet's length and age compositions, and the index of each size class."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import polars as pl

from cpueflow.compositions import cell_weights
from cpueflow.compositions.class_indices import class_series
from cpueflow.compositions.modelled import Modelled
from cpueflow.compositions.tables import compositions
from cpueflow.confidentiality.compositions import accounts_with_gaps, shown_groups
from cpueflow.core import seeds
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, collecting, read_findings, tell
from cpueflow.core.folders import DOUBTS, PRIVATE
from cpueflow.core.frames import among
from cpueflow.data.sizes.cells import CELL, GROUP
from cpueflow.data.sizes.samples import Samples
from cpueflow.index.index_table import as_series, fleet_tables
from cpueflow.index.series import Series
from cpueflow.workflow.steps.inputs import load_estimator, load_rows
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result
from cpueflow.workflow.steps.selected import read_selected

_OF_ALL_SIZES = ("n", "nominal", "nominal_cpue")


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
    table, classes, accounts = found.table, found.classes, samples.accounts
    if job.settings.confidential and "vessel" in samples.fished:
        measured, aged = (shown_groups(fish, samples.fished, GROUP, CELL) for fish in (samples.fish, samples.aged))
        is_shown = among(table, measured) & (among(table, aged) | (table["measure"] == sizes.measure).to_numpy())
        table, classes = table.filter(is_shown), classes.filter(among(classes, measured))
        accounts = accounts_with_gaps(accounts, bool(is_shown.all()))
        if not is_shown.all():
            tell(Kind.COMPOSITIONS_WITHHELD, years=found.table.filter(~is_shown)["year"])
    indices = _class_indices(job, classes)
    every = indices if classes.height == found.classes.height else _class_indices(job, found.classes)
    write_result(job, "compositions.csv", table)
    write_result(job, "sizes.csv", accounts)
    if indices.height:  # It becomes part of series.csv, and is no result by itself.
        write_result(job, "series_sizes.csv", indices, Path("classes"))
    pairs = {
        "compositions": (table, found.table),
        "sizes": (accounts, samples.accounts),
        "class_indices": (indices, every),
    }
    for name, (shared, whole) in pairs.items():
        if not whole.equals(shared):
            write_result(job, f"{name}.csv", whole, PRIVATE)


def _class_indices(job: Job, classes: pl.DataFrame) -> pl.DataFrame:
    tables = list(_class_tables(job, classes))
    return pl.concat(tables) if tables else pl.DataFrame()


def _class_tables(job: Job, classes: pl.DataFrame) -> Iterator[pl.DataFrame]:
    series, rows = Series.load(job.inputs["intervals"] / "series.parquet"), load_rows(job)
    model, doubts = read_selected(job).model.settings, read_findings(job.inputs["intervals"] / DOUBTS)
    for (name,), shares in classes.group_by("name", maintain_order=True):
        own, table = class_series(series, shares, job.settings.index), None
        with collecting(), suppress(UserError):  # Its flags are no doubt about the fleet's index.
            table = fleet_tables(own, rows, model, job.settings, doubts=doubts)[0]
        if table is None:
            tell(Kind.EMPTY_SIZE_CLASS, name=name)
        else:
            yield as_series(
                table.filter(pl.col("year").is_in(shares["year"].implode())).drop(_OF_ALL_SIZES), name, "size"
            )

"""The fleet's total catch and its logbooks' reporting rate, from the selected model and the effort of every set."""

import polars as pl

from cpueflow.confidentiality.rule import Rule
from cpueflow.core import seeds
from cpueflow.core.files import folder_name
from cpueflow.core.findings import Kind, read_findings, tell
from cpueflow.core.folders import FINDINGS, PRIVATE
from cpueflow.data.observers.sampling_estimates import observed_rows
from cpueflow.data.observers.shared_totals import telling_years, with_gaps
from cpueflow.index.catch_totals import catch_totals
from cpueflow.workflow.steps.inputs import load_selected
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result


def run(job: Job) -> None:
    fishery, index = pl.read_parquet(job.inputs["prepare"] / "fishery.parquet", glob=False), job.settings.index
    region = next((name for name in (index.by, "area") if name and name in fishery), None)
    found = (it for step in ("filter", "prepare") for it in read_findings(job.inputs[step] / FINDINGS))
    doubts = [it.accepting(job.settings.assessment.accept) for it in found]
    rng = seeds.stream(job.seed, job.fleet, "totals")
    model = load_selected(job)
    totals = catch_totals(model, fishery, region, index, doubts, rng)
    tables = {"reporting.csv": totals.reporting}
    if job.settings.totals:
        tables["totals.csv"] = totals.yearly
        tables |= {"totals_by_region.csv": totals.by_region, "totals_by_fate.csv": totals.by_fate}
    shared = whole = {name: table for name, table in tables.items() if table is not None}
    if Rule.of(observed_rows(fishery), job.settings.confidential).applies:
        accounts = (pl.read_parquet(job.inputs[it] / "removed.parquet", glob=False) for it in ("filter", "prepare"))
        telling = telling_years(fishery, model.data, pl.concat(accounts), totals.yearly)
        shared = {name: with_gaps(table, fishery, region, telling) for name, table in whole.items()}
    for name, table in shared.items():
        write_result(job, name, table)
    for name in (changed := [name for name in whole if not shared[name].equals(whole[name])]):
        write_result(job, name, whole[name], PRIVATE)
    if changed:
        tell(Kind.SUMS_WITHHELD, tables=changed, folder=folder_name(job.fleet))

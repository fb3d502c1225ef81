"""The fleet's total catch and its logbooks' reporting rate, from the selected model and the effort of every set."""

import polars as pl

from cpueflow.confidentiality.rule import Rule, summable
from cpueflow.config.modelling import PER_YEAR
from cpueflow.core import seeds
from cpueflow.core.files import folder_name
from cpueflow.core.findings import Kind, read_findings, tell
from cpueflow.core.folders import FINDINGS, PRIVATE
from cpueflow.data.observers.sampling_estimates import IS_LOGGED, IS_OBSERVED
from cpueflow.index.catch_totals import catch_totals
from cpueflow.workflow.steps.inputs import load_selected
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result

_OF_OBSERVERS = ("observed", "reported", "coverage", "ratio_estimate", "ratio_cv")
_LABELS = ("year", "region", "fate", "flag")


def run(job: Job) -> None:
    fishery, index = pl.read_parquet(job.inputs["prepare"] / "fishery.parquet", glob=False), job.settings.index
    region = next((name for name in (index.by, "area") if name and name in fishery), None)
    found = (it for step in ("filter", "prepare") for it in read_findings(job.inputs[step] / FINDINGS))
    doubts = [it.accepting(job.settings.assessment.accept) for it in found]
    rng = seeds.stream(job.seed, job.fleet, "totals")
    totals = catch_totals(load_selected(job), fishery, region, PER_YEAR[index.step], doubts, rng)
    tables = {"reporting.csv": totals.reporting}
    if job.settings.totals:
        tables["totals.csv"] = totals.yearly
        tables |= {"totals_by_region.csv": totals.by_region, "totals_by_fate.csv": totals.by_fate}
    rule, with_gaps = Rule.of(fishery, job.settings.confidential), []
    for name, table in tables.items():
        if table is None:
            continue
        shared = _with_gaps(table, fishery, region, rule) if rule.applies else table
        write_result(job, name, shared)
        if not shared.equals(table):
            write_result(job, name, table, PRIVATE)
            with_gaps.append(name)
    if with_gaps:
        tell(Kind.SUMS_WITHHELD, tables=with_gaps, folder=folder_name(job.fleet))


def _with_gaps(table: pl.DataFrame, fishery: pl.DataFrame, region: str | None, rule: Rule) -> pl.DataFrame:
    """The total of one or two vessels is their catch, near enough, so an estimate is left blank as a sum is."""
    year, logbook = pl.col("year"), fishery.filter(IS_LOGGED)
    is_hidden = year.is_in(rule.thin(logbook, "year"))
    if region and "region" in table:
        regions = logbook.select("year", "vessel", region=pl.col(region).cast(pl.String))
        shown = summable(regions, ["year", "region"], [["year"]]) if not rule.hides([region]) else regions.clear()
        table = table.join(shown, ["year", "region"], "semi", maintain_order="left")
    table = table.with_columns(pl.when(~is_hidden).then(pl.exclude(_LABELS)))
    # Beside the sums of both sources in other tables, the logbooks' sum would give the observers' away.
    is_thin = year.is_in(rule.thin(fishery.filter(IS_OBSERVED), "year"))
    table = table.with_columns(pl.when(~is_thin).then(name) for name in _OF_OBSERVERS if name in table)
    if "rate" in table:
        rates = pl.col("rate", "lower", "upper")
        table = table.with_columns(pl.when(is_thin).then(rates.round(2)).otherwise(rates))
    return table

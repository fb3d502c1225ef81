"""What a refusal or a crash costs, in real runs."""

import html
import json
import shutil
from types import SimpleNamespace

import polars as pl
import pytest

from cpueflow.cli.audit import audit
from cpueflow.core.findings import Finding, Kind
from workflow.harness import BRIEF, FITS, configure, cpueflow, fleet, sets_of, snakemake, tables, with_start_up

COUNTS_STARTS = """
import sys
if {"snakemake", "cpueflow.workflow.driver"} & set(sys.orig_argv):
    print(file=open("starts", "a"))
"""
# Whatever job writes the log of this name meets the error, as it begins to leave its findings.
FAILS = """
import os, sys

def fail(event, arguments):
    if event == "open" and ".findings.json" in str(arguments[0]) and "FAILED" not in os.environ:
        if os.readlink("/proc/self/fd/1").endswith({logs!r}):
            os.environ["FAILED"] = "1"
            from cpueflow.core.errors import UserError
            raise {error}

sys.addaudithook(fail)
"""


def failing(directory, error, *jobs):
    return with_start_up(directory, FAILS.format(error=error, logs=tuple(f"{job}.log" for job in jobs)))


def provenance_of(directory):
    return json.loads((directory / "results/provenance.json").read_text())


def failures_of(directory):
    return [(it["fleet"], it["step"], it["kind"]) for it in provenance_of(directory)["failures"]]


def kinds_of(directory, name):
    return pl.read_csv(directory / "results" / name / "notices.csv")["kind"].to_list()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One of the south's files lacks a column, and a sensitivity run of the north has no rows."""
    directory = tmp_path_factory.mktemp("failures")
    runs = {"no rows": {"filters": {"years": [1990, 1991]}}, "lost": {"data": "Secret Maru 9/*.csv"}}
    fleets = {"south": fleet(directory, "south", (2018, 2019)), "north": fleet(directory, "north", (2018, 2019))}
    fleets["north"]["sensitivities"] = runs
    sets_of(2020).drop("hooks").write_csv(directory / "data/south/2020.csv")
    configure(directory, fleets, report=BRIEF)
    outcome = cpueflow(directory, "run", "config.yaml", fails=True, env=with_start_up(directory, COUNTS_STARTS))
    return SimpleNamespace(directory=directory, outcome=outcome, fleets=fleets)


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.directory, tmp_path / "copy")


@pytest.fixture
def mended(copy):
    (copy / "data/south/2020.csv").unlink()
    return copy


def test_snakemake_is_started_once_and_the_run_names_the_cause(run):
    assert (run.directory / "starts").read_text() == "\n"
    assert run.outcome.code == 1 and "2020.csv" in run.outcome.text and "'hooks'" in run.outcome.text
    assert run.outcome.steps("south", "failed") == ["ingest"] and run.outcome.steps("south") == ["ingest"] * 2


def test_a_refused_fleet_costs_the_others_nothing(run):
    results = run.directory / "results"
    assert pl.read_csv(results / "north/index.csv")["year"].to_list() == [2018, 2019]
    assert (results / "report.html").exists() and not (results / "south").exists()
    exported = [line.split() for line in (results / "assessment/ss3_indices.txt").read_text().splitlines()]
    assert [row[2] for row in exported if row and row[0].startswith("20")] == ["2", "2"], "it keeps its fleet number"


def test_each_refused_run_is_left_out_with_a_warning(run):
    notices = pl.read_csv(run.directory / "results/north/notices.csv").filter(kind="step_failed")
    assert notices["run"].to_list() == ["no rows", "lost"]
    assert pl.read_csv(run.directory / "results/north/series.csv").is_empty()


def test_the_provenance_lists_the_refusals_and_quotes_none(run, capsys):
    refused = [("north", "filter"), ("north", "ingest"), ("south", "ingest")]
    assert failures_of(run.directory) == [(*job, "refusal") for job in refused]
    assert "No file matches" not in (text := json.dumps(provenance_of(run.directory))) and "Secret" not in text
    assert audit(run.directory / "results") == 1
    (problem,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("Problem"))
    assert "incomplete run" in problem


def test_a_rerun_tries_each_refused_job_again_and_fits_nothing(run):
    before, again = tables(run.directory), snakemake(run.directory, fails=True)
    assert again.steps(state="failed") == ["filter", "ingest", "ingest"] and "'hooks'" in again.text
    assert not {*FITS, "figures", "report"} & set(again.steps())
    assert tables(run.directory) == before


@pytest.mark.slow
def test_a_run_that_stops_early_ends_with_the_refusal_too(copy):
    assert "'hooks'" in cpueflow(copy, "run", "config.yaml", "--until", "filter", fails=True).text


@pytest.mark.slow
def test_a_refusal_that_lay_in_the_machine_is_gone_with_its_cause(run, mended):
    configure(mended, {"south": run.fleets["south"]}, report=BRIEF)
    refusing = failing(mended, "UserError('Too little memory.')", "south/main/select")
    assert "Too little memory." in cpueflow(mended, "run", "config.yaml", fails=True, env=refusing).text
    assert {path.name for path in (mended / "results").rglob("*.*")} == {"provenance.json", "pin.json"}
    assert "select" in cpueflow(mended, "run", "config.yaml").steps()
    assert audit(mended / "results") == 0
    assert "Nothing to be done" in cpueflow(mended, "run", "config.yaml").text


@pytest.mark.slow
def test_refused_sensitivity_runs_leave_the_run_whole(run, copy):
    configure(copy, {"north": run.fleets["north"]}, report=BRIEF)
    assert cpueflow(copy, "run", "config.yaml").steps(state="failed") == ["filter", "ingest"]
    assert audit(copy / "results") == 0


@pytest.mark.slow
def test_a_crash_fails_its_job_and_the_other_fleets_tables_are_published(mended):
    shutil.rmtree(mended / "results")
    outcome = snakemake(mended, fails=True, crashes=True, env=failing(mended, "KeyError('x')", "south/main/select"))
    assert "Error in rule select" in outcome.text and "fault in cpueflow" in outcome.text
    assert [path.name for path in (mended / "results").iterdir()] == ["north"]


@pytest.mark.slow
def test_a_diagnostic_that_crashes_does_not_cost_the_index(run, mended):
    configure(mended, {"south": run.fleets["south"]}, report=BRIEF)
    steps = ("diagnostics", "influence", "tables")
    env = failing(mended, "KeyError('x')", *(f"south/main/{step}" for step in steps))
    cpueflow(mended, "run", "config.yaml", fails=True, env=env)
    assert failures_of(mended) == [("south", step, "fault") for step in steps]
    assert {"use_with_care", "model_unchecked", "step_failed"} <= set(kinds_of(mended, "south"))
    page = html.unescape((mended / "results/report.html").read_text(encoding="utf-8"))
    assert all(Finding.of(Kind.STEP_FAILED, step=step, log="").statement() in page for step in steps)

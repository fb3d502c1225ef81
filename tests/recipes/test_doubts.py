"""Suspect rows, from the files to everything that a run writes."""

import numpy as np
import polars as pl
import pytest

from cpueflow.workflow.project import load
from cpueflow.workflow.runs import FleetRuns
from cpueflow.workflow.sources import Sources
from workflow.harness import FITS, TREND, configure, cpueflow, fleet, sets_of


@pytest.mark.slow
def test_hooks_in_hundreds_stop_the_run_until_the_printed_line_is_pasted(tmp_path):
    config = configure(tmp_path, {"north": fleet(tmp_path, "north", retrospective=1)})
    slipped = (pl.col("boat") != "Secret Maru 3") & (pl.col("boat") != "Secret Maru 4")
    for year in (2020, 2021):
        sets = sets_of(year).with_columns(pl.col("hooks") / pl.when(slipped).then(100).otherwise(1))
        sets.write_csv(tmp_path / f"data/north/{year}.csv")

    checked = cpueflow(tmp_path, "check", "config.yaml", fails=True, env={"PYTHONIOENCODING": "ascii"})
    stopped = cpueflow(tmp_path, "run", "config.yaml", fails=True)
    printed = [[line for line in it.text.splitlines() if line.startswith("    suspect:")] for it in (checked, stopped)]
    assert printed[0] == printed[1] and len(printed[0]) == 3
    assert not FITS & set(stopped.steps()) and not (tmp_path / "results/assessment/ss3_indices.txt").exists()

    config.write_text(config.read_text() + printed[0][0] + "\n")
    cpueflow(tmp_path, "run", "config.yaml")
    index = pl.read_csv(tmp_path / "results/north/index.csv")
    truth = np.array([TREND[year] for year in index["year"]])
    np.testing.assert_allclose(index["index"], truth / truth.mean(), rtol=0.08)
    assert "had their effort multiplied by 100" in (tmp_path / "results/report.html").read_text()
    (peel,) = tmp_path.glob("work/north/retrospective-*/filter/sets.parquet")
    assert pl.read_parquet(peel)["effort"].min() >= 2000


@pytest.mark.slow
def test_slips_are_accounted_for_and_an_unsound_year_is_not_exported(tmp_path):
    entry = {"column": "hbf", "years": 2018, "where": {"vessel": "Secret Maru 1"}, "action": "keep"}
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=TREND, suspect=[entry])})
    slipped = pl.col("boat") >= "Secret Maru 3"
    sets = sets_of(2020).with_columns(pl.col("hooks") / pl.when(slipped).then(1000).otherwise(1))
    sets.write_csv(tmp_path / "data/north/2020.csv")

    said = cpueflow(tmp_path, "run", "config.yaml").text
    assert "2020.csv, lines" in said and "Secret Maru 3" in said
    accounts = pl.read_csv(tmp_path / "results/north/filters.csv").filter(pl.col("filter").str.starts_with("set aside"))
    assert accounts.select("year", "rows").rows() == [(2020, len(sets.filter(slipped)))]
    exported = [line.split() for line in (tmp_path / "results/assessment/ss3_indices.txt").read_text().splitlines()]
    assert [row[0] for row in exported if row and row[0].startswith("20")] == ["2018", "2019", "2021", "2022"]
    for path in (path for path in (tmp_path / "results").rglob("*") if path.is_file()):
        assert b"Secret Maru" not in path.read_bytes() and b"2020.csv" not in path.read_bytes(), path


@pytest.mark.slow
def test_a_known_bias_is_exported_only_once_the_variant_is_chosen(tmp_path):
    settings = fleet(tmp_path, "north", citation="A paper.", filters={"reporting_rate": {"threshold": 0.5}})
    silent = pl.when(boat="Secret Maru 3").then(pl.int_range(pl.len()) % 3 == 0).otherwise(1)
    sets_of(2020).with_columns(pl.col("BSH") * silent).write_csv(tmp_path / "data/north/2020.csv")
    config = configure(tmp_path, {"north": settings}, report={"figures": "main", "formats": []})
    results, opening = tmp_path / "results", "The index of north cannot be trusted"

    assert "`variant: published`" in cpueflow(tmp_path, "check", "config.yaml").text
    said = cpueflow(tmp_path, "run", "config.yaml").text
    verdict = pl.read_csv(results / "north/notices.csv").row(0, named=True)
    page = (results / "report.html").read_text(encoding="utf-8")
    assert verdict["kind"] == "untrusted" and verdict["message"] in said and verdict["message"] in page
    assert said.split("\n\n")[1].startswith(opening) and page.index(opening) < page.index("<img")
    assert "`variant: recommended`" in said and "`variant: published`" in said and "variant:" not in page
    assert "\n2018" not in (results / "assessment/ss3_indices.txt").read_text()
    assert pl.read_csv(results / "north/index.csv")["index"].is_not_null().all()

    config.write_text(config.read_text() + "    variant: published\n")
    again = cpueflow(tmp_path, "run", "config.yaml")
    assert not FITS & set(again.steps()) and opening not in again.text
    assert "with care, because the reporting-rate filter selects on the catch" in again.text
    assert "\n2018" in (results / "assessment/ss3_indices.txt").read_text()


def test_every_run_takes_the_choice_though_the_earlier_configuration_lacks_it(tmp_path):
    earlier = fleet(tmp_path, "north")
    configure(tmp_path, {"north": earlier}, name="earlier.yaml")
    entry = {"column": "effort", "years": [2020, 2021], "action": "convert", "factor": 100}
    beside = {"bridge": {"config": "earlier.yaml"}, "periods": [[2018, 2020]], "retrospective": 1}
    beside["sensitivities"] = {"deep": {"filters": {"ranges": {"hbf": [10, 25]}}}}
    runs = FleetRuns("north", load(configure(tmp_path, {"north": earlier | beside | {"suspect": [entry]}})), Sources())
    assert len(runs.all) == 7
    assert [[it.factor for it in run.settings.suspect] for run in runs.all.values()] == [[100]] * 7


@pytest.mark.slow
def test_each_period_has_a_verdict_that_decides_its_own_export(tmp_path):
    settings = fleet(tmp_path, "north", citation="A paper.", filters={"reporting_rate": {"threshold": 0.5}})
    silent = pl.when(boat="Secret Maru 3").then(pl.int_range(pl.len()) % 3 == 0).otherwise(1)
    sets_of(2020).with_columns(pl.col("BSH") * silent).write_csv(tmp_path / "data/north/2020.csv")
    settings |= {"periods": [[2018, 2019], [2020, 2021]]}
    configure(tmp_path, {"north": settings}, report={"figures": "main", "formats": []})

    opening = "The index of north 2020-2021 cannot be trusted"
    assert opening in cpueflow(tmp_path, "run", "config.yaml").text
    assert opening in (tmp_path / "results/report.html").read_text(encoding="utf-8")
    exported = (tmp_path / "results/assessment/ss3_indices.txt").read_text()
    assert "\n2018" in exported and "\n2020" not in exported

"""What runs after each kind of change, in real Snakemake runs. The tests are one story, told in order."""

import json
import os
import shutil
from types import SimpleNamespace

import polars as pl
import pytest

from cpueflow.workflow.code import PACKAGE
from workflow.harness import BRIEF, FITS, TREND, configure, cpueflow, fleet, sets_of, snakemake, tables

pytestmark = pytest.mark.slow

FOR_ALL = {"report", "assessment", "provenance"}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    directory = tmp_path_factory.mktemp("reruns")
    selection = {"strategy": "candidates", "criterion": "aic", "structures": {"full": {}}}
    fleets = {
        "north": fleet(directory, "north"),
        "south": fleet(directory, "south", seed=1, selection=selection),
    }
    fleets["south"]["intervals"] = {"method": "bootstrap", "replicates": 20}
    configure(directory, fleets, report=BRIEF)
    return SimpleNamespace(directory=directory, fleets=fleets, first=snakemake(directory))


def index_of(project, name):
    return pl.read_csv(project.directory / "results" / name / "index.csv")


def test_the_first_run_finds_the_true_trend(project):
    truth = pl.Series([TREND[year] for year in range(2018, 2022)])
    assert index_of(project, "north")["index"].to_list() == pytest.approx((truth / truth.mean()).to_list(), rel=0.06)
    assert project.first.steps("north").count("ingest") == 4
    assert "Selected: full (poisson)" in project.first.text


def test_touching_every_file_runs_nothing(project):
    for path in project.directory.glob("data/*/*.csv"):
        path.touch()
    (project.directory / "config.yaml").touch()
    assert "Nothing to be done" in snakemake(project.directory).text


def test_a_comment_and_a_title_rebuild_only_the_report(project):
    config = configure(project.directory, project.fleets, report=BRIEF | {"title": "Another title"})
    config.write_text("# A comment\n" + config.read_text())
    assert snakemake(project.directory).steps() == ["provenance", "report"]
    assert "Another title" in (project.directory / "results" / "report.html").read_text()


def test_a_new_year_is_the_only_file_read_and_its_fleet_the_only_one_refitted(project):
    before = index_of(project, "north")
    sets_of(2022).write_csv(project.directory / "data" / "north" / "2022.csv")
    outcome = snakemake(project.directory)
    assert outcome.steps().count("ingest") == 1
    assert "select" in outcome.steps("north")
    assert outcome.steps("south") == outcome.steps("south", "reused") == []
    assert set(outcome.steps("")) == FOR_ALL
    assert index_of(project, "north")["year"].max() == 2022
    assert pl.read_csv(project.directory / "history/previous/north/index.csv").equals(before)
    assert not (project.directory / "history/previous/south").exists()
    assert outcome.text.count("Changed since the run before") == 1
    assert "The records changed: 2022: new, with 120 rows read." in outcome.text
    assert "The settings changed" not in outcome.text


def test_a_corrected_value_is_seen_though_size_and_date_are_unchanged(project):
    path, before = project.directory / "data" / "north" / "2018.csv", index_of(project, "north")
    text, status = path.read_text(), path.stat()
    path.write_text(text[:-2] + str((int(text[-2]) + 5) % 10) + "\n")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert path.stat().st_size == status.st_size
    outcome = snakemake(project.directory, "results/north/index.csv")
    assert "select" in outcome.steps("north")
    assert outcome.steps("south") == []
    assert not index_of(project, "north").equals(before)
    assert not (project.directory / "results" / "report.html").exists(), "the old report shows the old index"


def test_rows_that_the_filters_remove_fit_nothing(project):
    with (project.directory / "data" / "north" / "2019.csv").open("a") as file:
        file.write("2019,1,Secret Maru 1,40,3000,7\n")
    outcome = snakemake(project.directory, "results/north/index.csv")
    assert outcome.steps() == ["collect", "filter", "ingest", "prepare"]
    # The one vessel's row is in the whole account, and not in the shared one.
    counted = [
        pl.read_csv(project.directory / top / "north/filters.csv")["rows"].sum() for top in ("private", "results")
    ]
    assert counted == [5 * 120 + 1, 5 * 120]


def test_a_file_saved_again_with_the_same_rows_fits_nothing(project):
    path = project.directory / "data" / "south" / "2019.csv"
    pl.read_csv(path).reverse().write_csv(path, separator=";")
    outcome = snakemake(project.directory, "results/south/index.csv")
    assert outcome.steps() == ["collect", "filter", "ingest", "prepare"]
    assert "fit_structure" in outcome.steps(state="reused")


def test_more_replicates_run_only_the_new_ones(project):
    project.fleets["south"]["intervals"]["replicates"] = 40
    configure(project.directory, project.fleets, report=BRIEF)
    outcome = snakemake(project.directory, "results/south/index.csv")
    assert (FITS & set(outcome.steps()), outcome.folders("bootstrap")) == ({"bootstrap"}, ["21-40"])


def test_an_added_candidate_is_the_only_one_fitted(project):
    project.fleets["south"]["selection"]["structures"]["small"] = {"formula": "factor(year)"}
    configure(project.directory, project.fleets, report=BRIEF)
    outcome = snakemake(project.directory)
    assert outcome.folders("fit_structure") == ["small"]
    assert not FITS & set(outcome.steps("north"))


@pytest.mark.parametrize(("edited", "fits"), [("engine/optimiser.py", True), ("report/style.py", False)])
def test_engine_code_reruns_the_fits_and_report_code_does_not(project, tmp_path, edited, fits):
    for name in ("config", "envs"):
        (tmp_path / name).symlink_to(PACKAGE.parents[1] / name)
    shutil.copytree(PACKAGE, tmp_path / "source" / "cpueflow")
    with (tmp_path / "source" / "cpueflow" / edited).open("a") as file:
        file.write("EDITED = True\n")
    steps = set(snakemake(project.directory, "--dry-run", env={"PYTHONPATH": str(tmp_path / "source")}).due)
    assert {"select", "fit_structure", "bootstrap"} <= steps if fits else not FITS & steps
    assert "ingest" not in steps
    assert fits or "figures" in steps


def test_another_version_of_jax_reruns_the_fits(project, tmp_path):
    (tmp_path / "jaxlib-99.0.dist-info").mkdir()
    (tmp_path / "jaxlib-99.0.dist-info" / "METADATA").write_text("Name: jaxlib\nVersion: 99.0\n")
    path = os.pathsep.join([str(tmp_path), str(PACKAGE.parent)])
    steps = snakemake(project.directory, "--dry-run", env={"PYTHONPATH": path}).due
    assert {"select", "fit_structure", "bootstrap"} <= set(steps)
    assert "filter" not in steps


def test_it_all_equals_a_run_from_nothing_on_one_core(project, tmp_path):
    shutil.copytree(project.directory / "data", tmp_path / "data")
    for name in ("config.yaml", "recipe.yaml"):
        shutil.copy(project.directory / name, tmp_path)
    snakemake(tmp_path, cores=1)
    assert tables(tmp_path) == tables(project.directory)
    assert "The audit passed" in cpueflow(project.directory, "audit", "results").text


def test_a_copy_without_snakemakes_records_still_sees_a_changed_setting(project, tmp_path):
    copy = shutil.copytree(project.directory, tmp_path / "copy", ignore=shutil.ignore_patterns(".snakemake"))
    configure(copy, project.fleets | {"north": project.fleets["north"] | {"index": {"scale_years": [2018, 2018]}}})
    outcome = snakemake(copy, "results/north/index.csv")
    assert pl.read_csv(copy / "results/north/index.csv")["index"][0] == 1
    assert not FITS & set(outcome.steps())


@pytest.mark.parametrize("lost", [("work",), ("work/north/main/select",)])
def test_results_whose_work_is_lost_are_not_taken_to_be_up_to_date(project, tmp_path, lost):
    copy = shutil.copytree(project.directory, tmp_path / "copy")
    for name in lost:
        shutil.rmtree(copy / name)
    configure(copy, project.fleets | {"north": project.fleets["north"] | {"model": {"family": "nb2"}}})
    snakemake(copy, "results/north/index.csv")
    assert pl.read_csv(copy / "results/north/selection.csv")["family"].to_list() == ["nb2"]


def test_a_pinned_fleet_fits_one_model_and_says_so(project):
    before = index_of(project, "south")
    project.fleets["south"]["pin"] = True
    configure(project.directory, project.fleets, report=BRIEF)
    outcome = snakemake(project.directory)
    assert FITS & set(outcome.steps()) == {"select", "bootstrap"}
    assert index_of(project, "south")["index"].to_list() == pytest.approx(before["index"].to_list(), rel=1e-4)
    assert "pinned" in (project.directory / "results" / "south" / "notices.csv").read_text()
    assert json.loads((project.directory / "results" / "provenance.json").read_text())["fleets"]["south"]["pinned"]
    assert "Nothing to be done" in snakemake(project.directory).text


def test_one_fleets_bad_data_costs_only_that_fleet(project):
    results, bad = project.directory / "results", project.directory / "data" / "north" / "2023.csv"
    south, north = ((results / name / "index.csv").read_bytes() for name in ("south", "north"))
    sets_of(2022).drop("hooks").write_csv(bad)
    outcome = snakemake(project.directory, fails=True)
    assert outcome.steps(state="failed") == ["ingest"]
    assert "2023.csv" in outcome.text
    assert "hooks" in outcome.text
    assert not FITS & set(outcome.steps())
    assert (results / "south" / "index.csv").read_bytes() == south
    assert (results / "report.html").exists()
    assert not (results / "north" / "index.csv").exists(), "a stale index must not outlive its data"
    assert "incomplete run" in cpueflow(project.directory, "audit", "results", fails=True).text

    bad.unlink()
    outcome = snakemake(project.directory)
    assert not FITS & set(outcome.steps())
    assert "Changed since" not in outcome.text, "a failure in between is no change of the index"
    assert (results / "north" / "index.csv").read_bytes() == north

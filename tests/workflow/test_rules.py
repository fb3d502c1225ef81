"""The workflow as Snakemake sees it, before anything has run."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest

from cpueflow.config.narrowing import narrowed, pick
from cpueflow.config.root import Fleet
from cpueflow.workflow import jobs, resources
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.project import load
from workflow.harness import FITS, ROOT, configure, cpueflow, fleet, snakemake

SMALL = {"recipe": "japan_logbook", "simulate": {"vessels": 5, "years": [2018, 2022]}, "mesh": {"knots": 20}}
RUNS = {
    "scale": {"index": {"scale_years": [2019, 2020]}},
    "score": {"cross_validation": {"score": "mae"}},
    "more": {"selection": {"structures": {"plain": {"formula": "factor(year)"}}}},
    "grid": {"grid": {"cell_size": 2}, "keep_model": True},
}


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    """A dry run in a fresh folder: that folder, and by run the count of each step's jobs."""
    directory = tmp_path_factory.mktemp("rules")
    more = {"confidential": False, "sensitivities": RUNS, "sweeps": {"clusters": [3]}, "retrospective": 1}
    configure(directory, {"a": SMALL | more | {"cross_validation": {"chunk": 4}}})
    found = re.findall(r"output: work/a/([\w-]+)/(\w+)", snakemake(directory, "--dry-run").text)
    return directory, {run: Counter(step for of, step in found if of == run) for run, _ in found}


def test_a_dry_run_lists_every_fit_and_writes_nothing_of_its_own(listed):
    directory, runs = listed
    assert [runs["main"][step] for step in ("cluster", "fit_family", "fit_structure", "validate")] == [1, 4, 6, 6 * 3]
    assert sorted(path.name for path in directory.iterdir()) == [".snakemake", "config.yaml"]
    assert not (directory / ".snakemake" / "cpueflow").exists()


@pytest.mark.parametrize(
    ("run", "steps"),
    [
        ("sensitivity-scale", "index intervals"),
        ("sensitivity-score", "select index intervals"),
        ("sensitivity-grid", "domain select index intervals"),
        ("sensitivity-3_clusters", "cluster prepare domain select index intervals"),
        ("retrospective-1", "filter cluster prepare domain select index intervals"),
    ],
)
def test_a_run_beside_the_main_one_has_only_the_jobs_from_its_first_change_on(listed, run, steps):
    assert listed[1][run] == Counter(steps.split())


def test_an_added_candidate_is_the_only_one_that_its_run_fits(listed):
    assert [listed[1]["sensitivity-more"][step] for step in ("fit_family", "fit_structure", "validate")] == [0, 1, 3]


@pytest.mark.slow
def test_the_rule_graph_of_a_fresh_folder_is_the_whole_method(tmp_path):
    text = snakemake(tmp_path, "--rulegraph", config=ROOT / "config" / "five_recipes.yaml").text
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', text))
    edges = {(names[first], names[second]) for first, second in re.findall(r"(\d+) -> (\d+)", text)}
    method = "ingest filter cluster prepare fit_family pick_family fit_structure validate select index intervals"
    assert set(pairwise(f"{method} collect figures write_report provenance publish_provenance all".split())) <= edges
    assert {("select", "bootstrap"), ("bootstrap", "intervals")} <= edges
    drawn = set(re.findall(r">(\w+)</text>", (ROOT / "docs" / "images" / "rules.svg").read_text()))
    assert drawn == set(names.values()), "`make graph` draws the README's figure again"


@pytest.mark.slow
def test_snakemake_finds_no_lint(tmp_path):
    assert "in a good condition" in snakemake(tmp_path, "--lint", config=None).text


@pytest.mark.slow
def test_until_stops_after_the_rule_that_it_names(tmp_path):
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=(2018, 2019))})
    assert cpueflow(tmp_path, "run", "config.yaml", "--until", "filter").steps() == ["filter", "ingest", "ingest"]
    assert (tmp_path / "work/north/main/filter/sets.parquet").is_file()
    assert not (tmp_path / "results").exists()


@pytest.fixture
def planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **settings: Plan(load(configure(tmp_path, {"a": SMALL | settings}))).fleets["a"]


def by_name(fleet):
    return {run.about["name"]: run for run in fleet.beside}


def test_sweeps_and_peels_refit_only_the_selected_model(planned):
    runs = by_name(planned(sweeps={"thresholds": [0.5], "clusters": [3, 4], "knots": True}, retrospective=2))
    sweeps = ["no reporting-rate filter", "reporting rate 0.5", "3 clusters", "10 knots", "40 knots"]
    assert list(runs) == [*sweeps, "peel 1", "peel 2"]
    for run in runs.values():
        assert jobs.selecting(run)["changes"] == {}
        assert not (jobs.families(run) or jobs.structures(run))


def test_a_run_that_keeps_the_model_changes_only_what_it_states(planned):
    runs = by_name(planned(sensitivities={"nb1": {"keep_model": True, "model": {"family": "nb1"}}}))
    assert jobs.selecting(runs["nb1"])["changes"] == {"family": "nb1"}


def test_two_runs_never_share_a_folder(planned):
    named = {"3_clusters": {"index": {"bias_correct": False}}}
    assert len(planned(confidential=False, sweeps={"clusters": [3]}, sensitivities=named).all) == 3


def test_a_covariate_made_from_the_catch_brings_a_run_without_it(planned):
    settings = {"recipe": "spain_trips", "sensitivities": None}
    assert [run.settings.model.leave_out for run in planned(**settings).beside] == [["ratio"]]
    assert planned(**settings, variant="recommended").beside == []


def test_both_variants_runs_the_other_one(planned):
    assert by_name(planned(both_variants=True))["recommended"].settings.cross_validation.unit == "trip"
    runs = by_name(planned(both_variants=True, variant="recommended"))
    assert runs["published"].settings.cross_validation.unit == "set"


def test_more_replicates_keep_those_done_whatever_the_chunk(planned):
    for batch in ("1-30", "31-50"):
        Path("work/a/main/bootstrap", batch).mkdir(parents=True)
    run = planned(intervals={"method": "bootstrap", "replicates": 100, "chunk": 40}).main
    assert [item["replicates"] for item in jobs.replicates(run)] == ["1-30", "31-50", "51-90", "91-100"]


def test_a_step_cannot_read_a_setting_that_its_rule_does_not_name():
    settings = narrowed(Fleet, pick(Fleet().model_dump(mode="json"), ["cross_validation.folds", "index"]))
    assert (settings.cross_validation.folds, settings.index) == (10, Fleet().index)
    with pytest.raises(AttributeError):
        _ = settings.cross_validation.score
    with pytest.raises(AttributeError):
        _ = settings.model


def test_dotted_keys_pick_and_drop():
    settings = {"a": {"b": 1, "c": 2}, "d": {"e": 3, "f": 4}, "g": 5}
    assert pick(settings, ["a.b", "d", "-d.f"]) == {"a": {"b": 1}, "d": {"e": 3}}


def test_resources_grow_with_the_input_and_double_on_a_retry():
    small, large = ({"rows": rows, "steps": 30, "vertices": 150, "fits": 10} for rows in (1_000, 1_000_000))
    for estimate in (resources.memory_mb, resources.minutes):
        assert estimate(large, 1) > estimate(small, 1)
        assert estimate(large, 2) == 2 * estimate(large, 1)
    assert set(resources.FITTING_STEPS) == FITS


@pytest.mark.slow
def test_a_sensitivity_run_starts_each_fit_from_the_main_runs(tmp_path):
    configure(tmp_path, {"a": SMALL | {"sensitivities": {"finer": {"mesh": {"knots": 60}}}}})
    text = snakemake(tmp_path, "--dry-run").text
    jobs = re.findall(r"input: (.*)\n *output: work/a/sensitivity-1/(fit_\w+/[\w-]+)", text)
    assert len(jobs) == 4 + 6 and all(f"work/a/main/{own}" in inputs.split(", ") for inputs, own in jobs)

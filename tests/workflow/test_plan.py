"""Which jobs the plan shares and which it makes anew. The jobs before the first fit are run in this process."""

import json
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

from cpueflow.core.errors import UserError
from cpueflow.core.files import WORKFLOW, write_json
from cpueflow.core.folders import PIN, RECORD, order_path, read_record
from cpueflow.workflow import code, resources
from cpueflow.workflow.graph import Pending
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.project import load
from cpueflow.workflow.steps.runner import _job, carry_out
from cpueflow.workflow.task import lineage, pick
from workflow.harness import FITS, call, configure

EARLY = ("simulate", "ingest", "filter", "prepare")
SMALL = {"recipe": "japan_logbook", "simulate": {"vessels": 5, "years": [2018, 2022]}, "clusters": {"restarts": 1}}


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return tmp_path_factory.mktemp("plan")


@pytest.fixture
def planned(directory, monkeypatch):
    monkeypatch.chdir(directory)

    def planned(top=None, **settings):
        plan = Plan(load(configure(directory, {"a": {**SMALL, **settings}}, **top or {})))
        while True:
            plan.advance()
            waiting = [it for it in plan.graph.tasks.values() if it.step in EARLY and not it.record.exists()]
            if not waiting:
                return plan.fleets["a"]
            for task in waiting:
                carry_out(order_of(task))

    return planned


def order_of(task):
    return json.loads(json.dumps(task.order()))


def new_steps(run, other):
    old = {task.folder for task in lineage([other.intervals])}
    return sorted(task.step for task in lineage([run.intervals]) if task.folder not in old)


def pretend(task, **files):
    """Leave the record of a job that is too slow to run here."""
    write_json(task.folder / RECORD, {"format": 1, "failure": None, "outputs": {}})
    for name, value in files.items():
        write_json(task.folder / name, value)


def test_the_japanese_recipe_has_a_job_for_each_family_structure_and_validation(planned):
    steps = [task.step for task in lineage([planned().main.intervals])]
    assert [steps.count(step) for step in ("fit_family", "fit_structure", "validate")] == [4, 6, 6]


def test_an_added_candidate_refits_no_other_even_if_it_uses_a_new_column(planned):
    more = planned(selection={"structures": {"deep": {"formula": "factor(year) + hbf"}}})
    assert new_steps(more.main, planned().main) == sorted(
        ["prepare", "fit_structure", "validate", "select", "index", "intervals"]
    )


def test_a_sensitivity_run_shares_every_job_before_its_override(planned):
    runs = {
        "scale": {"index": {"scale_years": [2019, 2020]}},
        "idle filter": {"filters": {"ranges": {"hbf": [0, 99]}}},
        "folds": {"cross_validation": {"score": "mae"}},
    }
    fleet = planned(sensitivities=runs)
    assert new_steps(fleet.runs["scale"], fleet.main) == ["index", "intervals"]
    assert new_steps(fleet.runs["folds"], fleet.main) == ["index", "intervals", "select"]
    assert not FITS & set(new_steps(fleet.runs["idle filter"], fleet.main))


def test_the_seed_and_the_device_refit_everything(planned):
    assert new_steps(planned({"seed": 2}).main, planned().main).count("fit_family") == 4
    steps = new_steps(planned({"device": "cpu"}).main, planned().main)
    assert steps.count("fit_family") == 4
    assert "prepare" not in steps


def test_sweeps_and_peels_refit_only_the_selected_model(planned):
    chosen = {"model": {"formula": "factor(year) + cluster", "family": "nb2"}, "selection": {"strategy": "none"}}
    settings = {"mesh": {"knots": 20}, "sweeps": {"thresholds": [0.5], "clusters": [3, 4], "knots": True}}
    waiting = planned(**settings, retrospective=2)
    with pytest.raises(Pending):
        _ = waiting.collect
    pretend(waiting.main.select, **{PIN: chosen})

    fleet = planned(**settings, retrospective=2)
    assert [run["name"] for run in fleet.collect.item["runs"]] == [
        *("no reporting-rate filter", "reporting rate 0.5", "3 clusters", "10 knots", "40 knots"),
        *("up to 2021", "up to 2020"),
    ]
    assert new_steps(fleet.runs["40 knots"], fleet.main) == ["domain", "index", "intervals", "search"]
    assert fleet.runs["40 knots"].settings.model.family == "nb2"
    assert fleet.runs["up to 2020"].years == [2018, 2019, 2020]


def test_a_covariate_made_from_the_catch_brings_a_run_without_it(planned):
    settings = {"recipe": "spain_trips", "simulate": {"vessels": 5, "catch_rate": 9}, "clusters": None}
    fleet = planned(**settings, sensitivities=None)
    assert [run.settings.model.leave_out for run in fleet.runs.values()] == [["ratio"]]
    assert planned(**settings, sensitivities=None, variant="recommended").runs == {}


def test_both_variants_runs_the_other_one(planned):
    assert planned(both_variants=True).runs["recommended"].settings.cross_validation.unit == "trip"
    assert planned(both_variants=True, variant="recommended").runs["published"].settings.cross_validation.unit == "set"


def test_more_replicates_keep_those_done_whatever_the_chunk(planned):
    first = planned(intervals={"method": "bootstrap", "replicates": 50, "chunk": 30}).main.bootstraps
    for task in first:
        pretend(task)
    second = planned(intervals={"method": "bootstrap", "replicates": 100, "chunk": 40}).main.bootstraps
    assert [task.label for task in second] == ["0-30", "30-50", "50-90", "90-100"]
    assert [task.folder for task in second[:2]] == [task.folder for task in first]


def test_a_step_cannot_read_a_setting_that_its_name_does_not_cover(planned):
    job = _job(order_of(planned().main.validations["Model 1"]), {}, Path())
    assert job.settings.cross_validation.folds == 10
    with pytest.raises(AttributeError):
        _ = job.settings.cross_validation.score
    with pytest.raises(AttributeError):
        _ = job.settings.model


def test_a_job_refuses_an_input_that_was_altered(planned):
    prepare = planned({"seed": 5}).main.prepare
    (prepare.edges[0].task.folder / "sets.parquet").write_bytes(b"other")
    with pytest.raises(UserError, match=r"sets\.parquet is not as its job wrote it"):
        carry_out(order_of(prepare))


def test_a_refusal_is_recorded_and_no_fit_is_planned(planned):
    fleet = planned(filters={"years": [1990, 1991]})
    assert "removes all" in fleet.failure["message"]
    assert read_record(fleet.main.filter.folder)["outputs"] == {}
    assert not FITS & {task.step for task in fleet.graph.tasks.values()}


@pytest.mark.skipif(bool(find_spec("jax_plugins")), reason="JAX may have a GPU here")
def test_a_gpu_that_is_not_there_is_an_error(planned, directory):
    task = planned({"device": "gpu"}, recipe="taiwan_glm").main.select
    assert "finds no GPU" in call("cpueflow.workflow.steps", order_path(task.folder), cwd=directory).text
    assert read_record(task.folder)["failure"]["kind"] == "refusal"
    assert resources.gpus(order_of(task), on_gpu_nodes=False) == 1


@pytest.mark.skipif(bool(find_spec("jax_plugins")), reason="JAX may have a GPU here")
def test_a_job_on_the_cpu_never_starts_cuda(planned, directory):
    task = planned({"device": "cpu"}, recipe="taiwan_glm", selection={"strategy": "none"}).main.select
    # JAX fails if it is left to start a platform that it was told to and cannot.
    call("cpueflow.workflow.steps", order_path(task.folder), cwd=directory, env={"JAX_PLATFORMS": "cuda"})
    assert read_record(task.folder)["failure"] is None
    assert resources.gpus(order_of(task), on_gpu_nodes=True) == 0


def test_dotted_keys_pick_and_drop():
    settings = {"a": {"b": 1, "c": 2}, "d": {"e": 3, "f": 4}, "g": 5}
    assert pick(settings, ["a.b", "d", "-d.f"]) == {"a": {"b": 1}, "d": {"e": 3}}


def test_resources_grow_with_the_input_and_double_on_a_retry():
    small, large = ({"size": {"rows": rows, "years": 30, "knots": 100, "fits": 10}} for rows in (1_000, 1_000_000))
    for estimate in (resources.memory_mb, resources.minutes):
        assert estimate(large, 1) > estimate(small, 1)
        assert estimate(large, 2) == 2 * estimate(large, 1)


@pytest.mark.parametrize("step", sorted(FITS))
def test_fits_depend_on_the_engine_and_its_libraries_but_not_on_the_report(step):
    packages = {module.relative_to(code.PACKAGE).parts[0] for module in code.modules(step)}
    assert "report" not in packages
    for folder in ("engine", "families", "terms"):
        assert set((code.PACKAGE / "model" / folder).glob("[a-z]*.py")) <= set(code.modules(step))
    assert {"jax", "jaxlib", "numpy", "scipy", "polars"} <= set(code.libraries(step))


@pytest.mark.parametrize("step", ["filter", "prepare", "search", "figures", "report"])
def test_a_steps_digest_covers_every_module_that_python_loads_for_it(step):
    script = f"import sys, cpueflow.workflow.steps.{step}\nfor it in [*sys.modules.values()]: print(getattr(it, '__file__', ''))"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    own = {path for path in map(Path, loaded.splitlines()) if path.is_relative_to(code.PACKAGE)}
    assert len(own) > 5
    # A package's file may hold nothing but its docstring.
    assert [path for path in own - set(code.modules(step)) if len(path.read_text().splitlines()) > 1] == []


@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_the_conda_environments_have_every_steps_libraries_as_locked(name):
    pins = yaml.safe_load((WORKFLOW / "envs" / f"{name}.yaml").read_text())["dependencies"][-1]["pip"]
    pins = [pin.replace("[cuda12]", "") for pin in pins]
    assert set(pins) <= set(re.findall(r"(?m)^\S+==\S+", (WORKFLOW / "envs" / "requirements.lock").read_text()))
    steps = re.findall(r'Step\("(\w+)"\)', "".join(path.read_text() for path in (WORKFLOW / "rules").glob("*.smk")))
    needed = {library for step in steps for library in code.libraries(step)}
    assert needed - {"pillow"} <= {pin.partition("==")[0] for pin in pins}  # matplotlib brings pillow

"""Mistakes in calling the workflow end in a message. `call` fails any run that prints a traceback."""

import os

import pytest

from cpueflow.cli.run import run
from cpueflow.core.errors import UserError, exit_on_mistakes
from cpueflow.workflow import session
from cpueflow.workflow.plan import Plan
from workflow.harness import configure, cpueflow, fleet


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return configure(tmp_path, {"north": fleet(tmp_path, "north", years=())})


@pytest.mark.slow
def test_the_tables_of_a_refused_fleet_are_refused_with_its_reason(project):
    text = cpueflow(project.parent, "run", project, "results/north/index.csv", "--cores", "1", fails=True).text
    assert "No file matches" in text.rstrip().splitlines()[-1]
    assert "IndexError" not in text


@pytest.mark.slow
def test_a_target_of_no_fleet_is_refused(project):
    text = cpueflow(project.parent, "run", project, "results/nroth/index.csv", fails=True).text
    assert "results/nroth is no fleet's folder. Did you mean 'north'?" in text


@pytest.mark.parametrize("options", ["--config seed", "--set-resources search", "--resources gpu"])
def test_an_option_that_snakemake_cannot_read_is_refused(project, options):
    with pytest.raises(UserError, match=f"cannot read the options `{options}`"):
        run(project, options.split())


@pytest.mark.slow
def test_a_mistake_that_snakemake_explains_itself_is_passed_on(project):
    assert "must be integer or 'all'" in cpueflow(project.parent, "run", project, "--cores", "many", fails=True).text


def test_a_file_is_no_working_directory(project):
    with pytest.raises(UserError, match=r"config\.yaml is in the way of a folder"):
        run(project, ["--directory", str(project)])


@pytest.mark.parametrize("name", ["results", "results/north/figures", "logs", "work/north", "history"])
def test_a_read_only_folder_is_named_before_any_job_runs(project, monkeypatch, name):
    (folder := project.parent / name).mkdir(parents=True)
    # Root may write anywhere, so the system's answer is stood in for.
    monkeypatch.setattr(os, "access", lambda path, mode: path != folder)
    with pytest.raises(UserError, match=f"{name} is read-only"):
        session.require_folders(Plan.read([project], {}))


def test_the_users_own_read_only_folders_stop_nothing(project, monkeypatch):
    folders = [project.parent / top / "2019" for top in ("logs", "history", "results", "work")]
    for folder in folders:
        folder.mkdir(parents=True)
    asked = []
    monkeypatch.setattr(os, "access", lambda path, mode: asked.append(path) or True)
    session.require_folders(Plan.read([project], {}))
    assert project.parent / "logs" in asked and not set(folders) & set(asked)


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(SystemExit, match=f"Error: {tmp_path}: Is a directory"), exit_on_mistakes():
        tmp_path.write_text("")

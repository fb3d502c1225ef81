"""Jobs on a cluster outlive a killed driver, and the next run must leave them their folders."""

import os
import shutil
import socket
from pathlib import Path

import pytest

from cpueflow.core.errors import UserError
from cpueflow.core.files import sha256
from cpueflow.workflow import journal, runner
from cpueflow.workflow.scratch import SCRATCH, clear_abandoned, scratch_folder


@pytest.fixture(autouse=True)
def directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def abandoned():
    """What a killed job leaves: its files, and no lock."""
    with scratch_folder() as folder:
        return shutil.copytree(folder, SCRATCH / f"{folder.name}-killed")


def test_a_running_job_keeps_its_folder_and_a_killed_one_does_not():
    killed = abandoned()
    with scratch_folder() as running:
        clear_abandoned()
        assert running.exists() and not killed.exists()
    assert not running.exists()


def test_another_nodes_folder_stays_until_no_job_could_still_run(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "another node")
        folder = abandoned()
    clear_abandoned()
    assert folder.exists()
    os.utime(folder, (0, 0))
    clear_abandoned()
    assert not folder.exists()


def test_a_job_that_outlives_its_run_leaves_its_answer_in_the_store_and_not_in_the_next_runs_way(monkeypatch):
    order = {"step": "index", "fleet": "a", "seed": 1, "code": "", "device": "cpu"}
    order |= {key: {} for key in ("wildcards", "settings", "item", "files", "libraries")}
    folder = Path("work/a/main/index")

    def while_another_run_starts(order, inputs, output):
        (output / "answer").write_text("42")
        journal.begin("second")
        return {}

    journal.begin("first")
    monkeypatch.setenv(journal.RUN, "first")
    monkeypatch.setattr(runner, "_attempt", while_another_run_starts)
    with pytest.raises(UserError, match="A newer run has started"):
        runner.carry_out(order, {}, [folder])
    assert not folder.exists()
    monkeypatch.setenv(journal.RUN, "second")
    runner.carry_out(order, {}, [folder])
    assert (folder / "answer").read_text() == "42"
    assert [entry["state"] for entry in journal.entries()] == [journal.REUSED]


def test_what_a_job_made_of_an_input_that_changed_under_it_is_not_stored(monkeypatch):
    (data := Path("sets.csv")).write_text("old")
    order = {"step": "ingest", "fleet": "a", "seed": 1, "code": "", "device": "cpu"}
    order |= {key: {} for key in ("wildcards", "settings", "item", "libraries")}

    def read_late(order, inputs, output):
        data.write_text("new")
        (output / "answer").write_text(data.read_text())
        return {}

    monkeypatch.setattr(runner, "_attempt", read_late)
    with pytest.raises(UserError, match="changed while"):
        runner.carry_out(order | {"files": {"sets": [str(data), sha256(data)]}}, {}, [Path("work/a/main/ingest/file")])
    assert not list(Path("work").rglob("answer"))

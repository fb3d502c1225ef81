"""Jobs on a cluster outlive a killed driver, and the next run must leave them their folders."""

import os
import shutil
import socket

import pytest

from cpueflow.core.files import read_json, write_json
from cpueflow.workflow.scratch import SCRATCH, clear_abandoned, scratch_folder
from cpueflow.workflow.steps import runner
from cpueflow.workflow.task import Task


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


def test_of_twin_jobs_the_first_to_end_keeps_its_folder(monkeypatch):
    task = Task("collect", "north")

    def while_the_twin_ends(order, inputs, output):
        write_json(task.record, "the twin's")

    monkeypatch.setattr(runner, "_attempt", while_the_twin_ends)
    runner.carry_out(task.order())
    assert read_json(task.record) == "the twin's"
    runner.carry_out(task.order())  # Run by hand, a finished job is replaced.
    assert read_json(task.record)["identity"] == task.identity

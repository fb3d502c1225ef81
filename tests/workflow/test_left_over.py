"""Runs that overlap, and the jobs that a killed run leaves behind.

The cluster's tests need a Slurm of their own: envs/local-slurm.sh pytest tests/workflow/test_left_over.py
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from cpueflow.workflow import journal
from workflow.harness import ROOT, SLURM, configure, cpueflow, fleet, on_slurm, snakemake, until, with_start_up

pytestmark = pytest.mark.slow

# Python runs this as it starts. A job waits at the gate once it has verified its inputs, and before it reads them.
GATE = r"""
import os, sys, time

def wait(event, arguments):
    if event == "os.mkdir" and str(arguments[0]).endswith("/new"):
        open("waiting", "w").close()
        while not os.path.exists("go"):
            time.sleep(0.05)

sys.addaudithook(wait)
"""
NO_LOCKS = """
import errno, fcntl, os

def flock(*_):
    raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

fcntl.flock = flock
"""
RUN = ("run", "config.yaml", "--until", "ingest")


class Project:
    def __init__(self, directory):
        self.directory, self.started = directory, []
        self.settings = fleet(directory, "north", years=(2018,))
        self.use("hooks")

    def use(self, effort):
        configure(self.directory, {"north": self.settings | {"columns": self.settings["columns"] | {"effort": effort}}})

    def start(self, *options, code=GATE):
        command = [sys.executable, "-m", "cpueflow.cli", *RUN, *options]
        environment = os.environ | with_start_up(self.directory, code)
        more = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
        self.started.append(subprocess.Popen(command, cwd=self.directory, env=environment, **more))
        return self.started[-1]

    def run(self, **more):
        return cpueflow(self.directory, *RUN, "--cores", "1", **more)

    def wait_at_gate(self):
        until((self.directory / "waiting").exists)

    def open_gate(self):
        (self.directory / "go").touch()

    def tables(self):
        return {path: path.read_bytes() for path in self.directory.glob("work/north/main/ingest/*/*.parquet")}

    def state(self):
        """All that the jobs of the last run have left."""
        files = [*self.directory.glob("work/north/**/*"), *self.directory.glob("logs/north/**/*")]
        contents = {file: (file.read_bytes(), file.stat().st_mtime) for file in files if file.is_file()}
        return journal.entries(self.directory), contents


@pytest.fixture
def project(tmp_path):
    yield (project := Project(tmp_path))
    project.open_gate()
    for process in project.started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def slurm(monkeypatch):
    """Gives the jobs in the queue."""
    monkeypatch.setenv("SLURM_CONF", os.environ["LOCAL_SLURM"])
    return lambda: subprocess.check_output(["squeue", "--noheader", "--format=%i"], text=True).split()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def kill(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@pytest.mark.parametrize("locks", ["", NO_LOCKS], ids=["locks", "no locks"])
def test_a_second_run_is_told_of_the_first_and_disturbs_nothing(project, locks):
    runs = [project.start("--cores", "1", code=GATE + locks) for _ in range(2)]
    until(lambda: any(run.poll() is not None for run in runs))
    second, first = sorted(runs, key=lambda run: run.poll() is None)
    told = second.communicate()[1]
    assert second.returncode == 1 and "Another run is working" in told and "memory" not in told
    assert not (project.directory / "logs" / "snakemake.log").exists()
    project.open_gate()
    if first.wait():  # With no locks, two that claim the folder in the same instant both give way.
        assert locks and "Another run is working" in first.communicate()[1]
    else:
        assert project.tables()


def test_with_no_locks_a_killed_run_is_resumed_unless_it_was_on_another_machine(project):
    first = project.start("--cores", "1", code=GATE + NO_LOCKS)
    project.wait_at_gate()
    kill(first)
    (claim,) = project.directory.glob(".snakemake/cpueflow/claims/*")
    foreign = claim.rename(claim.with_name(f"{claim.name}-2"))
    assert (
        f"delete the file '{foreign}'" in project.run(env=with_start_up(project.directory, NO_LOCKS), fails=True).text
    )
    foreign.rename(claim)
    assert project.run(env=with_start_up(project.directory, NO_LOCKS)).steps() == ["ingest"]
    assert not any(claim.parent.iterdir())


@pytest.mark.parametrize("effort", ["hbf", "no such column"])
def test_an_orphaned_job_leaves_the_next_runs_output_and_journal_alone(project, effort):
    project.use(effort)
    first = project.start("--cores", "1")
    project.wait_at_gate()
    driver, *job = psutil.Process(first.pid).children(recursive=True)
    first.kill()
    driver.kill()
    project.use("hooks")
    assert project.run().steps() == ["ingest"]
    before = project.state()
    project.open_gate()
    until(lambda: not any(map(is_alive, job)))
    assert project.state() == before


def test_a_run_that_loses_the_directory_deletes_nothing(project):
    """Some clusters keep locks for each login node apart, so that a run on another one is let in."""
    first = project.start("--cores", "1", code=GATE + "import fcntl; fcntl.flock = lambda *_: None")
    project.wait_at_gate()
    project.run()
    before = project.state()
    project.open_gate()
    assert "A newer run has started" in first.communicate()[1]
    assert project.state() == before


def test_the_snakemake_of_a_left_over_job_deletes_nothing_as_it_starts_or_as_it_fails(project):
    job = (project.run().entries[0]["folder"], "--mode", "remote", "--force", "--no-hooks")
    before, old = project.state(), {journal.RUN: journal.token(project.directory)}
    assert "A newer run" in snakemake(project.directory, *job, env={journal.RUN: "older"}, fails=True).text
    assert project.state() == before

    command = [sys.executable, "-m", "snakemake", *job, "-c1", "-s", ROOT / "Snakefile", "--configfile", "config.yaml"]
    environment = os.environ | old | with_start_up(project.directory, GATE)
    project.use("hbf")
    project.started.append(subprocess.Popen(command, cwd=project.directory, env=environment, start_new_session=True))
    project.wait_at_gate()
    project.use("hooks")
    project.run()
    before = project.state()
    project.open_gate()
    assert project.started[-1].wait() == 1
    assert project.state() == before and project.tables()


@on_slurm
def test_settings_that_are_edited_during_a_run_on_slurm_stop_it(project, slurm):
    first = project.start(*SLURM, "--retries", "0", "--default-resources", "slurm_extra='--hold'", code="")
    until(slurm)
    project.use("hbf")
    subprocess.run(["scontrol", "release", *slurm()], check=True)
    assert "The settings were changed" in first.communicate()[1]
    assert not project.tables()


@on_slurm
def test_slurms_jobs_import_nothing_from_the_working_directory(project, slurm):
    (project.directory / "snakemake.py").write_text("raise SystemExit('mine')")
    assert cpueflow(project.directory, *RUN, *SLURM, "--retries", "0").steps() == ["ingest"]


@on_slurm
def test_a_slurm_job_that_ends_after_the_next_run_leaves_that_runs_output(project, slurm):
    first = project.start(*SLURM)
    project.wait_at_gate()
    kill(first)
    assert project.run().steps() == ["ingest"]
    before = project.state()
    project.open_gate()
    until(lambda: not slurm())
    assert project.state() == before


@on_slurm
def test_a_slurm_job_that_starts_after_the_next_run_leaves_that_runs_output(project, slurm):
    first = project.start(*SLURM, "--default-resources", "slurm_extra='--hold'", code="")
    until(slurm)
    kill(first)
    assert project.run().steps() == ["ingest"]
    before = project.state()
    subprocess.run(["scontrol", "release", *slurm()], check=True)
    until(lambda: not slurm())
    assert project.state() == before


@on_slurm
def test_a_slurm_job_that_ends_unseen_is_not_taken_for_one_of_the_earlier_settings(project, slurm):
    assert cpueflow(project.directory, *RUN[:-1], "filter").steps() == ["filter", "ingest"]
    right = project.tables()
    project.use("hbf")
    first = project.start(*SLURM)
    project.wait_at_gate()
    kill(first)
    project.open_gate()
    until(lambda: not slurm())
    assert project.tables() != right
    project.use("hooks")
    project.run()
    assert project.tables() == right

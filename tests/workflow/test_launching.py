"""What lets a run work on Windows, in any folder, and with many jobs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from cpueflow.cli.run import PROFILES, _with_profiles
from cpueflow.core.files import write_text
from cpueflow.workflow import runner
from cpueflow.workflow.locks import lock
from workflow.harness import configure, fleet, sets_of, snakemake, with_start_up


@pytest.mark.slow
def test_no_command_holds_what_cmd_exe_would_act_on(tmp_path):
    formula = {"formula": "factor(year) + I(hbf > 10)"}
    configure(tmp_path, {"north": fleet(tmp_path, "north", model=formula)}, report={"title": '100% "blue" & more'})
    text = snakemake(tmp_path, "--dry-run", "--printshellcmds").text
    commands = re.findall(r"-m cpueflow\.workflow\S* (.*) >.*\.log'? 2>&1", text)
    assert len(commands) > 10
    assert [command for command in commands if not re.fullmatch(r"[\w ./-]+", command)] == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the server")
def test_the_server_starts_no_thread_that_its_copies_would_wait_for():
    """polars itself starts some as it loads, which only tidy up. Any computation would start more."""
    script = """
import pathlib, polars
threads = lambda: {path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/comm")}
from cpueflow.workflow import code, server
for path in (code.PACKAGE / "workflow/steps").glob("[a-z]*.py"):
    server.preload(path.stem)
print(*threads())
"""
    environment = os.environ | runner.environment("1", "cpu")
    threads = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()
    assert [name for name in threads if not name.startswith(("python", "jemalloc", "polars-ooc"))] == []


def test_a_lock_is_held_until_its_file_is_closed(tmp_path):
    with (tmp_path / "lock").open("a") as second:
        with (tmp_path / "lock").open("a") as first:
            lock(first)
            with pytest.raises(BlockingIOError):
                lock(second)
        lock(second)


def test_a_file_that_is_being_read_is_replaced_once_it_is_free(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def as_on_windows(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    write_text(tmp_path / "entry.json", "new")
    assert (tmp_path / "entry.json").read_text() == "new"


@pytest.mark.slow
def test_no_name_in_the_working_directory_changes_a_run(tmp_path):
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=(2018,))})
    for name in ("default", "local", "slurm", "config", "rules", "envs", "all", "ingest"):
        (tmp_path / name).mkdir()
    for name in ("profiles/default/config.yaml", "local/config.yaml", "config/config.yaml"):
        write_text(tmp_path / name, "dry-run: true\n")
    for name in ("Snakefile", "workflow/Snakefile", "cpueflow/__init__.py", "numpy.py", "yaml.py", "snakemake.py"):
        write_text(tmp_path / name, "raise SystemExit('mine')\n")
    command = [sys.executable, "-P", "-m", "cpueflow.cli", "run", "config.yaml", "--profile", "local", "-U", "ingest"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    assert list(tmp_path.glob("work/north/main/ingest/*/record.json"))


def test_only_a_copy_of_a_profile_stands_in_for_the_packaged_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("local").touch()
    write_text(Path("slurm-gpu/config.yaml"), "fleets: {}\n")
    write_text(Path("slurm/config.yaml"), (PROFILES / "slurm" / "config.yaml").read_text())
    found = [_with_profiles([f"--profile={name}"])[1] for name in ("local", "slurm-gpu", "slurm")]
    assert found == [str(PROFILES / "local"), str(PROFILES / "slurm-gpu"), "slurm"]
    assert "your own profile" in capsys.readouterr().err


@pytest.mark.parametrize(("options", "has_timers"), [((), False), (("--max-jobs-per-timespan", "5/1s"), True)])
@pytest.mark.slow
def test_the_scheduler_starts_no_timers_unless_the_user_limits_its_rate(tmp_path, options, has_timers):
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=(2018,))})
    watch = "import threading as t; t.Timer.start = lambda it: (open('timer', 'w').close(), t.Thread.start(it))"
    snakemake(tmp_path, "--until", "ingest", *options, cores=1, env=with_start_up(tmp_path, watch))
    assert (tmp_path / "timer").exists() == has_timers


COUNTS_WEIGHINGS = """
import sys
if "snakemake" in sys.orig_argv:
    from snakemake.scheduling.job_scheduler import JobScheduler as scheduler
    weigh = scheduler.update_input_sizes
    scheduler.update_input_sizes = lambda it, jobs: (open("weighed", "a").write("." * len(jobs)), weigh(it, jobs))[1]
"""


@pytest.mark.slow
def test_the_schedulers_work_grows_no_faster_than_the_jobs(tmp_path):
    """If each pass weighed every job that is ready, 16 jobs would be weighed 136 times."""
    settings = fleet(tmp_path, "north", years=())
    for number in range(16):
        sets_of(2018, number).write_csv(tmp_path / f"data/north/{number}.csv")
    configure(tmp_path, {"north": settings})
    outcome = snakemake(tmp_path, "--until", "ingest", cores=1, env=with_start_up(tmp_path, COUNTS_WEIGHINGS))
    assert outcome.steps() == ["ingest"] * 16
    assert 16 <= len((tmp_path / "weighed").read_text()) <= 3 * 16


@pytest.mark.slow
def test_the_family_of_two_parts_is_started_first_wherever_it_is_listed(tmp_path):
    selection = {"families": ["poisson", "nb2", "hurdle_nb2", "nb1", "tweedie"]}
    configure(tmp_path, {"north": fleet(tmp_path, "north", selection=selection)})
    started = re.findall(r"wildcards: .*family=(\w+)", snakemake(tmp_path, "--until", "fit_family", cores=1).text)
    assert started[0] == "hurdle_nb2"
    assert sorted(started) == sorted(selection["families"])


ON_A_SMALL_MACHINE = """
import sys
if "snakemake" in sys.orig_argv:
    import types, psutil
    from snakemake.scheduling.job_scheduler import JobScheduler as scheduler
    psutil.virtual_memory = lambda: types.SimpleNamespace(total={megabytes} * 10**6)
    run = scheduler.run
    def counted(it, jobs, executor=None):
        open("running", "a").write(f"{{len(it.running)}} ")
        run(it, jobs, executor)
    scheduler.run = counted
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("megabytes", "options", "most"), [(1_000, (), 1), (4_000, (), 2), (1_000, ("--resources", "mem_mb=5000"), 3)]
)
def test_only_as_many_jobs_run_together_as_fit_in_memory(tmp_path, megabytes, options, most):
    """Each of these asks for 1,500 MB and a little more."""
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=(2018, 2019, 2020, 2021))})
    machine = with_start_up(tmp_path, ON_A_SMALL_MACHINE.format(megabytes=megabytes))
    assert snakemake(tmp_path, "--until", "ingest", *options, cores=4, env=machine).steps() == ["ingest"] * 4
    assert max(map(int, (tmp_path / "running").read_text().split())) == most

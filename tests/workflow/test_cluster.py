import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import polars as pl
import pytest

from cpueflow.cli.audit import audit
from workflow.harness import (
    BRIEF,
    SLURM,
    TREND,
    configure,
    cpueflow,
    fleet,
    on_slurm,
    sets_of,
    tables,
    until,
    with_start_up,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("profile", ["local", "slurm", "slurm-gpu"])
def test_snakemake_accepts_each_profile(tmp_path, profile):
    configure(tmp_path, {"north": fleet(tmp_path, "north")})
    assert cpueflow(tmp_path, "run", "config.yaml", "--profile", profile, "--dry-run").due.count("ingest") == 4


# A fold's job says on which node it is, and waits there once it has begun.
GATE = r"""
import os, sys, time

def wait(event, arguments):
    if event == "os.mkdir" and str(arguments[0]).endswith("/new") and "folds-" in os.readlink("/proc/self/fd/1"):
        open("waiting-" + os.environ["SLURMD_NODENAME"], "w").close()
        while not os.path.exists("go"):
            time.sleep(0.1)

sys.addaudithook(wait)
"""


@on_slurm
def test_slurm_spreads_the_folds_outlives_a_node_and_gives_the_tables_of_a_local_run(tmp_path):
    local, cluster, conf = tmp_path / "local", tmp_path / "cluster", Path(os.environ["LOCAL_SLURM"])
    settings = {"selection": {"strategy": "candidates", "criterion": "held_out", "structures": {"full": {}}}}
    settings |= {"cross_validation": {"enabled": True, "folds": 2, "chunk": 1, "unit": "set"}}
    configure(local, {"north": fleet(local, "north", (), **settings)}, report=BRIEF)
    pl.concat(map(sets_of, TREND)).write_csv(local / "data/north/sets.csv")
    shutil.copytree(local, cluster)
    cpueflow(local, "run", "config.yaml", "--cores", "1")

    env = with_start_up(cluster, GATE) | {"SLURM_CONF": str(conf)}
    with ThreadPoolExecutor() as pool:
        run = pool.submit(cpueflow, cluster, "run", "config.yaml", *SLURM, env=env)
        try:
            until(lambda: run.done() or len(list(cluster.glob("waiting-*"))) == 2, patience=600)
            assert not run.done(), run.result().text
            node = max(cluster.glob("waiting-*")).name.removeprefix("waiting-")
            os.kill(int(conf.with_name(f"{node}.machine").read_text()), signal.SIGKILL)
        finally:
            (cluster / "go").touch()
        assert run.result().folders("validate") == ["folds-1-1", "folds-2-2"]
    assert "NODE_FAIL" in (cluster / "logs" / "snakemake.log").read_text()
    assert tables(cluster) == tables(local)
    assert audit(cluster / "results") == 0


@pytest.mark.skipif(bool(find_spec("jax_plugins")), reason="JAX may have a GPU here")
def test_a_gpu_that_is_not_there_is_an_error_and_a_job_on_the_cpu_never_starts_cuda(tmp_path):
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=(2018, 2019))}, device="gpu")
    command = ("run", "config.yaml", "--until", "select")
    assert "finds no GPU" in cpueflow(tmp_path, *command, fails=True).text
    # JAX fails if it is left to start a platform that it was told to and cannot.
    assert cpueflow(tmp_path, *command, "--config", "device=cpu", env={"JAX_PLATFORMS": "cuda"}).steps() == ["select"]


@pytest.mark.skipif(bool(find_spec("jax_plugins")), reason="JAX may have a GPU here")
def test_the_gpu_check_says_when_there_is_no_gpu(tmp_path):
    assert "finds no GPU" in cpueflow(tmp_path, "gpu-check", fails=True).text


def test_jobs_that_share_a_compilation_cache_mend_a_torn_entry(tmp_path):
    script = "from cpueflow.engine.runtime import jax; print(jax.jit(lambda x: x * x + 1)(3.0))"
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(tmp_path)}

    def together(count):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        jobs = [subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) for _ in range(count)]
        return [job.communicate() for job in jobs]

    assert together(2) == [("10.0\n", "")] * 2
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:50])
    assert "Error reading" in together(1)[0][1]
    assert together(1) == [("10.0\n", "")]

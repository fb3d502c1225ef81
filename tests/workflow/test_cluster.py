import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

from workflow.harness import ROOT, configure, cpueflow, fleet, tables


@pytest.mark.parametrize("profile", ["local", "slurm", "slurm-gpu"])
def test_snakemake_accepts_each_profile(tmp_path, profile):
    configure(tmp_path, {"north": fleet(tmp_path, "north")})
    assert cpueflow(tmp_path, "run", "config.yaml", "--profile", profile, "--dry-run").due.count("ingest") == 4


@pytest.mark.skipif(
    not os.environ.get("CPUEFLOW_TEST_SLURM"), reason="takes minutes; set CPUEFLOW_TEST_SLURM=1 as root"
)
def test_slurm_gives_the_tables_of_a_local_run(tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    settings = {"intervals": {"method": "bootstrap", "replicates": 40, "chunk": 20}, "retrospective": 1}
    configure(local, {"north": fleet(local, "north", **settings)})
    shutil.copytree(local, cluster)
    cpueflow(local, "run", "config.yaml", "--cores", "2")
    # This Slurm keeps no accounts, so its jobs are followed with squeue.
    options = ["--profile", "slurm", "--slurm-status-command", "squeue"]
    command = [ROOT / "envs" / "local-slurm.sh", sys.executable, "-m", "cpueflow.cli", "run", "config.yaml", *options]
    ran = subprocess.run(command, cwd=cluster, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr[-6000:]
    assert "submitted with SLURM jobid" in (cluster / "logs" / "snakemake.log").read_text()
    assert tables(cluster) == tables(local)


@pytest.mark.skipif(bool(find_spec("jax_plugins")), reason="JAX may have a GPU here")
def test_a_gpu_that_is_not_there_is_an_error_and_a_job_on_the_cpu_never_starts_cuda(tmp_path):
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=(2018, 2019))}, device="gpu")
    command = ("run", "config.yaml", "--until", "search")
    assert "finds no GPU" in cpueflow(tmp_path, *command, fails=True).text
    # JAX fails if it is left to start a platform that it was told to and cannot.
    assert cpueflow(tmp_path, *command, "--config", "device=cpu", env={"JAX_PLATFORMS": "cuda"}).steps() == ["search"]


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

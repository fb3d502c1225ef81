import fcntl
import os
from pathlib import Path

import pytest

from workflow.harness import ROOT, snakemake

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Snakemake's Slurm plugin queries the cluster as it loads. No test may reach one that it did not start.
os.environ["SLURM_CONF"] = os.devnull


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference fits beside the checkout."""
    if not SHARED.is_dir():
        reason = "../shared, with the public data and the reference fits, is not beside the checkout"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The directory of the five recipes' finished run. All of pytest's workers share it, so leave it unchanged."""
    base = tmp_path_factory.getbasetemp()
    directory = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "demo"
    directory.mkdir(exist_ok=True)
    with directory.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (directory / "results" / "provenance.json").exists():
            snakemake(directory, config=ROOT / "config" / "five_recipes.yaml")
    return directory

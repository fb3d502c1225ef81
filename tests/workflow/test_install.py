"""The package outside the checkout. The libraries are this environment's, so nothing is downloaded."""

import shutil
import site
import subprocess
import sys
import venv

import polars as pl
import pytest

from workflow.harness import ROOT

pytestmark = pytest.mark.slow

UV = shutil.which("uv", path=str(ROOT / ".venv" / "bin")) or shutil.which("uv")
SOURCES = ("Snakefile", "pyproject.toml", "README.md", "LICENSE", ".gitignore")
FOLDERS = ("workflow_scripts", "rules", "config", "envs", "profiles")
# The demo runs the recipe's whole selection. Here its full model is enough.
RUN = ("run", "config.yaml", "--cores", "2", "--config", "report={figures: main, formats: []}")
RUN += ("fleets={simulated: {selection: {strategy: none}}}",)


def sh(*command, cwd):
    ran = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout[-3000:] + ran.stderr[-3000:]
    return ran.stdout


def environment(folder, requirement):
    """A new environment with cpueflow alone installed in it, which borrows the libraries."""
    venv.create(folder)
    (next(folder.glob("lib/*/site-packages")) / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    options = ("--quiet", "--no-cache", "--no-deps", "--no-build-isolation", "--python", folder / "bin" / "python")
    sh(UV, "pip", "install", *options, requirement, cwd=folder)
    found = sh(folder / "bin" / "python", "-c", "from cpueflow.core.files import WORKFLOW; print(WORKFLOW)", cwd=folder)
    assert found.startswith(str(folder))
    return folder / "bin" / "cpueflow"


@pytest.mark.skipif(not UV, reason="uv, which `make install` brings, is not installed")
def test_the_wheel_and_a_git_url_each_run_a_new_project(tmp_path):
    source = tmp_path / "source"
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in SOURCES:
        shutil.copy(ROOT / name, source)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for words in (("init",), ("add", "."), (*identity, "commit", "-m", "Test")):
        sh("git", *words, cwd=source)
    sh(UV, "build", "--quiet", "--wheel", "--no-build-isolation", "--python", sys.executable, cwd=source)

    from_wheel = environment(tmp_path / "wheel", next(source.glob("dist/*.whl")))
    from_git = environment(tmp_path / "git", f"git+file://{source}")
    shutil.rmtree(source)

    sh(from_wheel, "init", "project", cwd=tmp_path)
    assert "Selected:" in sh(from_wheel, *RUN, cwd=tmp_path / "project")
    index = next(tmp_path.glob("project/results/*/index.csv"))
    first = pl.read_csv(index)
    assert ((first["lower"] < first["index"]) & (first["index"] < first["upper"])).all()

    # The same code from git finds the wheel's fits good, and redoes what was taken away.
    sh(from_git, "init", "other", cwd=tmp_path)
    shutil.rmtree(next(tmp_path.glob("project/work/*/main/intervals")))
    shutil.copytree(tmp_path / "project" / "work", tmp_path / "other" / "work")
    sh(from_git, *RUN[:2], "results/simulated/index.csv", *RUN[2:], cwd=tmp_path / "other")
    assert pl.read_csv(next(tmp_path.glob("other/results/*/index.csv"))).equals(first)

"""Small projects, and real runs of the workflow on them."""

import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

from cpueflow.core.files import digest
from cpueflow.workflow import journal

ROOT = Path(__file__).resolve().parents[2]
FITS = {"fit_family", "fit_structure", "validate", "select", "bootstrap", "self_test", "size_model"}
BRIEF = {"figures": "main", "formats": []}
"""The cheapest report."""
TREND = {2018: 1.0, 2019: 0.8, 2020: 0.6, 2021: 0.5, 2022: 0.4}

RECIPE = """\
model: {formula: factor(year) + factor(quarter), family: poisson}
filters: {ranges: {hbf: [3, 25]}}
diagnostics: {simulations: 50, steps: false}
"""
SLURM = ("--profile", "slurm", "--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "1")
SLURM += ("--seconds-between-status-checks", "1")
"""The Slurm of envs/local-slurm.sh keeps no accounts, so its jobs are followed with squeue."""
on_slurm = pytest.mark.skipif(not os.environ.get("LOCAL_SLURM"), reason="run it under envs/local-slurm.sh")


@dataclass
class Outcome:
    code: int
    text: str

    entries: list
    """The journal of the jobs that it ran, if it ran any."""

    def steps(self, fleet=None, state=journal.DONE):
        """Those that did their work. A job that found its answer in the store is in the state `reused`."""
        return sorted(it["step"] for it in self.entries if it["state"] == state and fleet in (None, it["fleet"]))

    def folders(self, step):
        return [Path(it["folder"]).name for it in self.entries if (it["step"], it["state"]) == (step, journal.DONE)]

    @property
    def due(self):
        """The rules of the jobs that a dry run lists."""
        return re.findall(r"(?m)^ *(?:local)?rule (\w+):", self.text)


def call(*command, cwd, fails=False, crashes=False, env=None):
    before = journal.token(cwd)
    ran = subprocess.run(
        [sys.executable, "-m", *map(str, command)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    assert bool(ran.returncode) == fails, ran.stdout[-6000:]
    assert crashes or "Traceback" not in ran.stdout, ran.stdout[-6000:]
    return Outcome(ran.returncode, ran.stdout, journal.entries(cwd) if journal.token(cwd) != before else [])


def snakemake(directory, *options, config="config.yaml", cores=2, **more):
    given = ["--configfile", config] if config else []
    return call("snakemake", *options, "-s", ROOT / "Snakefile", "--cores", cores, *given, cwd=directory, **more)


def cpueflow(directory, *arguments, **more):
    return call("cpueflow.cli", *arguments, cwd=directory, **more)


def with_start_up(directory, code):
    """An environment in which every Python process runs this code first."""
    (folder := directory / f"site-{digest(code)[:8]}").mkdir(exist_ok=True)
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def until(condition, patience=240):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def sets_of(year, seed=0, rows=120):
    """Poisson catches whose yearly rate is TREND's."""
    rng = np.random.default_rng([seed, year])
    hooks, quarter = rng.integers(20, 40, rows) * 100, rng.integers(1, 5, rows)
    return pl.DataFrame(
        {
            "year": year,
            "quarter": quarter,
            "boat": [f"Secret Maru {number}" for number in rng.integers(0, 8, rows)],
            "hbf": rng.integers(5, 20, rows),
            "hooks": hooks,
            "BSH": rng.poisson(TREND[year] * hooks / 200 * (1 + 0.1 * quarter)),
        }
    )


def fleet(directory, name, years=(2018, 2019, 2020, 2021), seed=0, **settings):
    """Write a fleet's files, one a year, and give its settings."""
    (directory / "data" / name).mkdir(parents=True)
    (directory / "recipe.yaml").write_text(RECIPE)
    for year in years:
        sets_of(year, seed).write_csv(directory / "data" / name / f"{year}.csv")
    columns = {"catch": "BSH", "effort": "hooks", "year": "year", "quarter": "quarter", "vessel": "boat", "hbf": "hbf"}
    return {"recipe": "recipe.yaml", "data": f"data/{name}/*.csv", "columns": columns, **settings}


def configure(directory, fleets, name="config.yaml", **top):
    (directory / name).write_text(yaml.safe_dump({**top, "fleets": fleets}, sort_keys=False))
    return directory / name


def tables(directory):
    """The bytes of every table among the results."""
    results = directory / "results"
    return {str(path.relative_to(results)): path.read_bytes() for path in sorted(results.rglob("*.csv"))}

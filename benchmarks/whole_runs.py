"""Times whole runs of the workflow, and prints Markdown tables: python benchmarks/whole_runs.py [SECTION ...]

CPU seconds are those of every process of a run. Wall seconds mean something only on an idle machine.
"""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path

import polars as pl

import cases
from measure import HERE, SHARED, Usage, row, run, table

MIXED = SHARED / "data/mixed_fishery"
ROLES = {name: name for name in ("effort", "year", "lon", "lat", "vessel")} | {"targets": ["sp1", "sp2", "sp3", "sp4"]}

_ONE_FIT = """
import pathlib, sys, polars, cpueflow
main = pathlib.Path(sys.argv[1])
rows = polars.read_parquet(main / "prepare/rows.parquet")
spec = cpueflow.load(next(main.glob("fit_structure/*/model")), rows).spec
same = {name: getattr(spec, name) for name in ("offset", "mesh", "xy", "time", "spatiotemporal")}
assert cpueflow.fit(spec.formula, rows, family="tweedie", **same).converged
"""
_SNAKEMAKE = """
import atexit, json, runpy, time
atexit.register(lambda: print(json.dumps({"own": time.process_time()})))
runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
"""


def configured(folder: Path, configuration: dict) -> Path:
    (config := Path(tempfile.mkdtemp(dir=folder), "config.yaml")).write_text(json.dumps(configuration))
    return config


def workflow(folder: Path, config: Path, cores: int, *targets: str) -> tuple[Usage, Path]:
    """In a new directory."""
    directory = Path(tempfile.mkdtemp(dir=folder))
    command = [sys.executable, "-m", "cpueflow.cli", "run", config, *targets, "--directory", directory]
    return run(list(map(str, [*command, "--cores", cores])), folder / "cache", cores=cores), directory


def job_seconds(directory: Path) -> list[float]:
    said = (re.search(r"after ([\d.]+) CPU seconds", log.read_text()) for log in directory.glob("logs/**/*.log"))
    return [float(found[1]) for found in said if found]


def index(folder: Path) -> None:
    table("`standard`, to index.csv", "Family", "Knots", "CPU s", "One Tweedie fit", "sd log(index / truth)")
    for number, species in ((1, "sp1"), (2, "sp3")):
        fleet = {"data": str(MIXED / f"sets_{number}.csv.gz"), "columns": ROLES | {"catch": species}}
        fleet |= {"covariates": ["depth"], "index": {"habitat": ["depth"]}}
        usage, directory = workflow(folder, configured(folder, {"fleets": {"f": fleet}}), 1, "results/f/index.csv")
        one = run([sys.executable, "-c", _ONE_FIT, directory / "work/f/main"], folder / "cache")
        selected = json.loads((directory / "work/f/main/select/selected.json").read_text())
        truth = pl.read_csv(MIXED / f"truth_{number}.csv", infer_schema_length=None)[species]
        error = (pl.read_csv(directory / "results/f/index.csv")["index"] / truth).log().std()
        row(f"Fishery {number}, {species}", selected["family"], selected["knots"], usage.cpu, one.cpu, error)


def demo(folder: Path) -> None:
    table("The demo on two cores", "CPU s", "Of which in its jobs", "Wall s")
    for name in ("The first time", "Again, in a new folder"):
        usage, directory = workflow(folder, HERE.parent / "config/demo.yaml", 2)
        row(name, usage.cpu, sum(job_seconds(directory)), usage.wall)


def cores(folder: Path) -> None:
    table("`japan_logbook` on the simulated logbook", "CPU s", "Longest job", "Wall s", "sd log(index / truth)")
    truth = pl.read_csv(SHARED / "data/simulated_logbook/truth.csv")["index"]
    for count in (1, 2):
        usage, directory = workflow(folder, configured(folder, cases.LOGBOOK_RECIPE), count)
        error = (pl.read_csv(directory / "results/logbook/index.csv")["index"] / truth).log().std()
        row(f"--cores {count}", usage.cpu, max(job_seconds(directory)), usage.wall, error)


def fleets(folder: Path) -> None:
    table("Copies of the demo's `standard` fleet", "Jobs", "CPU s", "Snakemake's own", "Its share, %")
    fleet = {"simulate": {"scenario": "mixed", "ocean": "indian", "years": [2016, 2023]}, "mesh": {"knots": 20}}
    for count in (4, 16):
        config = configured(folder, {"fleets": {f"f{number}": fleet for number in range(count)}})
        options = ["--snakefile", HERE.parent / "Snakefile", "--configfile", config, "--directory", config.parent]
        usage = run([sys.executable, "-c", _SNAKEMAKE, *map(str, options), "--cores", "2"], folder / "cache")
        own = usage.answer["own"]
        row(count, len(job_seconds(config.parent)), usage.cpu, own, 100 * own / usage.cpu)


SECTIONS = {section.__name__: section for section in (demo, index, cores, fleets)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; by default all")
    wanted = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(wanted) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as temporary:
        for name in wanted:
            SECTIONS[name](Path(temporary))

"""CPU time and peak memory of ingesting and filtering one large file: python benchmarks/ingest.py [ROWS]"""

import multiprocessing
import resource
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.root import Fleet
from cpueflow.workflow.steps.job import Job

TARGETS = ["SBT", "ALB", "YFT", "BET"]
FLEET = {
    "columns": {"catch": "BSH", "effort": "hooks", "targets": TARGETS}
    | {role: role for role in ("date", "lon", "lat", "vessel", "trip", "hbf")},
    "filters": {"years": [1995, 2023], "ranges": {"hbf": [3, 25]}, "reporting_rate": {"threshold": 0.3}},
}
BLOCK = 500_000


def write_sets(path: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    with path.open("wb") as file:
        for start in range(0, rows, BLOCK):
            n = min(BLOCK, rows - start)
            trip = (start + np.arange(n)) // 40
            columns = {
                "date": np.datetime64("1994-01-01") + trip * 7919 % 10_900 + rng.integers(0, 40, n),
                "vessel": trip % 3000,
                "trip": trip,
                "lon": rng.uniform(40, 110, n).round(4),
                "lat": rng.uniform(-40, 0, n).round(4),
                "hooks": rng.integers(800, 4000, n),
                "hbf": rng.integers(2, 27, n),
                **{species: rng.negative_binomial(1, 0.2, n) for species in (*TARGETS, "BSH")},
            }
            sets = pl.DataFrame(columns).with_columns(vessel=pl.format("V{}", "vessel"), trip=pl.format("T{}", "trip"))
            sets.write_csv(file, include_header=start == 0)


def run_step(step: str, folder: Path) -> None:
    (output := folder / step).mkdir()
    files, inputs = {"sets.csv": folder / "sets.csv"}, {"ingest": [folder / "ingest"]}
    job = Job("large", 1, Fleet.model_validate(FLEET), output, {"names": list(files)}, inputs, files)
    import_module(f"cpueflow.workflow.steps.{step}").run(job)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(f"{step}: {usage.ru_utime + usage.ru_stime:.0f} CPU s, {usage.ru_maxrss / 2**20:.2f} GiB", flush=True)


def main(rows: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_sets(folder / "sets.csv", rows)
        print(f"{rows:,} rows, {(folder / 'sets.csv').stat().st_size / 2**20:,.0f} MiB of CSV", flush=True)
        for step in ("ingest", "filter"):
            process = multiprocessing.get_context("spawn").Process(target=run_step, args=(step, folder))
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(f"{step} failed")
        print(f"{pl.scan_parquet(folder / 'filter/sets.parquet').select(pl.len()).collect().item():,} rows kept")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)

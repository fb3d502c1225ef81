"""Runs a command as a new process on one thread, and measures it."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
SHARED = HERE.parents[1] / "shared"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "PJRT_NPROC"), "1")


@dataclass(frozen=True)
class Usage:
    cpu: float
    wall: float | None
    gib: float | None
    """The peak memory of its largest process."""
    output: str | None
    """None if it was stopped at its limit."""

    @property
    def answer(self) -> dict:
        """What it printed last, as JSON."""
        return json.loads(self.output.splitlines()[-1]) if self.output else {}


def run(command: list, cache: Path, cpu_limit: int | None = None, cores: int | None = None) -> Usage:
    """`cache` holds the derivatives and any compiled code: an empty folder makes a cold run.

    With `cores`, it and its children have only so many.
    """

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if cores:
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
        if cpu_limit:
            resource.setrlimit(resource.RLIMIT_CPU, (cpu_limit, cpu_limit))

    environment = os.environ | _ONE_THREAD | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    environment |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors, env=environment, preexec_fn=limit)
        _, status, used = os.wait4(process.pid, 0)
        wall, cpu = time.perf_counter() - start, used.ru_utime + used.ru_stime
        process.returncode = os.waitstatus_to_exitcode(status)
        stopped = bool(cpu_limit) and process.returncode < 0 and cpu > 0.98 * cpu_limit
        output.seek(0)
        errors.seek(0)
        if process.returncode and not stopped:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{output.read()[-2000:]}{errors.read()[-2000:]}")
        return Usage(cpu, wall, used.ru_maxrss / 2**20, None if stopped else output.read())


def python(script: str | Path, *arguments: object) -> list:
    return [sys.executable, HERE / script, *map(str, arguments)]


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(_text, cells)) + " |", flush=True)


def _text(cell: object) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    return f"{cell:.0f}" if cell >= 99.5 else f"{cell:.3g}"

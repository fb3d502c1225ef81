"""Compares the result tables of two runs that should agree."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path

from cpueflow.core.folders import FLEET_TABLES
from cpueflow.provenance.archive import Archive

# One CPU gives the same bytes. Another processor, or a GPU, stops the optimiser a little elsewhere.
RELATIVE_TOLERANCE = 1e-3
ABSOLUTE_TOLERANCE = 1e-5
# How near zero the gradient came is the one number that two converged fits need not share.
_IGNORED = ("max_gradient",)


def differences(recorded: Archive, again: Path) -> Iterator[str]:
    for fleet in recorded.provenance["fleets"].values():
        for table in FLEET_TABLES if fleet["selected"] else ():
            name = f"{fleet['folder']}/{table}"
            if not (recorded.results / name).is_file() or not (again / name).is_file():
                yield f"{name} is missing from one of the two runs"
            elif table != "notices.csv" and (difference := first_difference(recorded.results / name, again / name)):
                yield f"{name} differs when recomputed: {difference}"


def first_difference(first: Path, second: Path) -> str | None:
    old, new = (list(csv.reader(path.read_text(encoding="utf-8").splitlines())) for path in (first, second))
    if list(map(len, old)) != list(map(len, new)):
        return "it has other rows or columns"
    for line, (old_row, new_row) in enumerate(zip(old, new, strict=True), 1):
        for column, was, now in zip(old[0], old_row, new_row, strict=False):
            if column not in _IGNORED and not _agree(was, now):
                return f"line {line}, {column} is {was or 'empty'} and comes out as {now or 'empty'}"
    return None


def _agree(first: str, second: str) -> bool:
    try:
        close = math.isclose(float(first), float(second), rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)
    except ValueError:
        close = False
    return close or first == second

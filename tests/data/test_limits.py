"""Oversized inputs, each read in a process whose memory and CPU time are capped."""

import gzip
import os
import subprocess
import sys

import polars as pl
import pytest
import xlsxwriter

from cpueflow.core import limits

READER = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from pathlib import Path
from cpueflow.core.errors import UserError
try:
    if sys.argv[1].endswith("config.yaml"):
        from cpueflow.cli.check import check
        check(Path(sys.argv[1]))
    elif sys.argv[1].endswith(".yaml"):
        from cpueflow.config.yaml_reader import read_yaml
        read_yaml(Path(sys.argv[1]))
    else:
        from cpueflow.data.read.formats import read_frame
        read_frame(Path(sys.argv[1]))
except UserError as error:
    print(error)
"""


def repeated(block, mebibytes):
    """A gzip file of many members, which is quick to make."""
    member = gzip.compress(block * (2**20 // len(block)))
    return lambda path: path.write_bytes(gzip.compress(b"a,b\n") + member * mebibytes)


def far_corners(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "a")
        sheet.write("XFD1048576", 1)


def many_rows(path):
    pl.LazyFrame().select(a=pl.repeat(True, limits.ROWS + 1)).sink_parquet(path)


def text(content):
    return lambda path: path.write_text(content)


ALIASES = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 13))
CASES = {
    "rows.csv.gz": (repeated(b"1,2\n", 4000), f"{limits.ROWS:,} rows"),
    "packed.csv.gz": (repeated(b"1," + b"2" * 500 + b"\n", 600), "unpacked bytes a packed byte"),
    "line.csv.gz": (repeated(b"1", 4000), "bytes in a line"),
    "wide.csv": (text(",".join(f"c{n}" for n in range(3000)) + "\n" + "1," * 2999 + "1\n"), "2,000 columns"),
    "wider.csv": (text("c," * 400_000 + "\n"), "2,000 columns"),
    "corners.xlsx": (far_corners, "cells in a sheet"),
    "rows.parquet": (many_rows, f"{limits.ROWS:,} rows"),
    "aliases.yaml": (text(ALIASES), "aliases are expanded"),
    "deep.yaml": (text("a: " + "[" * 100_000), "levels of nesting"),
    "long.yaml": (text("# " + "x" * limits.YAML_BYTES), "bytes"),
}


def under_a_cap(path):
    environment = os.environ | {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", READER, path], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_refusal_fits_under_a_cap(tmp_path, name):
    write, limit = CASES[name]
    write(tmp_path / name)
    said = under_a_cap(tmp_path / name)
    assert name in said and "more than the limit" in said and limit in said


@pytest.mark.slow
def test_too_many_levels_and_knots_are_refused_before_any_fit(tmp_path):
    rows = range(100_000)
    pl.DataFrame({"year": [2000 + n % 5 for n in rows], "area": rows, "BSH": 1}).write_csv(tmp_path / "sets.csv")
    fleet = "recipe: taiwan_glm, data: sets.csv, columns: {catch: BSH, effort: 1, year: year, area: area}"
    (tmp_path / "config.yaml").write_text(
        f"fleets:\n  a: {{{fleet}, model: {{formula: factor(year) + area}}}}\n  b: {{{fleet}, mesh: {{knots: 9999}}}}\n"
    )
    said = under_a_cap(tmp_path / "config.yaml")
    assert "area: more than the limit of 5,000 levels" in said
    assert "fleets.b.mesh.knots" in said and "5000" in said

"""A small logbook, and ways of writing and reading it."""

import csv
import io
from datetime import date
from string import Formatter

import polars as pl

from cpueflow.config.reading import Source
from cpueflow.core import findings
from cpueflow.data.read.ingest import read_source

HEADER = ["set date", "vessel", "lon", "lat", "hooks", "BSH"]
ROWS = [
    [date(2019, 3, 25), "007", -170.5, -12.25, 2500, 3],
    [date(2019, 4, 3), "012", 179.75, 0.5, 950, 0],
    [date(2020, 12, 1), "7A", 20.5, -35.5, 12000, 41],
    [date(2021, 1, 31), "007", -0.25, 8.0, 1800, 1],
]
COLUMNS = {"date": "set date", "vessel": "vessel", "lon": "lon", "lat": "lat", "effort": "hooks", "catch": "BSH"}


def text(rows=ROWS, header=HEADER, **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, **{"lineterminator": "\n", **dialect}).writerows([header, *rows])
    return buffer.getvalue()


def changed(column, change, rows=ROWS):
    at = HEADER.index(column)
    return [[*row[:at], change(row[at]), *row[at + 1 :]] for row in rows]


def frame():
    return pl.DataFrame(ROWS, HEADER, orient="row")


def values(records):
    return [list(row) for row in records.rows.select(*COLUMNS).rows()]


def mentions(printed, kind):
    """Whether a command printed a finding of that kind, whatever its wording is."""
    fixed = max((part for part, *_ in Formatter().parse(kind.value.sentence or kind.value.advice)), key=len)
    return " ".join(fixed.split()) in " ".join(printed.split())


def read(folder, *contents, catches=None, **settings):
    """The records in files with these contents, and the findings by their kinds."""

    def write(name, content):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    files = {name: write(name, content) for name, content in zip(("a.csv", "b.csv"), contents, strict=False)}
    catch_files = {"catches.csv": write("catches.csv", catches)} if catches else {}
    with findings.collecting() as found:
        records = read_source(Source(**{"columns": COLUMNS, **settings}), files, catch_files)
    return records, {finding.kind: finding for finding in found}

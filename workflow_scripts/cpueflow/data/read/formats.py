"""Opens any table that a user gives, telling its format by its content and not by its name."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path

import polars as pl

from cpueflow.config.reading import Reading
from cpueflow.core import limits
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.archives import SPLIT_IT, Content, require_unpacked, unpack
from cpueflow.data.read.dates import read_dates, read_period
from cpueflow.data.read.delimited import read_delimited
from cpueflow.data.read.header import matches
from cpueflow.data.read.numbers import looks_numeric, read_numbers
from cpueflow.data.read.positions import AXES, read_degrees
from cpueflow.data.read.table import FileTable, fold, stack
from cpueflow.data.read.text import read_labels

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOTICE = re.compile(r"read.?me|disclaimer|licen[cs]e|copyright|citation|terms\b")
PLACE_AND_TIME = (*AXES, "year", "quarter", "month")
_OF_A_GRID = (*PLACE_AND_TIME, "step", "area")
_ROW_NUMBERS = ("", "...1", "Unnamed: 0")
"""Their header as R and pandas write it, and as readr and pandas write it once they have read it back."""
_DOCUMENTS = (".pdf", ".doc", ".docx", ".md", ".html", ".xml", ".png", ".jpg", "thumbs.db", "desktop.ini")


def open_tables(path: Path, name: str, reading: Reading, wanted: Collection[str] = ()) -> list[FileTable]:
    """A file's tables: one, unless it is an archive or several sheets are asked for.

    The `wanted` column names help to find the sheet and the header.
    """
    try:
        contents = unpack(path, name, reading.member)
        if len(contents) == 1:
            return _read(contents[0], reading, wanted)
        least = min(2, len(wanted))
        found = {
            content.name: [it for it in _read(content, reading, wanted) if matches(it.headers, wanted) >= least]
            for content in contents
            if not _is_a_document(content)
        }
    except UserError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise UserError(f"{name} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise UserError(f"{name} is damaged or cut short ({error}). Copy or export it again.") from None
    members = listing(content.name.removeprefix(f"{name}/") for content in contents)
    if not (tables := [table for own in found.values() for table in own]):
        raise UserError(f"{name}: none of {members} has the columns. Name the file to read in `reading.member`.")
    read = listing(table.name.removeprefix(f"{name}/") for table in tables)
    # A file with the same ending as those read may be one more year, under other headers.
    endings = {Path(member).suffix for member, own in found.items() if own}
    passed_over = any(Path(member).suffix in endings for member, own in found.items() if not own)
    tell(Kind.MEMBERS_PASSED_OVER if passed_over else Kind.MEMBERS_READ, name=name, members=members, read=read)
    return tables


def read_frame(path: Path, name: str | None = None, needed: Collection[str] = _OF_A_GRID) -> pl.DataFrame:
    """A small table under its own headers, less any row numbers.

    A `needed` column that cannot be read is refused. Any other is left blank, which does harm only if it is used.
    """
    table = stack(open_tables(path, name or path.name, Reading()))
    table.require_whole("Mend it.")
    if len(table) and "degrees_north" in table.cells.head(1).collect().row(0):  # ERDDAP's row of units.
        table = table.keeping(pl.int_range(len(table), eager=True) > 0)
    columns = {}
    for header in dict.fromkeys(table.headers):
        if header in _ROW_NUMBERS:
            continue
        try:
            columns[header] = _typed(table, header)
        except UserError as error:
            if fold(header) in map(fold, needed):
                raise
            tell(Kind.COLUMN_LEFT_BLANK, file=table.name, column=header, detail=str(error))
            columns[header] = pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
    return pl.DataFrame(columns)


def _typed(table: FileTable, header: str) -> pl.Series:
    """Places and times in any form that the sets may use, and other columns as numbers or as text."""
    values, role, reading = table[header], fold(header), Reading()
    if role in AXES:
        numbers = read_degrees(values, AXES[role], reading)
    elif role in ("month", "quarter"):
        numbers = read_period(values, role, reading)
    elif role in ("date", "time") and not looks_numeric(values, reading):
        dates = read_dates(values, table, reading)
        return dates if dates.count() else read_labels(values, reading)
    elif role == "year" and not (years := read_period(values, role, reading)).is_nan().any():
        return years
    elif looks_numeric(values, reading):
        numbers = read_numbers(table, header, reading)
    else:
        return read_labels(values, reading)
    if (faults := (~numbers.is_finite()).arg_true()).len():
        raise UserError(f"{table.place(faults[0])}: {header} cannot be {values[faults[0]]!r}. Mend or empty it.")
    return numbers


def _is_a_document(content: Content) -> bool:
    name = Path(content.name).name.lower()
    return name.endswith(_DOCUMENTS) or bool(_NOTICE.match(name))


def _read(content: Content, reading: Reading, wanted: Collection[str]) -> list[FileTable]:
    if content.starts_with(b"PAR1"):
        return [_read_parquet(content)]
    if content.starts_with(*_WORKBOOK_STARTS):
        from cpueflow.data.read.workbooks import read_workbook

        return read_workbook(content, reading, wanted)
    return [read_delimited(content, reading, wanted)]


def _read_parquet(content: Content) -> FileTable:
    import pyarrow
    import pyarrow.parquet

    name, file = content.name, content.whole()
    try:
        about = pyarrow.parquet.read_metadata(pyarrow.BufferReader(file))
        limits.require(about.num_rows, limits.ROWS, "rows", name, SPLIT_IT)
        limits.require(about.num_columns, limits.COLUMNS, "columns", name, SPLIT_IT)
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        require_unpacked(size, content.packed_size, limits.UNPACKED_BYTES, name)
        frame = pl.scan_parquet(file)
        plain = [
            (n, header)
            for n, (header, dtype) in enumerate(frame.collect_schema().items())
            if not dtype.is_nested() and dtype != pl.Binary
        ]
        cells = frame.select(pl.nth(n).alias(str(position)) for position, (n, _) in enumerate(plain))
        cells = cells.with_columns(pl.selectors.duration().dt.total_milliseconds() / 3_600_000)
        cells.select(pl.all().hash().max()).collect(engine="streaming")  # A damaged page shows only when it is read.
    except (pyarrow.ArrowException, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise UserError(f"{name} is a damaged Parquet file. Copy or export it again.") from None
    origin = FileTable.origin_of(name, pl.int_range(1, about.num_rows + 1, eager=True))
    return FileTable(name, [header for _, header in plain], cells, origin, "typed")

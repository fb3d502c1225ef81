"""Reads the sheets of an Excel workbook."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Collection
from functools import partial

import fastexcel
import polars as pl

from cpueflow.config.reading import Reading
from cpueflow.core import limits
from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.archives import SPLIT_IT, Content, require_unpacked
from cpueflow.data.read.header import SEARCHED_ROWS, find_header, matches, tidy
from cpueflow.data.read.table import FileTable, fold

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]+)(\d+)["'][^>/]*>""")


def read_workbook(content: Content, reading: Reading, wanted: Collection[str]) -> list[FileTable]:
    """The sheets that `reading.sheet` names, or else the one that has the wanted columns."""
    name, data = content.name, content.whole(limits.WORKBOOK_BYTES)
    if data.startswith(b"PK"):
        _require_modest(data, name)
    try:
        book = fastexcel.read_excel(data)
        names = [_sheet_name(sheet, book.sheet_names, name) for sheet in reading.sheet or []] or book.sheet_names
        sheets = {sheet: _read_sheet(book, sheet, name, reading, wanted) for sheet in names}
    except fastexcel.FastExcelError:
        raise UserError(f"{name} is damaged, or needs a password. Open it in Excel and save it again.") from None
    tables = {sheet: table for sheet, table in sheets.items() if table is not None}
    if not tables:
        raise UserError(f"{name}: the sheets read ({listing(names)}) are empty. Check the file and `reading.sheet`.")
    if reading.sheet or len(tables) == 1:
        return list(tables.values())
    found = {sheet: matches(table.headers, wanted) for sheet, table in tables.items()}
    best = [sheet for sheet in tables if found[sheet] == max(found.values())]
    if len(best) > 1 and found[best[0]]:
        raise UserError(
            f"{name}: the sheets {listing(map(repr, best))} all have the columns. "
            "Name the one to read, or list several, in `reading.sheet`."
        )
    chosen = max(best, key=lambda sheet: len(tables[sheet]))
    tell(Kind.SHEET_CHOSEN, name=name, count=len(tables), detail=f"The sheet {chosen!r} was read.")
    return [tables[chosen]]


def _sheet_name(sheet: str, names: list[str], name: str) -> str:
    if found := [each for each in names if each == sheet] or [each for each in names if fold(each) == fold(sheet)]:
        return found[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise UserError(f"{name} has no sheet {sheet!r} (`reading.sheet`). {suggest(sheet, names)}")


def _read_sheet(
    book: fastexcel.ExcelReader, sheet: str, name: str, reading: Reading, wanted: Collection[str]
) -> FileTable | None:
    cells = _cells(book, sheet)
    if cells.is_empty():
        return None
    limits.require(cells.width, limits.COLUMNS, "columns", name, SPLIT_IT)
    at = reading.header_row - 1 if reading.header_row else find_header(cells.head(SEARCHED_ROWS).rows(), wanted)
    if at >= cells.height or not (headers := tidy(cells.row(at))):
        return None
    cells = cells.select(pl.nth(n).alias(str(n)) for n in range(len(headers)))
    filled = pl.any_horizontal(pl.exclude("line").str.contains(r"\S"))
    body = cells.with_row_index("line", 1).slice(at + 1).filter(filled)
    label = name if len(book.sheet_names) == 1 else f"{name}[{sheet}]"
    return FileTable(label, headers, body.drop("line").lazy(), FileTable.origin_of(label, body["line"]), "typed")


def _cells(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
    """As text. A formula's error is kept apart from a blank, which may be taken for a zero."""
    load = partial(book.load_sheet, sheet, header_row=None, skip_rows=0)
    values, faults = load(dtypes="string").to_arrow_with_errors()
    cells = pl.DataFrame(values)
    # As text, a number has nine decimals at most, which is too few for a small one.
    if small := [column.name for column in cells if column.str.contains(r"^-?0\.000[0-9]+$").any()]:
        exact = pl.DataFrame(load(dtypes="float").to_arrow())
        cells = cells.with_columns(
            exact[name]
            .cast(pl.String)
            .zip_with(exact[name].abs().is_between(0, 1e-3, "none").fill_null(False), cells[name])
            for name in small
        )
    rows: dict[tuple[int, str], list[int]] = defaultdict(list)
    for fault in faults.errors if faults else []:
        row, column = fault.offset_position
        rows[column, "#N/A" if "(NA)" in fault.detail else "#ERROR!"].append(row)
    for (column, text), at in rows.items():
        cells.replace_column(column, cells.to_series(column).scatter(at, text))
    return cells


def _require_modest(data: bytes, name: str) -> None:
    """A sheet is loaded as one rectangle, so two cells in its far corners would take all the memory there is."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
        if not any(entry.filename.lower() == "xl/workbook.xml" for entry in entries):
            raise UserError(f"{name} is not an .xlsx or .xls workbook. Save it as one of those, or as CSV.")
        require_unpacked(sum(entry.file_size for entry in entries), len(data), limits.WORKBOOK_BYTES, name)
        for entry in entries:
            width, height, tail = 0, 0, b""
            with archive.open(entry) as file:
                while block := file.read(2**22):
                    if cells := _FILLED_CELL.findall(tail + block):
                        width = max(width, *map(_column_number, {letters for letters, _ in cells}))
                        height = max(height, *(int(row[:12]) for row in {row for _, row in cells}))
                    tail = block[-256:]
            remedy = "Delete stray cells far from the table, or save it as CSV."
            limits.require(width * height, limits.WORKBOOK_CELLS, "cells in a sheet", name, remedy)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:6])))

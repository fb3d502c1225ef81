"""Reads delimited text, keeping each row's true line number."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice, pairwise
from typing import IO, Literal

import polars as pl

from cpueflow.config.reading import Reading
from cpueflow.core import limits
from cpueflow.core.charsets import MARKED, encoding_of
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.archives import SPLIT_IT, Content
from cpueflow.data.read.header import SEARCHED_ROWS, count_words, find_header, matches, tidy
from cpueflow.data.read.table import FileTable

RAGGED = "more or fewer cells than the header"
_DELIMITERS = ",;\t| "
_KINDS: dict[str, Literal["comma", "semicolon"]] = {",": "comma", ";": "semicolon"}
# What a database's console prints round a table: a rule under the header, and a count of the rows.
_DECORATION = r"^(?:-{3,}[-+|,;\s]*|\([0-9]+ rows?(?: affected)?\)|[0-9]+ rows selected\.|Completion time: .*)\s*$"
_BLOCK_CELLS = 2**21


def read_delimited(content: Content, reading: Reading, wanted: Collection[str]) -> FileTable:
    """The table in a text file."""
    name = content.name
    _require_modest(content)
    encoding = _encoding(content, reading.encoding)
    try:
        with content.open() as file, io.TextIOWrapper(file, encoding) as text:
            top = list(islice(text, SEARCHED_ROWS + (reading.header_row or 0)))
            delimiter, headers, header_end = _find_layout(top, reading, wanted, name)
            limits.require(len(headers), limits.COLUMNS, "columns", name, SPLIT_IT)
            body = chain(top[header_end:], text)
            blocks = list(_blocks(body, header_end, delimiter, len(headers), name))
    except UnicodeError:
        raise UserError(f"{name} is not {encoding} text throughout. Check `reading.encoding`.") from None
    cells = pl.scan_parquet([packed for packed, _ in blocks])
    return FileTable(name, headers, cells, pl.concat([origin for _, origin in blocks]), _KINDS.get(delimiter, "other"))


def _require_modest(content: Content) -> None:
    name, lines, unbroken = content.name, 0, 0
    for block in content.blocks():
        breaks = max(block.count(b"\n"), block.count(b"\r"))
        lines += breaks
        unbroken = 0 if breaks else unbroken + len(block)
        limits.require(lines, limits.ROWS, "rows", name, SPLIT_IT)
        limits.require(unbroken + 1, limits.LINE_BYTES, "bytes in a line", name, "Is this a table with a row a line?")


def _encoding(content: Content, stated: str | None) -> str:
    with content.open() as file:
        encoding = encoding_of(content.start(), file)
    if stated and encoding not in MARKED:
        return stated
    if encoding is None:
        raise UserError(
            f"{content.name} is not a table. Give CSV or other delimited text, Excel or Parquet; unpack a tar archive."
        )
    if not encoding.startswith("utf"):
        tell(Kind.ENCODING_GUESSED, name=content.name, encoding=encoding)
    return encoding


def _find_layout(top: list[str], reading: Reading, wanted: Collection[str], name: str) -> tuple[str, list[str], int]:
    """The delimiter, the column names, and the last line that those take up."""
    if not "".join(top).strip():
        raise UserError(f"{name} is empty. Give a file with a header and rows.")
    if "".join(top).lstrip().startswith(("<", "{", "[{", "%PDF")):
        raise UserError(f"{name} is a page or a document, not a table. Save it as CSV, Excel or Parquet.")
    candidates = []
    for delimiter in reading.delimiter or _DELIMITERS:
        reader = csv.reader(top, delimiter=delimiter, skipinitialspace=True)
        try:
            records = [(row, reader.line_num) for row in reader]
        except csv.Error:
            continue
        rows = [row for row, _ in records]
        if reading.header_row is None:
            at = find_header([row[: limits.COLUMNS] for row in rows], wanted)
        else:
            at = next((n for n, (_, end) in enumerate(records) if end >= reading.header_row), len(rows) - 1)
        headers = tidy(rows[at])
        named = count_words(headers)
        if _has_row_numbers(rows[at + 1 :], len(rows[at]), delimiter, top[records[at][1] :]):
            headers = ["", *headers]
        regular = sum(_fits(row, len(headers)) for row in rows[at + 1 :]) >= len(rows[at + 1 :]) / 2
        shape = (len(headers) > 1, regular, named > 0, delimiter != " ", named, len(headers))
        score = (matches(headers, wanted), *shape)
        candidates.append((score, (delimiter, headers, records[at][1])))
    if not candidates or not (found := max(candidates)[1])[1]:
        raise UserError(f"{name}: no header was found. Look for an unclosed quote, or set `reading.header_row`.")
    return found


def _has_row_numbers(rows: list[list[str]], width: int, delimiter: str, lines: list[str]) -> bool:
    """Whether the rows start with a number that has no name in the header, as R's write.table gives them."""
    rows = [row for row in rows if row]
    if width < 2 or not rows or not all(len(row) == width + 1 and re.fullmatch("[0-9]{1,9}", row[0]) for row in rows):
        return False
    # Between commas, a decimal comma makes a cell too many as well. R quotes its row numbers.
    if (delimiter == "," and not lines[0].startswith('"')) or not any(row[-1].strip() for row in rows):
        return False
    return all(int(above[0]) < int(below[0]) for above, below in pairwise(rows))


def _fits(row: list[str], width: int) -> bool:
    return len(row) == width or (len(row) > width and not "".join(row[width:]).strip())


def _blocks(
    body: Iterator[str], line: int, delimiter: str, width: int, name: str
) -> Iterator[tuple[IO[bytes], pl.DataFrame]]:
    """The rows in blocks, each packed as Parquet: ten million rows of text would not fit otherwise."""
    while True:
        lines = list(islice(body, _BLOCK_CELLS // width))
        for at in pl.Series(lines, dtype=pl.String).str.contains(_DECORATION).arg_true():
            lines[at] = "\n"
        cells = _regular(lines, delimiter, width)
        if cells is not None:
            used, numbers, reasons = len(lines), pl.int_range(len(lines), eager=True), None
        else:
            cells, used, numbers, reasons = _irregular(lines, body, delimiter, width, name, line)
        origin = FileTable.origin_of(name, numbers + line + 1, reasons)
        filled = cells.select(pl.any_horizontal(pl.all().str.contains(r"[^\s\x1a]")).fill_null(False)).to_series()
        filled |= origin["reason"].is_not_null()
        packed = io.BytesIO()
        cells.filter(filled).write_parquet(packed, compression="zstd", compression_level=1, statistics=False)
        packed.seek(0)
        yield packed, origin.filter(filled)
        line += used
        if len(lines) < _BLOCK_CELLS // width:
            return


def _regular(lines: list[str], delimiter: str, width: int) -> pl.DataFrame | None:
    """The fast way, when every line is one whole row of the header's width."""
    if not lines or delimiter == " ":
        return None
    series, block = pl.Series(lines), "".join(lines)
    if '"' in block:
        mark = f"\\x{ord(delimiter):02x}"
        cell = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
        if not series.str.contains(f"^{cell}(?:{mark}{cell})*\n?$").all():
            return None
        series = series.str.replace_all('"[^"]*"', "")
    if not (series.str.count_matches(delimiter, literal=True) == width - 1).all():
        return None
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    cells = pl.read_csv(block.encode(), has_header=False, separator=delimiter, schema=schema, raise_if_empty=False)
    return cells.select(pl.all().replace("", None)) if cells.height == len(lines) else None


def _irregular(
    lines: list[str], following: Iterator[str], delimiter: str, width: int, name: str, offset: int
) -> tuple[pl.DataFrame, int, pl.Series, pl.Series]:
    """The cells, the lines used, and each row's line and fault. A quoted cell may run on into `following`."""
    reader = csv.reader(chain(lines, following), delimiter=delimiter, skipinitialspace=True)
    rows, numbers = [], []
    while (start := reader.line_num) < len(lines):
        try:
            row = next(reader)
            # A stray quote swallows the rows below it, up to the next quote.
            swallowed = reader.line_num > start + 1 and any(_holds_a_row(cell, delimiter, width) for cell in row)
        except csv.Error:
            swallowed = True
        if swallowed:
            raise UserError(f"{name}, line {offset + start + 1}: a quote opens and is not closed. Close or remove it.")
        if "".join(row).strip(" \t\x1a"):
            rows.append(row)
            numbers.append(start)
    if _omits_last_blanks(rows, width):
        tell(Kind.SHORT_ROWS, name=name)
        rows = [row + [""] * (width - len(row)) for row in rows]
    reasons = [None if _fits(row, width) else RAGGED for row in rows]
    rows = [[""] * width if reason else row[:width] for row, reason in zip(rows, reasons, strict=True)]
    columns = zip(*rows, strict=True) if rows else [()] * width
    cells = pl.DataFrame(pl.Series(str(n), column, pl.String).replace("", None) for n, column in enumerate(columns))
    return cells, reader.line_num, pl.Series(numbers, dtype=pl.Int64), pl.Series(reasons, dtype=pl.String)


def _omits_last_blanks(rows: list[list[str]], width: int) -> bool:
    """Some programs end a row at its last value. A few short rows among whole ones are damage instead."""
    return sum(width / 2 <= len(row) < width for row in rows) > max(2, len(rows) / 10)


def _holds_a_row(cell: str, delimiter: str, width: int) -> bool:
    return "\n" in cell and len(re.findall(re.escape(delimiter) + r"(?! )", cell)) >= max(width - 1, 2)

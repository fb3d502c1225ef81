"""Reads delimited text, keeping each row's true line number."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import IO, Literal

import polars as pl

from cpueflow.config.reading import Reading
from cpueflow.core import limits
from cpueflow.core.charsets import decoded
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.archives import SPLIT_IT, Content
from cpueflow.data.read.header import SEARCHED_ROWS, count_words, find_header, matches, tidy
from cpueflow.data.read.table import FileTable

RAGGED = "more or fewer cells than the header"
_DELIMITERS = ",;\t| "
_KINDS: dict[str, Literal["comma", "semicolon"]] = {",": "comma", ";": "semicolon"}
# An empty row, or what a database's console prints round a table: a rule under the header, and a count of the rows.
_NO_ROW = r"^(?:-{3,}[-+|,;\s]*|\(\d+\srows?(?:\saffected)?\)|\d+\srows\sselected\.|Completion\stime:\s.*)?[\s\x1a]*$"
_BETWEEN_CELLS = "\r"
"""No cell can hold this, since decoding turns every line end into \\n."""
_BLOCK_CELLS = 2**21

csv.field_size_limit(2 * limits.LINE_BYTES)


def read_delimited(content: Content, reading: Reading, wanted: Collection[str]) -> FileTable:
    """The table in a text file."""
    name = content.name
    _require_modest(content)
    with content.open() as file, decoded(file, name, reading.encoding) as text:
        if not reading.encoding and not text.encoding.startswith("utf"):
            tell(Kind.ENCODING_GUESSED, name=name, encoding=text.encoding)
        top = list(islice(text, SEARCHED_ROWS + (reading.header_row or 0)))
        delimiter, headers, header_end = _find_layout(top, reading, wanted, name)
        limits.require(width := len(headers), limits.COLUMNS, "columns", name, SPLIT_IT)
        rows = _rows(chain(top[header_end:], text), header_end, delimiter, width, name)
        size = _BLOCK_CELLS // width
        batches = enumerate(iter(lambda: list(islice(rows, size)), []))
        blocks = [_block(batch, header_end + n * size, width, name) for n, batch in batches]
    blocks = blocks or [_block([], header_end, width, name)]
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
        # Delimiters are ranked by these in turn. csv.Sniffer finds none where notes stand above the header.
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


def _rows(lines: Iterable[str], above: int, delimiter: str, width: int, name: str) -> Iterator[str]:
    """For each line, the joined cells of the row that starts on it. `above` counts the file's earlier lines."""
    reader, used = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for row in reader:
            yield _BETWEEN_CELLS.join(row)
            if further := reader.line_num - used - 1:
                if any(_holds_a_row(cell, delimiter, width) for cell in row):
                    raise csv.Error  # A stray quote has swallowed the rows below it.
                yield from [""] * further
            used += 1 + further
    except csv.Error:
        raise UserError(f"{name}, line {above + used + 1}: a quote opens and is not closed. Mend it.") from None


def _block(batch: list[str], above: int, width: int, name: str) -> tuple[IO[bytes], pl.DataFrame]:
    """The rows' cells and their origin. The cells are packed as Parquet, since ten million rows would not fit."""
    rows = pl.DataFrame({"text": batch}, {"text": pl.String}).with_row_index("line", above + 1)
    rows = rows.filter(~pl.col("text").str.contains(_NO_ROW))
    parts = rows["text"].str.splitn(_BETWEEN_CELLS, width + 1)
    cells = parts.struct.rename_fields([*map(str, range(width)), "rest"]).struct.unnest()
    is_ragged, is_short = cells.drop_in_place("rest").str.contains(r"\S").fill_null(False), cells[:, -1].is_null()
    # Some programs end a row at its last value. A few short rows among whole ones are damage instead.
    if (is_short & cells[:, (width - 1) // 2].is_not_null()).sum() > max(2, len(rows) / 10):
        tell(Kind.SHORT_ROWS, name=name)
    else:
        is_ragged |= is_short
    cells = cells.select(pl.when(~is_ragged, pl.col(it) != "").then(it) for it in cells.columns)
    cells.write_parquet(packed := io.BytesIO(), compression="zstd", compression_level=1, statistics=False)
    packed.seek(0)
    return packed, FileTable.origin_of(name, rows["line"], is_ragged.replace_strict({True: RAGGED, False: None}))


def _holds_a_row(cell: str, delimiter: str, width: int) -> bool:
    return "\n" in cell and len(re.findall(re.escape(delimiter) + r"(?! )", cell)) >= max(width - 1, 2)

"""Finds the row of column names below any titles and notes."""

import re
from collections.abc import Collection, Sequence

from cpueflow.data.read.table import fold

SEARCHED_ROWS = 100

Row = Sequence[str | None]


def tidy(row: Row) -> list[str]:
    """Column names on one line each, without the empty ones that trail."""
    names = [" ".join((cell or "").replace("\ufeff", "").split()) for cell in row]
    while names and not names[-1]:
        names.pop()
    return names


def matches(row: Row, wanted: Collection[str]) -> int:
    return len({fold(cell) for cell in row if cell} & {fold(name) for name in wanted})


def count_words(row: Row) -> int:
    """The distinct cells that start with a letter, as names do and numbers do not."""
    return len({cell for cell in row if cell and re.match(r"\W*[^\W\d]", cell)})


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """The first row with the most wanted names; failing that, with the most words among those above the data."""
    if (best := max(matches(row, wanted) for row in rows)) >= 2:
        return next(n for n, row in enumerate(rows) if matches(row, wanted) == best)
    words = [count_words(row) for row in rows]
    filled = [sum(bool(cell and cell.strip()) for cell in row) for row in rows]
    usual = sorted(filled)[len(filled) * 3 // 4]
    data = (n for n in range(len(rows)) if filled[n] >= usual and words[n] < filled[n] * 0.8)
    # R gives its column of row numbers no name.
    is_wide = [count + (count > 1 and not row[0]) >= usual * 0.7 for count, row in zip(filled, rows, strict=True)]
    return max(range(next(data, len(rows) - 1) + 1), key=lambda n: (is_wide[n], words[n]))

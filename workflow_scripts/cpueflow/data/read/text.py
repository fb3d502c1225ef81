"""Reads cells as text, and knows the spellings of a missing value."""

from collections.abc import Callable, Collection, Iterable
from string import ascii_lowercase

import polars as pl

from cpueflow.config.reading import Reading
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.spellings import clock_times, lost_digits, undecorated, whole_numbers

_SAS_MISSING = [f".{letter}" for letter in f"{ascii_lowercase}_"]
UNKNOWN = ["?", "#n/a", "nd", "n.d.", "n/d", "missing", "unknown", "unk", *_SAS_MISSING]
"""The spellings of a missing value that never mean a catch of zero, as a blank or a dash may."""

_NO_NAME = ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "\\n", ".", "-", "--", "?", "–", "—"]
_NO_NAME += ["null", "(null)", "[null]", "<null>", "#null!"]
# These can be the names of classes, but never a number, a date or a position.
_NO_VALUE = [*_NO_NAME, *UNKNOWN, "none", "nat", "---", "..", "..."]
_INVISIBLE = r"[\x00\x1a\u200b\ufeff]"


def by_distinct(values: pl.Series, parse: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Parse each distinct value once. Most columns have few."""
    distinct = values.drop_nulls().unique(maintain_order=True)
    parsed = parse(distinct)
    if distinct.is_empty():
        return parsed.clear(len(values))
    return values.replace_strict(distinct, parsed, default=None, return_dtype=parsed.dtype)


def as_text(values: pl.Series) -> pl.Series:
    """Without stray spaces, invisible marks and full-width forms."""
    if values.dtype.is_float():
        values = values.fill_nan(None)
    text = values.cast(pl.String).str.normalize("NFKC").str.replace_all(_INVISIBLE, "")
    # ="007" is how a CSV file tells Excel to keep the zeros.
    return text.str.replace_all(r"\s+", " ").str.strip_chars().str.replace('^="([^"]*)"$', "${1}")


def present(values: pl.Series, reading: Reading) -> pl.Series:
    """The text of a number, date or position, or null where it is missing."""
    text = as_text(values).str.replace_all("−", "-", literal=True)
    return clock_times(undecorated(_without(text, _NO_VALUE, reading)))


def read_labels(values: pl.Series, reading: Reading) -> pl.Series:
    """Names as they are written, so that 007 stays 007."""

    def parse(distinct: pl.Series) -> pl.Series:
        text = as_text(distinct)
        others = text.filter(~text.is_in(["NA", ""]))
        # Among two-letter codes, NA is the North Atlantic or Namibia.
        among_codes = others.len() > 0 and others.str.contains("^[A-Z]{2}$").all()
        text = _without(text, [word for word in _NO_NAME if word != "na" or not among_codes], reading)
        if (rounded := lost_digits(text)).any():
            tell(Kind.CODES_ROUNDED, column=values.name, detail=f"One is {text.filter(rounded)[0]}.")
        return whole_numbers(clock_times(text))

    return by_distinct(values.cast(pl.String), parse)


def as_read(names: Iterable[str], levels: Collection[object]) -> pl.Series:
    """Names from the settings, spelled as the files' own `levels` are once read."""
    texts = as_text(pl.Series(list(names), dtype=pl.String))
    return pl.Series(
        [text if text in levels else whole_numbers(pl.Series([text]))[0] for text in texts], dtype=pl.String
    )


def _without(text: pl.Series, words: list[str], reading: Reading) -> pl.Series:
    missing = [*words, *(word.lower() for word in reading.missing)]
    return text.set(text.str.to_lowercase().is_in(missing).fill_null(False), None)


def as_written(values: pl.Series) -> pl.Series:
    """As a user writes them: the number 56 has no `.0`."""
    texts = values.cast(pl.String)
    return texts.str.strip_suffix(".0") if values.dtype.is_float() else texts

"""Reads numbers with either decimal mark and any separator of thousands.

A missing value becomes null and an unreadable one NaN, so that the two are never confused.
"""

import polars as pl

from cpueflow.config.reading import Reading
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.spellings import CLOCK, in_hours
from cpueflow.data.read.table import FileTable
from cpueflow.data.read.text import by_distinct, present

_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: rf"^[-+]?(([0-9]+([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?"
    rf"|[1-9][0-9]{{0,2}}([{other} '’][0-9]{{3}})+([{mark}][0-9]*)?)( ?%)?$"
    for mark, other in _OTHER.items()
}
_TRUTHS = {"true": 1.0, "false": 0.0}
_SENTINELS = [-999.0, -9999.0, -99999.0]
_SAMPLE = 5000


def read_numbers(table: FileTable, column: str, reading: Reading) -> pl.Series:
    values = table[column]
    if values.dtype.is_numeric() or values.dtype == pl.Boolean:
        # By way of text, so that the 32-bit 0.1 stays 0.1.
        numbers = (values.cast(pl.String) if values.dtype == pl.Float32 else values).cast(pl.Float64).fill_nan(None)
    else:
        numbers = by_distinct(values.cast(pl.String), lambda distinct: _parse(distinct, table, column, reading))
    stated = pl.Series(reading.missing, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls().to_list()
    if (count := numbers.is_in(_SENTINELS).sum()) > 0:
        tell(Kind.CODES_AS_MISSING, file=table.name, count=count, column=column)
    number = pl.first()
    finite = pl.when(number.is_infinite()).then(float("nan")).otherwise(number)
    return numbers.to_frame("n").select(pl.when(~number.is_in([*_SENTINELS, *stated])).then(finite)).to_series()


def looks_numeric(values: pl.Series, reading: Reading) -> bool:
    """Whether most values are numbers and none is a code with a leading zero."""
    if values.dtype.is_numeric():
        return True
    text = by_distinct(values.cast(pl.String), lambda distinct: present(distinct, reading)).drop_nulls()
    numeric = text.str.contains(_FORMS["."]) | text.str.contains(_FORMS[","]) | text.str.contains(CLOCK)
    return 2 * numeric.sum() >= text.len() and not text.str.contains("^0[0-9]+$").any()


def require_within(column: pl.Series, low: float, high: float, name: str, form: str, whole: bool = False) -> pl.Series:
    """A column of a small table as numbers. The table `name` is refused if any is missing or out of range."""
    values = column.cast(pl.Float64, strict=False)
    fits = values.is_between(low, high) & (values % 1 == 0 if whole else True)
    if len(wrong := (~fits).fill_null(True).arg_true() + 1):
        raise UserError(f"{name}: {column.name} is missing or impossible in data rows {listing(wrong)}. Give {form}.")
    return values


def _parse(distinct: pl.Series, table: FileTable, column: str, reading: Reading) -> pl.Series:
    text = present(distinct, reading)
    readings = {mark: _with_mark(text, mark) for mark in _FORMS}
    mark: str = reading.decimal or "."
    doubtful = (readings["."] != readings[","]).fill_null(False)
    if doubtful.any() and reading.decimal is None:
        example = distinct.filter(doubtful)[0]
        settled = _decimal_mark(text, text.filter(doubtful), table, column)
        if settled is None or (settled == "," and table.kind == "typed" and _may_be_stored(text.filter(doubtful))):
            row = (table[column].cast(pl.String) == example).arg_max() or 0
            small, large = sorted(numbers.filter(doubtful)[0] for numbers in readings.values())
            raise UserError(
                f"{table.place(row)}: {column} is {example!r}, which may be {small:g} or {large:g}, and the file does "
                'not settle which. Set `reading.decimal` to "." or ",".'
            )
        mark = settled
    if (hours := in_hours(text)).count():
        tell(Kind.TIMES_AS_HOURS, file=table.name, column=column)
    truths = text.str.to_lowercase().replace_strict(_TRUTHS, default=None, return_dtype=pl.Float64)
    numbers = readings[mark].fill_null(readings[_OTHER[mark]]).fill_null(hours).fill_null(truths)
    return numbers.set(numbers.is_null() & text.is_not_null(), float("nan"))


def _may_be_stored(doubtful: pl.Series) -> bool:
    """Whether these may be a workbook's number cells, which always reach us with a point and no trailing zero."""
    pointed = doubtful.filter(doubtful.str.contains(".", literal=True))
    return pointed.len() > 0 and not pointed.str.ends_with("0").any()


def _with_mark(text: pl.Series, mark: str) -> pl.Series:
    digits = text.str.replace_all(f"[{_OTHER[mark]} '’]", "").str.replace(",", ".", literal=True)
    digits = digits.str.replace("%", "e-2", literal=True)
    return digits.cast(pl.Float64, strict=False).set(~text.str.contains(_FORMS[mark]).fill_null(False), None)


def _marks_shown(text: pl.Series) -> set[str]:
    """The decimal marks that the values prove: 1,5 and 1.234,5 prove a comma, and 1,234 proves nothing."""
    fits = {mark: text.str.contains(form) for mark, form in _FORMS.items()}
    return {mark for mark in _FORMS if (fits[mark] & ~fits[_OTHER[mark]]).any()}


def _decimal_mark(text: pl.Series, doubtful: pl.Series, table: FileTable, column: str) -> str | None:
    """What settles values like 1,234: their own column, else the rest of the file, else the kind of file."""
    if shown := _marks_shown(text):
        return shown.pop() if len(shown) == 1 else None
    used = {mark for mark in _FORMS if doubtful.str.contains(mark, literal=True).any()}
    if len(used) > 1:
        return None
    (mark,) = used
    # A program that writes 950 with no decimals would not write 2.500 for two and a half.
    like_thousands = text.str.contains("^[1-9][0-9]{2}$").any() and doubtful.str.ends_with("0").any()
    top = table.cells.head(_SAMPLE).collect()
    shown = set().union(*(_marks_shown(values.cast(pl.String).str.strip_chars()) for values in top))
    if like_thousands and mark in shown:
        return None
    if len(shown) == 1:
        return shown.pop()
    if like_thousands or (mark == "," and table.kind == "comma" and not shown):
        tell(Kind.THOUSANDS_MARK, file=table.name, mark=mark, column=column)
        return _OTHER[mark]
    plain_point = mark == "." and table.kind != "semicolon" and not shown
    return "." if plain_point and not (table.kind == "typed" and doubtful.str.ends_with("0").any()) else None

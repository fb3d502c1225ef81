"""Undoes what R, Excel and SAS make of a number or a time of day when they write it as text."""

import re
from datetime import datetime, timedelta
from decimal import Decimal

import polars as pl

CLOCK = r"(?i)^(?<hours>[0-9]{1,4}):(?<minutes>[0-5][0-9])(?::(?<seconds>[0-5][0-9](?:[.,][0-9]+)?))? ?(?<half>[AP]M)?$"
# A name such as the ICES rectangle 37E9 has neither a decimal mark nor a sign in it.
_POWER_OF_TEN = r"^-?[1-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]{1,2}$"
# readr writes 15000 as 15e3, and SAS may write 1E12. These are numbers only in a column of numbers.
_BARE_POWER = r"^-?(?:[0-9]*[1-9]e|[1-9]E)(?:[3-9]|1[0-9])$"
_GROUPED = r"^-?[0-9]{1,3}(?:[, ][0-9]{3})*(?:\.0*)?$"
_NO_DECIMALS = r"^(-?[0-9]+)(?:[.,]0*)?$"
_MAY_BE_THOUSANDS = r"^-?[1-9][0-9]{0,2}[.,]000$"
_STAMP = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9]{2}:[0-9]{2}"
_DAY_ZERO = {1899: datetime(1899, 12, 31), 1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}


def undecorated(text: pl.Series) -> pl.Series:
    """Without a currency sign, and with the accountant's (5) and 5- as -5."""
    return (
        text.str.replace(r"^([-(]?) ?[$€£¥] ?([-(]?[0-9.])", "${1}${2}")
        .str.replace(r"([0-9]) ?[$€£¥]$", "${1}")
        .str.replace(r"^\( ?([0-9.][0-9., ]*?) ?\)$|^([0-9][0-9.,]*)-$", "-${1}${2}")
        .str.replace(r"^'([-0-9])", "${1}")
    )


def whole_numbers(text: pl.Series, are_codes: bool = True) -> pl.Series:
    """A column of codes, years or day numbers in plain digits: 1e+05, 100,000 and 100000.00 are all 100000."""
    text = _written_out(text, _POWER_OF_TEN)
    if not are_codes or text.str.contains(f"{_BARE_POWER}|{_NO_DECIMALS}").all():
        text = _written_out(text, _BARE_POWER)
    if text.str.contains(_GROUPED).all():
        text = text.str.replace_all("[, ]", "")
    # 1.000 beside 999 is a thousand. Where every value has three zeros, they are decimals.
    has_thousands = text.str.contains(_MAY_BE_THOUSANDS).any() and not (
        are_codes and text.str.contains("[.,]000$").all()
    )
    if has_thousands or not text.str.contains(_NO_DECIMALS).all():
        return text
    return text.str.replace(_NO_DECIMALS, "${1}")


def _written_out(text: pl.Series, pattern: str) -> pl.Series:
    at = text.str.contains(pattern).arg_true()
    if at.is_empty():
        return text
    return text.clone().scatter(at, [f"{Decimal(each.replace(',', '.')):f}" for each in text.gather(at)])


def lost_digits(text: pl.Series) -> pl.Series:
    """Where Excel or SAS has rounded a long code to fit its cell, as 1.23457E+11. R's 1e+05 is exact."""
    parts = text.str.extract_groups(r"^[1-9][.,](?<decimals>[0-9]+)E\+?(?<power>[0-9]{1,2})$").struct.unnest()
    return (parts["decimals"].str.len_chars() < parts["power"].cast(pl.UInt32)).fill_null(False)


def clock_times(text: pl.Series) -> pl.Series:
    """Excel counts a time or a duration from its day zero, so 30 hours arrive as 1900-01-01 06:00. This gives 30:00:00.

    A column with any real date in it is left alone.
    """
    at = text.str.contains(_STAMP).arg_true()
    if at.is_empty() or not text.gather(at).str.contains("^(1899-12-3|190[04])").all():
        return text
    return text.clone().scatter(at, [_since_day_zero(each) for each in text.gather(at)])


def _since_day_zero(text: str) -> str:
    try:
        moment = datetime.fromisoformat(re.sub(r" ?(?:Z|UTC)$", "", text)).replace(tzinfo=None)
    except ValueError:
        return text
    # Excel counts a 29 February 1900 that never was, and some programs start a day earlier to make up for it.
    early = moment < _DAY_ZERO[1899] or datetime(1900, 3, 1) <= moment < _DAY_ZERO[1904]
    elapsed = moment - _DAY_ZERO[moment.year] + timedelta(days=1 if early else 0)
    minutes, seconds = divmod(round(elapsed.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def in_hours(text: pl.Series) -> pl.Series:
    """6:30 PM as 18.5. Null where the text is no time."""
    hours, minutes, seconds = (
        pl.col(part).str.replace(",", ".").cast(pl.Float64) for part in ("hours", "minutes", "seconds")
    )
    half = pl.col("half").str.to_uppercase()
    hours = pl.when(half.is_null()).then(hours).otherwise(hours % 12 + pl.when(half == "PM").then(12).otherwise(0))
    parts = text.str.extract_groups(CLOCK).struct.unnest()
    return parts.select(hours + minutes / 60 + seconds.fill_null(0) / 3600).to_series()

"""Reads dates, months and quarters in their usual spellings."""

import re
from datetime import date, timedelta

import polars as pl

from cpueflow.config.reading import Reading
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.spellings import lost_digits, whole_numbers
from cpueflow.data.read.table import FileTable, fold
from cpueflow.data.read.text import as_text, by_distinct, present

FIRST_YEAR, LAST_YEAR = 1800, 2199

# English, Spanish, French and Portuguese.
_MONTH_NAMES = (
    "january enero janvier janeiro",
    "february febrero fevrier fevereiro",
    "march marzo mars marco",
    "april abril avril",
    "may mayo mai maio",
    "june junio juin junho",
    "july julio juillet julho",
    "august agosto aout",
    "september septiembre septembre setembro",
    "october octubre octobre outubro",
    "november noviembre novembre novembro",
    "december diciembre decembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
_DAY = (
    r"[0-9]{1,4}[-/.]\w+\.?[-/.][0-9]{1,4}|[0-9]{1,2} ?[^\W\d]+\.? ?[0-9]{2,4}|[^\W\d]+\.? [0-9]{1,2},? [0-9]{4}"
    r"|[0-9]{4}:[0-9]{2}:[0-9]{2}|[0-9]{8}"
)
_CLOCK = r"[0-9]{1,2}[:h時][0-9]{2}(?:[:分m][0-9]{2}(?:[.,:][0-9]+)?)?[分秒]?"
_LOOSE_CLOCK = r"(?:[01]?[0-9]|2[0-4])(?:[-:.h]?[0-5][0-9](?:[-:.]?[0-6][0-9](?:[.,:][0-9]+)?)?)?h?"
_HALF = r"(?: ?[ap]\.?\s?m\b\.?)?"
_HALF_BEFORE = r"(?:(?:[上下]午|午[前後]|오[전후]) ?)?"
_ZONE = r"(?: ?(?:Z|UTC|[A-Z]{2,3}T|[A-Z]+/[A-Z_/]+)\b)?(?: ?[-+][0-9]{1,2}(?::?[0-9]{2})?\b)?(?: \([^)]*\))?"
# After a whole date, any mark may join a time in any form. Elsewhere, a time is known by its colon.
_DAY_THEN_TIME = rf"(?i)^\W*({_DAY})(?:[-T_:,@ ]+{_LOOSE_CLOCK}{_HALF}{_ZONE}|Z|[-+][0-9]{{2}}:[0-9]{{2}})\W*$"
_TIME = rf"(?i)(?:^|T|,? (?:at )?){_HALF_BEFORE}{_CLOCK}{_HALF}{_ZONE}( [0-9]{{4}})?(?: UTC| [A-Z]{{2,3}}T)?"
_USUAL_TIME = r"([0-9])[T ][0-9]{1,2}:[0-9:.]+(?: ?[AP]M|Z|[-+][0-9:]+)?$"
"""This is cut first, for speed: ten million times are then a few thousand days."""
_FILLER = re.compile(r"(?i)\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(?:de|of)\b|(?<=\d)(?:st|nd|rd|th)\b|[年月日]")
_ORDERS = ("dmy", "mdy", "ymd")
_SERIAL = re.compile(r"([1-7]\d{4})(?:[.,]\d+)?", re.ASCII)
_COUNT = re.compile(r"(-?\d{1,5}|-?\d{9,10})(?:[.,]\d+)?", re.ASCII)
_ORIGINS = {"excel": date(1899, 12, 30), "excel_1904": date(1904, 1, 1), "sas": date(1960, 1, 1), "r": date(1970, 1, 1)}
_LAST_DOUBTFUL_DAY = 27_400
"""This is 1975 in Excel and 2035 in SAS, so a column that goes beyond it is Excel's."""
# What spreadsheets and databases write for an empty date.
_PLACEHOLDERS = [_ORIGINS["excel"], date(1899, 12, 31), date(1900, 1, 1)]


def read_dates(values: pl.Series, table: FileTable, reading: Reading, order: str | None = None) -> pl.Series:
    """Dates as written, whatever their time zone. Null where missing or unreadable."""
    if values.dtype in (pl.Date, pl.Datetime):
        dates = values.dt.date().replace(_PLACEHOLDERS, None)
        return dates.set(~dates.dt.year().is_between(FIRST_YEAR, LAST_YEAR).fill_null(False), None)
    days = by_distinct(values.cast(pl.String).str.replace(_USUAL_TIME, "${1}"), without_times)

    def parse(distinct: pl.Series) -> pl.Series:
        texts = _in_digits(distinct, reading).to_list()
        stated = order or reading.date_order
        counted = _counted_days(texts, f"{table.name}: {values.name}", reading.date_origin)
        options = [
            {"any": counted[text]} if text in counted else _readings(text, stated is not None) if text else {}
            for text in texts
        ]
        orders = [stated] if stated else _likeliest(options)
        for text, option in zip(distinct, options, strict=True):
            if len(dates := {option[each] for each in orders if each in option}) > 1:
                raise UserError(
                    f"{table.place((days == text).arg_max() or 0)}: {values.name} is {text!r}, which may be "
                    f"{' or '.join(f'{day.day} {day:%B %Y}' for day in sorted(dates))}, and the file does not settle "
                    f"which. Set `reading.date_order` to {' or '.join(orders)}."
                )
        chosen = [next((option[each] for each in (*orders, "any") if each in option), None) for option in options]
        return pl.Series(chosen, dtype=pl.Date)

    return by_distinct(days, parse)


def without_times(text: pl.Series) -> pl.Series:
    return as_text(text).str.replace(_DAY_THEN_TIME, "${1}").str.replace(_TIME, "${1}")


def _in_digits(distinct: pl.Series, reading: Reading) -> pl.Series:
    """2.02E+03 may be any of ten years, so it is left unreadable."""
    text = present(distinct, reading)
    return text.zip_with(lost_digits(text), whole_numbers(text, are_codes=False))


def _counted_days(texts: list[str | None], place: str, origin: str | None) -> dict[str, date]:
    """The dates of the texts that count days, or seconds, from a program's origin."""
    form = _COUNT if origin else _SERIAL
    counts = {text: int(found[1]) for text in texts if text and (found := form.fullmatch(text))}
    if counts and origin is None:
        if (last := max(counts.values())) <= _LAST_DOUBTFUL_DAY:
            excel, sas, r = ((_ORIGINS[each] + timedelta(last)).year for each in ("excel", "sas", "r"))
            raise UserError(
                f"{place} counts days, up to {last}. That is {excel} in Excel, {sas} in SAS and {r} in R. "
                "Set `reading.date_origin` to excel, sas or r."
            )
        tell(Kind.EXCEL_DAYS, place=place)
    start = _ORIGINS[origin or "excel"]
    days = {text: start + timedelta(count // 86_400 if abs(count) > 10**5 else count) for text, count in counts.items()}
    return {text: day for text, day in days.items() if FIRST_YEAR <= day.year <= LAST_YEAR and day not in _PLACEHOLDERS}


def read_period(values: pl.Series, role: str, reading: Reading) -> pl.Series:
    """A year, month or quarter as a float: null where missing, NaN where it is not one."""
    least, most = {"year": (FIRST_YEAR, LAST_YEAR), "month": (1, 12), "quarter": (1, 4)}[role]
    pattern = re.compile(r"(?i)(?:q|qtr|quarter|t)? ?([12][,. ]\d{3}|\d{1,4})(?:[.,]0*)? ?(?:q|年|月)?")
    names = _MONTHS if role == "month" else {}

    def parse(text: str) -> float:
        if role != "year":  # 2.000 is the year 2000, but the second month.
            text = re.sub(r"[.,]000$", "", text)
        found = pattern.fullmatch(text)
        number = int(re.sub(r"\D", "", found[1])) if found else names.get(fold(text), 0)
        return number if least <= number <= most else float("nan")

    def parse_all(distinct: pl.Series) -> pl.Series:
        return pl.Series([text and parse(text) for text in _in_digits(distinct, reading)], dtype=pl.Float64)

    return by_distinct(values.cast(pl.String), parse_all)


def _readings(text: str, ordered: bool) -> dict[str, date]:
    """The date that each order of day, month and year gives; under "any" if the spelling leaves no doubt."""
    if len(text) > 40:
        return {}
    text = re.sub(r"^(\d{8})(?:T?\d{4}|T?\d{6}|[.,]0+)$", r"\1", text)
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _FILLER.sub(" ", text))
    if len(parts) == 1 and len(digits := parts[0]) in (6, 8) and digits.isdecimal():
        if len(digits) == 6 and not ordered:  # 201003 may be March 2010, or a day in any order.
            return {}
        if day := _date(digits[:4], digits[4:6], digits[6:]):
            return {"any": day}
        parts = [digits[:2], digits[2:4], digits[4:]]
    if len(parts) == 2 and any(len(part) == 4 and part.isdecimal() for part in parts):  # A year and a month.
        year, month = parts if parts[0].isdecimal() and len(parts[0]) == 4 else reversed(parts)
        parts = [year, month, "1"]
    if len(parts) != 3:
        return {}
    options = {order: day for order in _ORDERS if (day := _date(*(parts[order.index(part)] for part in "ymd")))}
    named = not all(part.isdecimal() for part in parts)
    if options and (named or len(parts[0]) > 2):
        return options | {"any": next(iter(options.values()))}
    return options


def _date(year: str, month: str, day: str) -> date | None:
    if not (year.isdecimal() and day.isdecimal()) or len(day) > 2 or len(year) < 2:
        return None
    number = int(year)
    if len(year) == 2:
        number += 1900 if number >= 50 else 2000
    elif len(year) == 3 and number < 200:
        number += 1911  # Taiwan's Minguo calendar.
    try:
        found = date(number, int(month) if month.isdecimal() else _MONTHS.get(fold(month), 0), int(day))
    except (ValueError, OverflowError):
        return None
    return found if FIRST_YEAR <= found.year <= LAST_YEAR and found not in _PLACEHOLDERS else None


def _likeliest(options: list[dict[str, date]]) -> list[str]:
    """The orders that the doubtful dates leave open. There are several if the file is ambiguous or mixes them."""
    doubtful = [option for option in options if option and "any" not in option]
    counts = {order: sum(order in option for option in doubtful) for order in _ORDERS}
    if not doubtful:
        return []
    best = max(_ORDERS, key=lambda order: counts[order])
    # A few dates that do not fit the commonest order are typing errors. More mean that the file mixes orders.
    misses = [option for option in doubtful if best not in option]
    if len(misses) > len(doubtful) / 50:
        return [order for order in _ORDERS if order == best or any(order in option for option in misses)]
    days = {order: len({option[order].day for option in doubtful if order in option}) for order in _ORDERS}
    tied = [order for order in _ORDERS if counts[order] >= counts[best] * (0.9 if "ymd" in (order, best) else 1)]
    # In 25/03/15 either end may be the year. The day is the end that takes at least 28 different values.
    daily = [order for order in tied if days[order] >= 28]
    return daily if len(daily) == 1 else tied

"""Reads longitudes and latitudes: decimal, with hemisphere letters, or as degrees, minutes and seconds."""

import polars as pl

from cpueflow.config.reading import Reading
from cpueflow.data.read.text import by_distinct, present

AXES = {"lon": "lon", "long": "lon", "longitude": "lon", "lat": "lat", "latitude": "lat"}
"""The axis that each header of a grid stands for."""
_PART = r"[0-9]+(?:\.[0-9]*)?|\.[0-9]+"
_ANGLE = (
    rf"^(?<before>[NSEW])? ?(?<sign>[-+])? ?(?<degrees>{_PART})"
    rf"(?:(?:[ °˚:\-]+|(?<between>[NSEW]) ?)(?<minutes>{_PART})(?:[ ':\-]+(?<seconds>{_PART}))?)?"
    r"""[ °˚'"]*(?<after>[NSEW])?$"""
)
_SIGNS = {"北緯": "N", "南緯": "S", "東経": "E", "東經": "E", "西経": "W", "西經": "W", "度": "°", "分": "'", "秒": "'"}
_LETTERS = {"lon": ("E", "W"), "lat": ("N", "S")}


def read_degrees(values: pl.Series, axis: str, reading: Reading) -> pl.Series:
    """Signed degrees on the axis "lon" or "lat": null where missing, NaN where unreadable."""
    is_reversed = reading.unsigned_longitude == "west" if axis == "lon" else reading.unsigned_latitude == "south"
    if values.dtype == pl.Float64 and not reading.missing:
        return -values.fill_nan(None).abs() if is_reversed else values.fill_nan(None)
    values = values.cast(pl.String)
    plain = values.cast(pl.Float64, strict=False).fill_nan(None)
    # 20E30 is twenty and a half degrees east, not a power of ten.
    spelled = values.is_in(reading.missing) | values.str.contains("^[0-9]+E[0-9]{2}$")
    plain = plain.set(spelled.fill_null(False), None)
    others = values.set(plain.is_not_null(), None)
    parsed = by_distinct(others, lambda distinct: _parse(present(distinct, reading), axis, is_reversed))
    return (-plain.abs() if is_reversed else plain).fill_null(parsed)


def wrap(lon: pl.Expr) -> pl.Expr:
    """From -180 up to 180, rounded to a millimetre so that the origin of longitude leaves no trace."""
    return (pl.when(lon >= 180).then(lon - 360).when(lon < -180).then(lon + 360).otherwise(lon)).round(8) + 0.0


def _parse(text: pl.Series, axis: str, is_reversed: bool) -> pl.Series:
    # A power of ten has a sign, and 20E30 has none.
    powers = text.str.extract(r"^([-+]?[0-9](?:[.,][0-9]+)?[eE][-+][0-9]+)$").str.replace(",", ".").cast(pl.Float64)
    # O is west beside E (oeste, ouest), and east beside W (Ost).
    letters = [letter for letter in "EW" if not text.str.contains(letter, literal=True).any()]
    if len(letters) == 1:
        text = text.str.replace(r"^O|O$", letters[0])
    text = text.str.replace_many(_SIGNS)
    # NFKC has turned º into o and ´ into a space with an accent.
    spelled = (
        text.str.replace_all(r"([0-9]) ?(?:deg|[od])", "${1}°")
        .str.replace_all(r"([0-9]) ?(?:min|m|[′’`\u0301])", "${1}'")
        .str.replace(r"([0-9]) ?(?:sec|s)( ?[NSEW])$", "${1}${2}")
        .str.replace_all(r"[′’”\u0301]", "'")
        .str.replace_all(",", ".", literal=True)
        .str.to_uppercase()
        .str.replace(r"(?:(N)ORTH|(S)OUTH|(E)AST|(W)EST)", "${1}${2}${3}${4}")
        # Logbooks pack degrees and minutes together: 3530S, 14215E.
        .str.replace(r"^([0-9]{2})([0-9]{2}(?:\.[0-9]+)?) ?([NS])$", "${1} ${2}${3}")
        .str.replace(r"^([0-9]{2,3})([0-9]{2}(?:\.[0-9]+)?) ?([EW])$", "${1} ${2}${3}")
    )
    parts = spelled.str.extract_groups(_ANGLE).struct.unnest().with_columns(text=text)
    degrees, minutes, seconds = (pl.col(part).cast(pl.Float64) for part in ("degrees", "minutes", "seconds"))
    minutes, seconds = minutes.fill_null(0), seconds.fill_null(0)
    letter = pl.concat_str("before", "between", "after", ignore_nulls=True)
    minus = pl.col("sign").eq_missing("-")
    positive, negative = _LETTERS[axis]
    valid = (
        letter.is_in(["", positive, negative])
        & ~(minus & (letter == positive))
        & (minutes < 60)
        & (seconds < 60)
        & (pl.col("minutes").is_null() | (degrees % 1 == 0))
    )
    is_negative = minus | letter.is_in([negative, ""] if is_reversed else [negative])
    angle = (degrees + minutes / 60 + seconds / 3600) * pl.when(is_negative).then(-1).otherwise(1)
    unreadable = pl.when(pl.col("text").is_not_null()).then(float("nan"))
    powers = -powers.abs() if is_reversed else powers
    return powers.fill_null(parts.select(pl.when(valid).then(angle).fill_null(unreadable)).to_series())

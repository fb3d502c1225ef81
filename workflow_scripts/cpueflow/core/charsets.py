"""Works out a text file's encoding."""

import codecs
import re
import unicodedata

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = {"cp1252": "Windows-1252", "cp932": "Shift-JIS", "cp950": "Big5"}


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show: by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:4096:2], start[1:4096:2]
    if odd.count(0) > max(len(odd) / 4, 4 * even.count(0)):
        return "utf-16-le"
    if even.count(0) > max(len(even) / 4, 4 * odd.count(0)):
        return "utf-16-be"
    return None


def legacy_encoding(sample: bytes, name: str) -> str:
    """The likeliest of the encodings that fisheries offices use, for whole lines that are not UTF-8.

    General detectors need running prose. A table may hold one accented name, so each reading is scored by the share of
    its characters that are common in its own script.
    """
    scores = {}
    for encoding in _LEGACY:
        try:
            text = sample.decode(encoding)
        except UnicodeDecodeError:
            continue
        scores[encoding] = _western_share(text) if encoding == "cp1252" else _eastern_share(text, encoding)
    if not scores:
        raise UserError(
            f"{name} is not UTF-8, UTF-16, Windows-1252, Shift-JIS or Big5 text. "
            "Save it as UTF-8, or for a data file name its encoding in `reading.encoding`."
        )
    best = max(scores, key=lambda encoding: scores[encoding])
    kind = Kind.ENCODING_GUESSED if scores[best] > 0.7 else Kind.ENCODING_DOUBTFUL  # It may be in none of the three.
    tell(kind, name=name, encoding=_LEGACY[best])
    return best


def decode(content: bytes, name: str) -> str:
    """The text of a small file."""
    encoding = marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise UserError(f"{name} starts as {encoding} text but is damaged. Save it again as UTF-8.") from None
        return content.decode(legacy_encoding(content, name))


def _western_share(text: str) -> float:
    """Western text has accented letters and signs one or two at a time; an Asian script read as it has runs."""
    runs = re.findall(r"[^\x00-\x7f]+", text)
    usual = re.compile(r"[À-ÖØ-öø-ÿ]{1,2}|[°ºª´’‘“”–—…\xa0€£±µ²³×]")
    return sum(len(run) for run in runs if usual.fullmatch(run)) / max(1, sum(map(len, runs)))


def _eastern_share(text: str, encoding: str) -> float:
    """The share of kana and first-level characters. One in the middle of a Latin word is a misread accent."""
    common = {"cp932": (b"\x81\x40", b"\x98\x72"), "cp950": (b"\xa1\x40", b"\xc6\x7e")}[encoding]
    score = total = 0.0
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        total += len(run[0])
        if len(run[0]) == 1 and text[run.start() - 1 : run.start()].islower():
            continue
        for character in run[0]:
            if unicodedata.east_asian_width(character) == "H":
                score += 0.6  # Old Japanese systems write names in half-width kana.
            else:
                score += 1 if common[0] <= character.encode(encoding, "replace") <= common[1] else 0.3
    return score / max(1, total)

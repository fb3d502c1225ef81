"""Turns the bytes of a user's file into text."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from cpueflow.core.errors import UserError

_WITH_BYTE_ORDER_MARK = ("utf-8-sig", "utf-16", "utf-32")
# Those that fisheries offices use. A table may hold one accented name, which is too little to choose among all.
_ENCODINGS = (*_WITH_BYTE_ORDER_MARK, "utf-8", "utf-16-le", "utf-16-be", "cp1252", "cp932", "big5hkscs")
_SAMPLED_CELLS = 5000


@contextmanager
def decoded(file: IO[bytes], name: str, stated: str | None = None) -> Iterator[io.TextIOWrapper]:
    """The file as text, with \\n for every line end. A `stated` encoding serves unless the file names its own."""
    import chardet  # Most jobs read no user's file.

    found = chardet.detect(_sample(file), include_encodings=_ENCODINGS, compat_names=False)["encoding"]
    encoding = found if found in _WITH_BYTE_ORDER_MARK else stated or found
    if encoding is None:
        raise UserError(f"{name} is not text. A table may also be Excel or Parquet; unpack a tar or 7z archive.")
    file.seek(0)
    try:
        yield io.TextIOWrapper(file, encoding)
    except UnicodeError:
        raise UserError(
            f"{name} is not {encoding} text throughout. Save it as UTF-8 or, for records, set `reading.encoding`."
        ) from None


def _sample(file: IO[bytes]) -> bytes:
    """The distinct cells that are not ASCII. Given whole rows of numbers, chardet misses the few names among them."""
    if 0 in (start := file.read(4096)):  # UTF-16 cannot be cut at a comma's byte.
        return start
    file.seek(0)
    cells = (cell for line in file if not line.isascii() for cell in re.split(rb"[,;\t\r\n]", line))
    return b" ".join(dict.fromkeys(islice((cell for cell in cells if not cell.isascii()), _SAMPLED_CELLS)))

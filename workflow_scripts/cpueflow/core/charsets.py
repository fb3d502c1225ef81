"""Works out a text file's encoding."""

import io
import re
from itertools import islice
from typing import IO

import chardet

from cpueflow.core.errors import UserError

MARKED = ("utf-8-sig", "utf-16", "utf-32")
"""The encodings that a file declares by its first bytes."""
# Those that fisheries offices use. A table may hold one accented name, which is too little to choose among all.
_ENCODINGS = (*MARKED, "utf-8", "utf-16-le", "utf-16-be", "cp1252", "cp932", "big5hkscs")
_SAMPLED_CELLS = 5000


def encoding_of(start: bytes, file: IO[bytes]) -> str | None:
    """None if the file is no text. The sample leaves out plain ASCII, which would drown the few cells that tell."""
    lines = (line for line in io.TextIOWrapper(file, "latin-1") if not line.isascii())
    cells = (cell for line in lines for cell in re.split(r"[,;\t\n]", line) if not cell.isascii())
    sample = start if 0 in start else " ".join(dict.fromkeys(islice(cells, _SAMPLED_CELLS))).encode("latin-1")
    return chardet.detect(sample, include_encodings=_ENCODINGS, compat_names=False)["encoding"]


def decode(content: bytes, name: str) -> str:
    """The text of a small file."""
    try:
        return content.decode(encoding_of(content, io.BytesIO(content)) or "utf-8")
    except UnicodeDecodeError:
        raise UserError(f"{name} is damaged, or is not text. Save it again as UTF-8.") from None

"""Opens files whether or not they are compressed, and measures them before anything is kept in memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import IO, Any

from cpueflow.core import limits
from cpueflow.core.errors import UserError, suggest

SPLIT_IT = "Split the file, or leave out the rows and columns that are not needed."
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh.1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MOST_MEMBERS = 10_000


@dataclass(frozen=True)
class Content:
    """The bytes of one file, which can be read more than once."""

    name: str
    open: Callable[[], Any]
    packed_size: int
    path: Path | None = None
    """Set when the bytes are a plain file on disk."""

    def start(self) -> bytes:
        with self.open() as file:
            return file.read(4096)

    def blocks(self) -> Iterator[bytes]:
        size = 0
        with self.open() as file:
            while block := file.read(limits.LINE_BYTES):
                size += len(block)
                require_unpacked(size, self.packed_size, limits.UNPACKED_BYTES, self.name)
                yield block

    def whole(self) -> bytes:
        size = 0
        for block in self.blocks():
            size += len(block)
            require_unpacked(size, self.packed_size, limits.WORKBOOK_BYTES, self.name)
        with self.open() as file:
            return file.read()


def require_unpacked(size: int, packed_size: int, limit: int, name: str) -> None:
    limits.require(size, limit, "bytes unpacked", name, SPLIT_IT)
    if size > limits.PACKING_ALLOWANCE:
        remedy = "Real records do not pack so well. If these are real, unpack the file first."
        limits.require(size // max(packed_size, 1), limits.PACKING_RATIO, "unpacked bytes a packed byte", name, remedy)


def unpack(path: Path, name: str, member: str | None) -> list[Content]:
    """The file itself, what it compresses, or the members of a zip archive."""
    size = path.stat().st_size
    plain = Content(name, partial(path.open, "rb"), size, path)
    if not plain.start().startswith(b"PK\x03\x04"):
        return [_decompressed(plain)]
    with zipfile.ZipFile(path) as archive:
        entries = {entry.filename: entry for entry in archive.infolist()}
    if "[Content_Types].xml" in entries or "mimetype" in entries:
        return [plain]
    limits.require(len(entries), _MOST_MEMBERS, "files in an archive", name, SPLIT_IT)
    require_unpacked(sum(entry.file_size for entry in entries.values()), size, limits.UNPACKED_BYTES, name)
    names = sorted(inner for inner in entries if not inner.endswith("/") and not Path(inner).name.startswith("."))
    chosen = [inner for inner in names if member in (None, inner) or fnmatchcase(inner, member or "")]
    if not chosen:
        raise UserError(f"{name} holds no file that matches `reading.member`. {suggest(member or '', names)}")
    if any(entries[inner].flag_bits & 1 for inner in chosen):
        raise UserError(f"{name} needs a password. Unpack it and give the files inside.")
    return [
        _decompressed(Content(f"{name}/{inner}", partial(_open_member, path, inner), entries[inner].compress_size))
        for inner in chosen
    ]


def _decompressed(content: Content) -> Content:
    start = content.start()
    for magic, opener in _COMPRESSIONS.items():
        if re.match(magic, start):
            return Content(content.name, partial(_open_through, opener, content), content.packed_size)
    return content


@contextmanager
def _open_through(opener: Callable[..., Any], content: Content) -> Iterator[IO[bytes]]:
    with content.open() as packed, opener(packed) as file:
        yield file


@contextmanager
def _open_member(path: Path, member: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        yield file


def in_memory(content: Content) -> Path | io.BytesIO:
    """For the formats that are read out of order."""
    return content.path or io.BytesIO(content.whole())

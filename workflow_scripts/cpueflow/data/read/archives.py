"""Opens files whether or not they are compressed, and refuses those that would unpack beyond the limits."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import IO, Any

from cpueflow.core import limits
from cpueflow.core.errors import UserError, suggest

SPLIT_IT = "Split the file, or leave out the rows and columns that are not needed."
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_MOST_MEMBERS = 10_000


@dataclass(frozen=True)
class Content:
    """A file on disk or in a zip archive, which can be read more than once."""

    name: str
    open_packed: Callable[[], Any]
    packed_size: int

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self.open_packed() as packed, _OPENERS.get(packed.peek(3)[:3], nullcontext)(packed) as file:
            yield file

    def starts_with(self, *signatures: bytes) -> bool:
        with self.open() as file:
            return file.read(8).startswith(signatures)

    def blocks(self, limit: int = limits.UNPACKED_BYTES) -> Iterator[bytes]:
        with self.open() as file:
            while block := file.read(limits.LINE_BYTES):
                require_unpacked(file.tell(), self.packed_size, limit, self.name)
                yield block

    def whole(self, limit: int = limits.UNPACKED_BYTES) -> bytes:
        size = sum(map(len, self.blocks(limit)))  # A file over the limit is refused before any of it is held.
        with self.open() as file:
            return file.read(size)


def require_unpacked(size: int, packed_size: int, limit: int, name: str) -> None:
    limits.require(size, limit, "bytes unpacked", name, SPLIT_IT)
    if size > limits.PACKING_ALLOWANCE:
        remedy = "Real records do not pack so well. If these are real, unpack the file first."
        limits.require(size // max(packed_size, 1), limits.PACKING_RATIO, "unpacked bytes a packed byte", name, remedy)


def unpack(path: Path, name: str, member: str | None) -> list[Content]:
    """The members of a zip archive, or else the file itself."""
    itself = Content(name, partial(path.open, "rb"), path.stat().st_size)
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return [itself]
    archive = zipfile.ZipFile(path)  # It closes when the last of its members is let go.
    entries = {entry.filename: entry for entry in archive.infolist()}
    if "[Content_Types].xml" in entries or "mimetype" in entries:  # A workbook is a zip archive too.
        return [itself]
    limits.require(len(entries), _MOST_MEMBERS, "files in an archive", name, SPLIT_IT)
    require_unpacked(sum(it.file_size for it in entries.values()), itself.packed_size, limits.UNPACKED_BYTES, name)
    names = sorted(inner for inner in entries if not inner.endswith("/") and not Path(inner).name.startswith("."))
    chosen = [inner for inner in names if member in (None, inner) or fnmatchcase(inner, member or "")]
    if not chosen:
        raise UserError(f"{name} holds no file that matches `reading.member`. {suggest(member or '', names)}")
    if any(entries[inner].flag_bits & 1 for inner in chosen):
        raise UserError(f"{name} needs a password. Unpack it and give the files inside.")
    return [Content(f"{name}/{inner}", partial(archive.open, inner), entries[inner].compress_size) for inner in chosen]


def members_of(files: Mapping[str, Path], member: str | None) -> dict[str, list[str]]:
    """The names of the files that are read from inside each of these."""
    return {name: [it.name for it in unpack(path, name, member) if it.name != name] for name, path in files.items()}

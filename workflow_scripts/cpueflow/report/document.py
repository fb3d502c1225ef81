"""The content of the working paper, apart from any format. The page and the Word file are two views of it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from cpueflow.core import files
from cpueflow.core.folders import RESULTS, read_stored


@dataclass(frozen=True)
class Heading:
    text: str
    level: int


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: list[str]
    warning: bool = False


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    """For each column, whether it is set flush right."""


@dataclass(frozen=True)
class Figure:
    caption: str
    path: str
    """The PNG. In a stored chapter it is relative to results/ in the chapter's folder."""


Block = Heading | Paragraph | Bullets | Table | Figure
_KINDS = {kind.__name__: kind for kind in (Heading, Paragraph, Bullets, Table, Figure)}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Paper:
    title: str
    byline: list[str]
    blocks: list[Block]


@dataclass
class Chapter:
    """One fleet's share of the paper."""

    summary: list[Block] = field(default_factory=list)
    body: list[Block] = field(default_factory=list)
    index: list[dict[str, Any]] = field(default_factory=list)
    """The yearly index, for the comparison among fleets."""

    def save(self, folder: Path) -> None:
        def stored(blocks: list[Block]) -> list[dict[str, Any]]:
            return [{"kind": type(block).__name__, **asdict(block)} for block in blocks]

        record = {"summary": stored(self.summary), "body": stored(self.body), "index": self.index}
        files.write_json(folder / "chapter.json", {"format": files.FORMAT, **record})

    @classmethod
    def load(cls, folder: Path) -> "Chapter":
        record = read_stored(folder / "chapter.json")

        def blocks(stored: list[dict[str, Any]]) -> list[Block]:
            return located([_KINDS[fields.pop("kind")](**fields) for fields in stored], folder / RESULTS)

        return cls(blocks(record["summary"]), blocks(record["body"]), record["index"])


def located(blocks: Sequence[Block], folder: Path) -> list[Block]:
    """The blocks, with their figures' paths taken as relative to a folder."""
    return [replace(block, path=str(folder / block.path)) if isinstance(block, Figure) else block for block in blocks]


def numbered(blocks: Sequence[Block]) -> Iterator[tuple[str, int, Block]]:
    """Each block with its kind and its place among the blocks of that kind."""
    seen: Counter[str] = Counter()
    for block in blocks:
        kind = type(block).__name__
        seen[kind] += 1
        yield kind, seen[kind], block


def printable(text: str) -> str:
    """Text on one line, with a space for each character that XML forbids."""
    return _UNPRINTABLE.sub(" ", text)

"""The content of the working paper, apart from any format. The page and the Word file are two views of it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from cpueflow.core import files
from cpueflow.core.folders import RESULTS, leaves, map_leaves, read_stored

Role = Literal["text", "verdict", "explanation", "reference"]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int


@dataclass(frozen=True)
class Paragraph:
    text: str
    see: list[str] = field(default_factory=list)
    """The names of the figures and tables that it ends by citing. One that ends in * stands for all that start so."""
    role: Role = "text"


@dataclass(frozen=True)
class Bullets:
    items: list[str]
    warning: bool = False


@dataclass(frozen=True)
class Equation:
    text: str
    """x_{t} has a subscript."""

    @property
    def pieces(self) -> list[tuple[str, bool]]:
        """Its stretches of text, and whether each is a subscript."""
        return [(text, bool(i % 2)) for i, text in enumerate(re.split(r"_\{([^{}]*)\}", self.text)) if text]


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    """For each column, whether it is set flush right."""
    name: str = ""


@dataclass(frozen=True)
class Figure:
    caption: str
    path: str
    """The PNG. In a stored chapter it is relative to results/ in the chapter's folder."""
    name: str = ""


Block = Heading | Paragraph | Bullets | Equation | Table | Figure
_KINDS = {kind.__name__: kind for kind in get_args(Block)}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_PARTS = ("summary", "body", "appendix")
_PROSE, _PATHS = ("text", "items", "caption", "header"), ("see", "path", "name")


class Numbered(NamedTuple):
    kind: str
    number: str
    """Its place among the blocks of its kind: 3, or A3 in the appendix."""
    block: Block


@dataclass(frozen=True)
class Paper:
    title: str
    byline: list[str]
    blocks: list[Block]
    appendix: list[Block] = field(default_factory=list)
    alert: str = ""
    """It stands under the title, before all else."""

    @cached_property
    def numbered(self) -> tuple[list[Numbered], list[Numbered]]:
        """The main text and the appendix."""
        return _numbered(self.blocks, ""), _numbered(self.appendix, "A")

    def cited(self, paragraph: Paragraph) -> list[Numbered]:
        """Those of the figures and tables that it cites which the paper has, in the paper's order."""
        starts = tuple(name[:-1] for name in paragraph.see if name.endswith("*"))
        shown = ((it.block.name, it) for part in self.numbered for it in part if isinstance(it.block, Figure | Table))
        return [it for name, it in shown if name in paragraph.see or name.startswith(starts)]


def _numbered(blocks: Sequence[Block], prefix: str) -> list[Numbered]:
    seen, found = Counter[str](), []
    for block in blocks:
        seen[kind := type(block).__name__] += 1
        found.append(Numbered(kind, f"{prefix}{seen[kind]}", block))
    return found


@dataclass
class Chapter:
    """One fleet's share of the paper."""

    summary: list[Block] = field(default_factory=list)
    body: list[Block] = field(default_factory=list)
    index: list[dict[str, Any]] = field(default_factory=list)
    """The yearly index, for the comparison among fleets."""
    appendix: list[Block] = field(default_factory=list)
    source: str | None = None
    """The recipe's own reference."""
    withheld: list[str] = field(default_factory=list)
    """The names of its series that cannot be trusted."""

    def save(self, folder: Path) -> None:
        parts = {part: as_records(getattr(self, part)) for part in _PARTS}
        files.write_json(folder / "chapter.json", {"format": files.FORMAT, **vars(self), **parts})

    @classmethod
    def load(cls, folder: Path) -> "Chapter":
        record = read_stored(folder / "chapter.json")
        parts = {part: located(from_records(record[part]), folder / RESULTS) for part in _PARTS}
        return cls(index=record["index"], source=record["source"], withheld=record["withheld"], **parts)


def as_records(blocks: Sequence[Block]) -> list[dict[str, Any]]:
    return [{"kind": type(it).__name__, **asdict(it)} for it in blocks]


def from_records(records: Sequence[dict[str, Any]]) -> list[Block]:
    return [_KINDS[fields.pop("kind")](**fields) for fields in records]


def located(blocks: Sequence[Block], folder: Path) -> list[Block]:
    """The blocks, with their paths and names taken as relative to a folder, so that no two fleets share a name."""
    return [_changed(block, _PATHS, lambda path: path and str(folder / path)) for block in blocks]


def reworded(block: Block, reword: Callable[[str], str]) -> Block:
    return _changed(block, (*_PROSE, "rows"), reword)


def _changed(block: Block, names: Sequence[str], change: Callable[[str], str]) -> Block:
    """The block with every text changed in whichever of those fields it has."""
    return replace(block, **{name: map_leaves(value, change) for name, value in vars(block).items() if name in names})


def words_of(block: Block) -> str:
    """The prose in a block: all but a table's cells."""
    return " ".join(leaves([getattr(block, name, None) for name in _PROSE]))


def printable(text: str) -> str:
    """Text on one line, with a space for each character that XML forbids."""
    return _UNPRINTABLE.sub(" ", text)

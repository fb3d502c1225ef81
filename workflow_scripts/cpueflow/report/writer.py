"""Gathering the paper's blocks, while saving each table and figure as a file of its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from cpueflow.report import style
from cpueflow.report.document import Block, Bullets, Figure, Heading, Paragraph
from cpueflow.report.tables import for_reading, write_csv

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass
class Writer:
    folder: Path
    """Where the folders figures/ and tables/ go."""
    blocks: list[Block] = field(default_factory=list)
    _title: str = ""
    _prefix: str = ""

    @contextmanager
    def within(self, title: str, prefix: str) -> Iterator[None]:
        """Repeat sections for a part of the data: headings and captions get its title, and files its prefix."""
        self._title, self._prefix = f"{title}: ", prefix
        yield
        self._title = self._prefix = ""

    def heading(self, text: str, level: int = 2) -> None:
        """A heading that got no content gives way to the next of its rank."""
        while self.blocks and isinstance(last := self.blocks[-1], Heading) and last.level >= level:
            self.blocks.pop()
        self.blocks.append(Heading(self._title + text, level))

    def text(self, *sentences: str) -> None:
        if text := " ".join(filter(None, sentences)):
            self.blocks.append(Paragraph(text))

    def bullets(self, items: list[str], warning: bool = False) -> None:
        if items:
            self.blocks.append(Bullets(items, warning))

    def table(
        self,
        name: str,
        caption: str,
        frame: pl.DataFrame,
        headers: Mapping[str, str] | None = None,
        percent: tuple[str, ...] = (),
    ) -> None:
        if frame.height:
            write_csv(frame, self.folder / "tables" / f"{self._prefix}{name}.csv")
            self.blocks.append(for_reading(frame, self._title + caption, headers, percent))

    def figure(self, name: str, caption: str, figure: "matplotlib.figure.Figure", data: pl.DataFrame) -> None:
        stem = f"figures/{self._prefix}{name}"
        style.save(figure, self.folder / stem)
        write_csv(data, self.folder / f"{stem}.csv")
        self.blocks.append(Figure(self._title + caption, f"{stem}.png"))

    def withheld(self, what: str) -> None:
        self.text(f"{what} is withheld: none of its cells has three vessels.")

    def take(self) -> list[Block]:
        """The blocks so far. The writer starts afresh."""
        while self.blocks and isinstance(self.blocks[-1], Heading):
            self.blocks.pop()
        blocks, self.blocks = self.blocks, []
        return blocks

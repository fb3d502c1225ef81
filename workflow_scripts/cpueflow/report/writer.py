"""Gathering the paper's blocks, while saving each table and figure as a file of its own."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import matplotlib.figure
import polars as pl
from matplotlib.text import Text

from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import read_stored
from cpueflow.report import style
from cpueflow.report.document import (
    Block,
    Bullets,
    Equation,
    Figure,
    Heading,
    Paragraph,
    Role,
    as_records,
    from_records,
    reworded,
)
from cpueflow.report.tables import for_reading, write_csv

_WRITTEN = "written.json"


@dataclass
class Writer:
    """Writes the main text. What a working group would not read at the meeting goes to its `appendix`."""

    folder: Path
    """Where the folders figures/ and tables/ go."""
    formats: Sequence[str] = ("png", "svg")
    draws: bool = True
    reword: Callable[[str], str] = str
    """It is applied to all that is written, in the figures too."""
    blocks: list[Block] = field(default_factory=list)
    highlights: list[str] = field(default_factory=list)
    """The sentences that the summary repeats."""
    _appendix: "Writer | None" = None
    _title: str = ""
    _prefix: str = ""

    @classmethod
    def with_appendix(
        cls, folder: Path, formats: Sequence[str], draws_all: bool, reword: Callable[[str], str] = str
    ) -> "Writer":
        return cls(folder, formats, True, reword, _appendix=cls(folder, formats, draws_all, reword))

    @property
    def appendix(self) -> "Writer":
        return self._appendix or self

    def main_if(self, is_main: object) -> "Writer":
        return self if is_main else self.appendix

    @contextmanager
    def within(self, title: str, prefix: str) -> Iterator[None]:
        """Repeat sections for a part of the data: headings and captions get its title, and files its prefix."""
        self._title, self._prefix = f"{title}: ", prefix
        yield
        self._title = self._prefix = ""

    def heading(self, text: str, level: int = 2) -> None:
        """The appendix gets it too. A heading that got no content gives way to the next of its rank."""
        self._add(Heading(self._title + text, level))
        if self._appendix:
            self._appendix.heading(text, level)

    def _add(self, block: Block) -> None:
        if isinstance(block, Heading):
            while self.blocks and isinstance(last := self.blocks[-1], Heading) and last.level >= block.level:
                self.blocks.pop()
        self.blocks.append(block)

    def text(self, *sentences: str, see: Sequence[str] = (), role: Role = "text") -> None:
        """`see` names figures and tables, as figures/index. They may come later, or not at all."""
        if text := " ".join(filter(None, sentences)):
            self.blocks.append(Paragraph(text, [name.replace("/", f"/{self._prefix}") for name in see], role))

    def highlight(self, sentence: str, *more: str, see: Sequence[str] = ()) -> None:
        self.highlights.append(sentence)
        self.text(sentence, *more, see=see)

    def equation(self, text: str) -> None:
        self.blocks.append(Equation(text))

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
        omit: tuple[str, ...] = (),
    ) -> None:
        """The columns to `omit` are in the CSV file alone."""
        if frame.height:
            stem = f"tables/{self._prefix}{name}"
            write_csv(frame, self.folder / f"{stem}.csv")
            shown = for_reading(frame.drop(omit, strict=False), self._title + caption, headers, percent)
            self.blocks.append(replace(shown, name=stem))

    def figure(self, name: str, caption: str, figure: matplotlib.figure.Figure, data: pl.DataFrame) -> None:
        if not self.draws:
            return
        stem = f"figures/{self._prefix}{name}"
        # The paper itself needs a PNG. One that was not asked for lies outside the folder that is published.
        paths = {"png": f"../{stem}.png"} | {kind: f"{stem}.{kind}" for kind in self.formats}
        if self.reword is not str:  # The search makes every tick of every axis, which is slow.
            for text in figure.findobj(Text):
                text.set_text(self.reword(text.get_text()))
        style.save(figure, [self.folder / path for path in paths.values()])
        write_csv(data, self.folder / f"{stem}.csv")
        self.blocks.append(Figure(self._title + caption, paths["png"], stem))

    def withheld(self, what: str) -> None:
        self.text(f"{what} is withheld: none of its cells has three vessels.")

    def withholds(self, table: pl.DataFrame, what: str) -> bool:
        """Whether the three-vessel rule has left nothing of a table. If so, the paper says that."""
        if table.is_empty():
            self.withheld(what)
        return table.is_empty()

    def hand_over(self) -> None:
        """Save what is written so far, for another writer to `take_over`."""
        blocks = {"main": as_records(self.blocks), "appendix": as_records(self.appendix.blocks)}
        write_json(self.folder.parent / _WRITTEN, {"format": FORMAT, **blocks, "highlights": self.highlights})

    def take_over(self, folder: Path) -> None:
        """Go on as if this writer had written what another one, in that `folder`, handed over."""
        record = read_stored(folder.parent / _WRITTEN)
        for writer, name in ((self, "main"), (self.appendix, "appendix")):
            for block in from_records(record[name]):
                writer._add(block)
        self.highlights += record["highlights"]
        for name in (folder.name, "figures"):
            if (source := folder.parent / name).exists():
                shutil.copytree(source, self.folder.parent / name, dirs_exist_ok=True, copy_function=shutil.copyfile)

    def take(self) -> list[Block]:
        """The blocks so far. The writer starts afresh."""
        while self.blocks and isinstance(self.blocks[-1], Heading):
            self.blocks.pop()
        blocks, self.blocks = self.blocks, []
        return [reworded(block, self.reword) for block in blocks]

"""A table as it stands in a user's file, before any column has a meaning."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import polars as pl

from cpueflow.core.errors import UserError, suggest

ORIGIN = pl.Schema({"file": pl.Categorical(), "line": pl.UInt32(), "reason": pl.Categorical()})


@lru_cache(maxsize=2**14)
def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", name).casefold()) or name.strip()


@dataclass(frozen=True)
class FileTable:
    """Columns are fetched one at a time, so that a large file is never in memory as text."""

    name: str
    headers: list[str]
    cells: pl.LazyFrame
    """Its columns are named by position, since headers may repeat or mean something to polars."""
    origin: pl.DataFrame
    """For each row, its file and line, and any reason already known to set it aside."""
    kind: Literal["typed", "comma", "semicolon", "other"] = "other"
    """Whether the format has numbers of its own, or else its delimiter: a hint of the decimal mark."""

    @staticmethod
    def origin_of(name: str, lines: pl.Series, reasons: pl.Series | None = None) -> pl.DataFrame:
        frame = pl.DataFrame({"line": lines})
        return frame.select(
            file=pl.lit(name, ORIGIN["file"]),
            line=pl.col("line").cast(ORIGIN["line"]),
            reason=pl.lit(None, ORIGIN["reason"]) if reasons is None else reasons.cast(ORIGIN["reason"]),
        ).head(len(lines))

    def __len__(self) -> int:
        return self.origin.height

    def positions(self, name: str) -> list[int]:
        """The columns of that name: exactly if there are any, else however it is spelled."""
        exact = [n for n, header in enumerate(self.headers) if header == name]
        return exact or [n for n, header in enumerate(self.headers) if fold(header) == fold(name)]

    def has(self, *names: str) -> bool:
        return all(self.positions(name) for name in names)

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if self.has(name)), None)

    def problem_with(self, name: str) -> str | None:
        """Why that column cannot be fetched, if it cannot."""
        found = self.positions(name)
        if not found:
            return f"there is no column {name!r}. {suggest(name, filter(None, self.headers))}"
        if len(found) > 1 and not all(self.at(found[0]).equals(self.at(other)) for other in found[1:]):
            numbers = " and ".join(str(n + 1) for n in found)
            return f"columns {numbers} are all called {name!r} and differ. Rename all but one in the file."
        return None

    def __getitem__(self, name: str) -> pl.Series:
        if problem := self.problem_with(name):
            raise UserError(f"{self.name}: {problem}")
        return self.at(self.positions(name)[0])

    def at(self, position: int) -> pl.Series:
        name = self.headers[position].lstrip("^*") or "an unnamed column"  # polars reads those two as patterns.
        return self.cells.select(str(position)).collect().to_series().alias(name)

    def place(self, row: int) -> str:
        file, line, _ = self.origin.row(row)
        return f"{file}, line {line}"

    def require_whole(self, remedy: str) -> None:
        """For tables that cannot spare a row."""
        if (faults := self.origin["reason"].is_not_null().arg_true()).len():
            raise UserError(f"{self.place(faults[0])}: the row has {self.origin['reason'][faults[0]]}. {remedy}")

    def adding(self, columns: Mapping[str, pl.Series]) -> "FileTable":
        """With these columns, each in the place of any of its name."""
        headers = list(self.headers)
        added: dict[int, pl.Series] = {}
        for name, values in columns.items():
            if not (found := self.positions(name)):
                headers.append(name)
            added |= dict.fromkeys(found or [len(headers) - 1], values)
        frame = self.cells.collect().with_columns(values.alias(str(n)) for n, values in added.items())
        return replace(self, headers=headers, cells=frame.lazy())

    def keeping(self, rows: pl.Series) -> "FileTable":
        return replace(self, cells=self.cells.collect().filter(rows).lazy(), origin=self.origin.filter(rows))

    def setting_aside(self, rows: pl.Series, reason: str) -> "FileTable":
        """A row keeps the first reason that it was given."""
        why = pl.when(rows).then(pl.lit(reason, ORIGIN["reason"]))
        return replace(self, origin=self.origin.with_columns(pl.col("reason").fill_null(why)))

    def fingerprints(self) -> pl.Series:
        """Equal for rows that are equal in every column, in whatever order the file has its columns."""
        prints = pl.zeros(len(self), pl.UInt64, eager=True)
        for position in sorted(range(len(self.headers)), key=lambda n: fold(self.headers[n])):
            if self.headers[position]:  # An unnamed column is R's row numbers.
                values = self.at(position).cast(pl.String)
                prints = pl.DataFrame({"so_far": prints, "next": values}).hash_rows()
        return prints


def stack(tables: Sequence[FileTable]) -> FileTable:
    """One table under another, matched by header."""
    if len(tables) == 1:
        return tables[0]
    columns = _columns_of(tables)

    def cells_of(table: FileTable, header: str, twin: int) -> pl.Series:
        # If another table repeats the header, this one's column fills each copy, so that no new difference arises.
        if found := table.positions(header):
            return table.at(found[min(twin, len(found) - 1)]).cast(pl.String)
        return pl.repeat(None, len(table), dtype=pl.String, eager=True)

    frames = [pl.DataFrame(cells_of(table, *it).alias(str(n)) for n, it in enumerate(columns)) for table in tables]
    name, origin = ", ".join(table.name for table in tables), pl.concat(table.origin for table in tables)
    return FileTable(name, [header for header, _ in columns], pl.concat(frames).lazy(), origin, tables[0].kind)


def _columns_of(tables: Sequence[FileTable]) -> list[tuple[str, int]]:
    """The stacked table's columns, as a header and its number among any repeats of that header.

    `Hooks` in one table and `HOOKS` in another are one column. Within one table they are two.
    """
    headers: list[str] = []
    for table in tables:
        for header in filter(None, table.headers):
            is_new = fold(header) not in map(fold, headers)
            if header not in headers and (is_new or sum(fold(it) == fold(header) for it in table.headers) > 1):
                headers.append(header)
    return [(header, twin) for header in headers for twin in range(max(len(it.positions(header)) for it in tables))]

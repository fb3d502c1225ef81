"""Turns a fleet's files into rows with fixed names and types, and accounts for each row that is set aside."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.config.reading import Source
from cpueflow.core import limits
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read import catches, layouts
from cpueflow.data.read.duplicate_rows import repeated_rows, report_look_alikes, report_overlaps
from cpueflow.data.read.formats import open_tables
from cpueflow.data.read.roles import TOTALS, RoleReader, named_columns
from cpueflow.data.read.table import ORIGIN, FileTable
from cpueflow.data.read.vessel_names import with_one_spelling

Files = Mapping[str, Path]

REPEATED = "a repeat of an earlier row"
_REJECTED: dict[str, Any] = {**ORIGIN, "reason": pl.String, "year": pl.Int32, "vessel": pl.String}
_REJECTED |= {"effort": pl.Float64, "catch": pl.Float64, "trip": pl.String, "date": pl.Date}


@dataclass(frozen=True)
class Records:
    rows: pl.DataFrame
    rejected: pl.DataFrame
    """The file, line and reason of each row set aside, with what could be read of it."""

    def write(self, folder: Path) -> None:
        self.rows.write_parquet(folder / "rows.parquet")
        self.rejected.write_parquet(folder / "rejected.parquet")

    @staticmethod
    def read(folder: Path) -> "Records":
        return Records(*(pl.read_parquet(folder / f"{name}.parquet", glob=False) for name in ("rows", "rejected")))


def ingest(source: Source, files: Files, catch_files: Files | None = None) -> Records:
    """Read one of `source.file_groups`. The rows carry a `fingerprint`, which `combine` uses and removes."""
    source = layouts.with_defaults(source)
    parts = []
    for table in _tables(source, files, catch_files or {}):
        rows = RoleReader(table, source.as_found(table.has)).rows().with_columns(fingerprint=table.fingerprints())
        parts.append(_split(rows))
        _report(table.name, parts[-1], alone=len(files) == 1)
    return concatenate(parts)


def combine(folders: Iterable[Path], source: Source) -> Records:
    """A fleet's rows from the folders that its ingest jobs wrote."""
    return merge([Records.read(folder) for folder in folders], source)


def read_source(source: Source, files: Files, catch_files: Files | None = None) -> Records:
    """A fleet's rows straight from its files."""
    groups = source.file_groups(list(files))
    return merge([ingest(source, {name: files[name] for name in group}, catch_files) for group in groups], source)


def merge(parts: list[Records], source: Source) -> Records:
    """Put files together, and report what only shows across them."""
    records = concatenate(parts)
    rows, rejected = records.rows, records.rejected
    if rows.is_empty():
        raise UserError(f"No row of the data can be used. {_reasons(rejected) or 'The files hold only their headers.'}")
    repeated = repeated_rows(rows, source.reading.duplicates)
    rows = rows.drop("fingerprint")
    if not source.reading.exact_vessels:
        rows, rejected = with_one_spelling(rows, rejected)
    if not repeated.any():
        report_overlaps(rows)
    elif source.reading.duplicates == "drop":
        dropped = _rejected(rows.filter(repeated).with_columns(reason=pl.lit(REPEATED)))
        rows, rejected = rows.filter(~repeated), pl.concat([rejected, dropped])
    report_look_alikes(rows)
    return Records(rows, rejected)


def _tables(source: Source, files: Files, catch_files: Files) -> Iterable[FileTable]:
    """One row a set or stratum, with a column for each species."""
    wanted = [column for _, column in named_columns(source)]

    def opened(files: Files, wanted: list[str]) -> Iterator[FileTable]:
        for name, path in files.items():
            yield from open_tables(path, name, source.reading, wanted)

    if source.layout:
        return layouts.rewrite(list(opened(files, layouts.headers(source.layout))), source)
    if long := source.catch_table:
        wanted += [*long.key, *(long.catch_key or []), long.species, long.amount]
        return catches.attach(list(opened(files, wanted)), list(opened(catch_files, wanted)), source)
    return opened(files, wanted)


def _split(rows: pl.DataFrame) -> Records:
    aside = rows.drop_in_place("reason")
    rejected = _rejected(rows.with_columns(reason=aside).filter(aside.is_not_null()))
    # Column by column, so that the rows are not held twice.
    return Records(pl.DataFrame([rows.drop_in_place(name).filter(aside.is_null()) for name in rows.columns]), rejected)


def _rejected(rows: pl.DataFrame) -> pl.DataFrame:
    rejected = rows.select(
        (pl.col(name) if name in rows.columns else pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in _REJECTED.items()
    )
    return rejected.with_columns(pl.when(pl.col("reason") != TOTALS).then(pl.col("effort", "catch")))


def _reasons(rejected: pl.DataFrame) -> str:
    lines = rejected.group_by("reason", maintain_order=True).agg(pl.len(), pl.col("line").head(3))
    return "; ".join(
        f"{reason} ({count:,}: line {listing([*first, '…'] if count > 3 else first)})"
        for reason, count, first in lines.rows()
    )


def _report(name: str, records: Records, alone: bool) -> None:
    count, total = records.rejected.height, records.rejected.height + records.rows.height
    if total == 0:
        tell(Kind.EMPTY_FILE, name=name)
    elif count == total and alone:
        raise UserError(f"{name}: no row can be used: {_reasons(records.rejected)}. Check `columns` against the file.")
    elif count:
        kind = Kind.TOTALS_SET_ASIDE if (records.rejected["reason"] == TOTALS).all() else Kind.ROWS_SET_ASIDE
        tell(kind, name=name, count=count, total=total, reasons=_reasons(records.rejected))


def concatenate(parts: list[Records]) -> Records:
    frames = [part.rows for part in parts]
    limits.require(sum(map(len, frames)), limits.ROWS, "rows", "The fleet's files", "Split the fleet or its years.")
    names = list(dict.fromkeys(name for frame in frames for name in frame.columns))  # Observers' files may differ.
    frames = [it.select(name if name in it else pl.lit(None).alias(name) for name in names) for it in frames]
    for name in names:
        types = {frame[name].dtype: frame["file"][0] for frame in frames if frame[name].count()}
        if len(types) > 1:
            raise UserError(
                f"The covariate {name} holds numbers in {types[pl.Float64()]} and text in {types[pl.String()]}. "
                f"Set `covariates.{name}.type` to number or factor."
            )
        if types:
            frames = [frame.with_columns(frame[name].cast(next(iter(types)))) for frame in frames]
    return Records(pl.concat(frames, how="vertical_relaxed"), pl.concat([part.rejected for part in parts]))

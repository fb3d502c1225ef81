"""Puts the sources of a joint analysis together, each after its own filters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from cpueflow.config.preparing import Contribution
from cpueflow.config.root import pooled_columns
from cpueflow.core import findings
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.calendar import in_fishing_years
from cpueflow.data.prepare.filters import apply_filters
from cpueflow.data.read.ingest import Records, concatenate

_UNNAMED = "(no name)"


@dataclass(frozen=True)
class Pooled:
    read: Records
    """Every source's rows, with the columns that they share."""
    passed: pl.Series
    """Which of them passed their source's filters."""
    removed: list[pl.DataFrame]


def pool(parts: Sequence[Records], sources: Sequence[Contribution], year_start: int, has_fleets: bool) -> Pooled:
    """`sources` is empty where `data` names files and lists no sources. `has_fleets` says that the role is mapped."""
    if year_start > 1:
        tell(Kind.FISHING_YEARS, start=year_start, end=year_start - 1)
        parts = [_in_years(part, year_start) for part in parts]
    if not sources:
        rows = _names_apart(parts[0].rows) if has_fleets else parts[0].rows
        return Pooled(replace(parts[0], rows=rows), pl.repeat(True, rows.height, eager=True), [])
    names = [each.name or f"source {number}" for number, each in enumerate(sources, 1)]
    columns = pooled_columns([part.rows.columns for part in parts], listed=True)
    _explain_columns(dict(zip(names, parts, strict=True)), columns)
    read, passed, removed = [], [], []
    for name, source, part in zip(names, sources, parts, strict=True):
        stand_ins = {"fleet": pl.lit(name), "vessel": pl.lit(_UNNAMED)}
        rows = part.rows.with_columns(**{c: it for c, it in stand_ins.items() if c in columns and c not in part.rows})
        with findings.about(name):
            numbered = rows.with_columns(line=pl.int_range(pl.len()))
            filtered = apply_filters(numbered, source.filters, year_start=year_start)
        read.append(replace(part, rows=rows.select(columns)))
        passed.append(numbered["line"].is_in(filtered.rows["line"].implode()))
        removed.append(filtered.removed.with_columns(filter=pl.lit(f"{name}: ") + pl.col("filter")))
    every = concatenate(read)
    return Pooled(replace(every, rows=_names_apart(every.rows)), pl.concat(passed), removed)


def _in_years(records: Records, start: int) -> Records:
    rows = in_fishing_years(records.rows, start, "The data")
    if rows["year"].has_nulls():
        row = rows.filter(pl.col("year").is_null()).row(0, named=True)
        raise UserError(
            f"{row['file']}, line {row['line']}: {rows['year'].null_count():,} rows have no month or quarter, so their "
            "fishing year is not known. Fill those in, or remove the rows."
        )
    date = pl.col("date")
    year = (date.dt.year() - (date.dt.month() < start).cast(pl.Int32)).fill_null(pl.col("year"))
    return Records(rows, records.rejected.with_columns(year=year))


def _explain_columns(parts: dict[str, Records], shared: list[str]) -> None:
    for column in dict.fromkeys(name for part in parts.values() for name in part.rows.columns):
        lacking = listing(name for name, part in parts.items() if column not in part.rows)
        if column == "vessel" and lacking:
            tell(Kind.SOURCE_LACKS_VESSELS, lacking=lacking)
        elif column not in shared and column != "date":
            tell(Kind.SOURCE_LACKS_COLUMN, name=column.replace("species_", "The target "), lacking=lacking)


def _names_apart(rows: pl.DataFrame) -> pl.DataFrame:
    """A name that several fleets use stands for a vessel, or a trip, in each."""
    for role in (role for role in ("vessel", "trip") if role in rows):
        pairs = rows.select(role, "fleet").drop_nulls().unique()
        shared = pairs.filter(pl.col(role).is_duplicated())[role].unique()
        if count := (shared != _UNNAMED).sum():
            tell(Kind.NAMES_IN_SEVERAL_FLEETS, count=count, role=role)
        own = pl.when(pl.col(role).is_in(shared.implode())).then(pl.format("{}/{}", "fleet", role))
        rows = rows.with_columns(own.otherwise(role).alias(role)) if len(shared) else rows
    return rows

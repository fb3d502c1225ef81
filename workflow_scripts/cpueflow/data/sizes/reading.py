"""Reads files of measured fish."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from cpueflow.config.reading import Columns, Covariate, Source
from cpueflow.config.sizes import Sexes, SizeFiles
from cpueflow.core import limits
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.duplicate_rows import repeated_rows
from cpueflow.data.read.formats import open_tables
from cpueflow.data.read.ingest import REPEATED
from cpueflow.data.read.roles import TOTALS, RoleReader, require_columns
from cpueflow.data.read.table import FileTable
from cpueflow.data.read.text import as_read, as_text, by_distinct
from cpueflow.data.read.vessel_names import with_one_spelling
from cpueflow.data.sizes.accounts import IS_KEPT, place_of, setting_aside

FEMALE, MALE, UNSEXED, BOTH = "female", "male", "unsexed", "all"
_WORDS = {
    FEMALE: ["f", "female", "females", "fem", "♀", "femelle", "hembra", "fêmea", "雌"],
    MALE: ["m", "male", "males", "♂", "mâle", "macho", "雄"],
}
_MOST_CODES = 6
_OF_FISH = ("length", "age", "number", "width")
_PLUS = r"^[>≥]=? ?([0-9.,]+)$|^([0-9.,]+) ?\+$"


def read_fish(settings: SizeFiles, files: Mapping[str, Path], last_edges: Mapping[str, float]) -> pl.DataFrame:
    """A row for each kind of fish in each `sample`, with the number of `fish`, and of the files' `rows` behind it.

    `last_edges` has the start of the plus group, for the length and for the age.
    """
    rows = pl.concat(_rows(settings, files, last_edges), how="vertical_relaxed")
    limits.require(rows.height, limits.ROWS, "rows", "sizes.data", "Sum the fish of each sample by length.")
    if "fingerprint" in rows:
        repeated = repeated_rows(rows, settings.reading.duplicates)
        if settings.reading.duplicates == "drop":
            rows = rows.with_columns(pl.col("reason").fill_null(pl.when(repeated).then(pl.lit(REPEATED))))
    if "number" not in rows:
        rows = rows.with_columns(number=1.0)
    number, alike = pl.col("number"), [name for name in rows.columns if name not in ("line", "number", "fingerprint")]
    rows = rows.with_columns(pl.col("reason").fill_null(pl.when(number < 0).then(pl.lit("a negative number of fish"))))
    rows = rows.with_columns(pl.col("reason").fill_null(pl.when(number.is_null()).then(pl.lit("no number of fish"))))
    counted = number.filter((number > 0) & pl.col("reason").ne_missing(TOTALS))
    fish = rows.group_by(alike, maintain_order=True).agg(pl.min("line"), rows=pl.len(), fish=counted.sum())
    fish = fish.cast({"file": pl.String, "reason": pl.String}).with_columns(note=pl.lit(None, pl.String))
    if not settings.reading.exact_vessels:
        (fish,) = with_one_spelling(fish)
    of_sample = ["set"] if "set" in fish else [name for name in Columns.model_fields if name in fish]
    fish = fish.with_columns(sample=pl.concat_str(of_sample, separator="/", ignore_nulls=True))
    for (reason,), own in fish.filter(~IS_KEPT).group_by("reason", maintain_order=True):
        counts = {"count": own["rows"].sum(), "total": rows.height}
        tell(Kind.FISH_SET_ASIDE, **counts, reason=reason, detail=f"One is {place_of(own)}.")
    if isinstance(width := settings.columns.width, float):
        return fish.with_columns(width=width)
    return setting_aside(fish, pl.col("width") < 0, "a negative width", Kind.FISH_SET_ASIDE) if width else fish


def _rows(settings: SizeFiles, files: Mapping[str, Path], last_edges: Mapping[str, float]) -> Iterator[pl.DataFrame]:
    mapped = {role: column for role, column in settings.columns if isinstance(column, str | list)}
    if "set" in mapped:  # The set gives the time, the place and the vessel.
        mapped = {role: it for role, it in mapped.items() if role == "set" or role not in Columns.model_fields}
    covariates = {
        role: Covariate(column=mapped[role], type="number" if role in _OF_FISH else "factor")
        for role in mapped
        if role not in Columns.model_fields
    }
    roles = Columns.model_validate({role: it for role, it in mapped.items() if role not in covariates})
    source = Source(columns=roles, reading=settings.reading).but(covariates=covariates)
    named = [(role, name) for role, it in mapped.items() for name in ([it] if isinstance(it, str) else it)]
    for name, path in files.items():
        for table in open_tables(path, name, settings.reading, [column for _, column in named]):
            require_columns(table, [(f"sizes.columns.{role}", column) for role, column in named])
            for role in last_edges.keys() & mapped.keys():
                table = _without_plus_signs(table, str(mapped[role]), last_edges[role])
            rows = RoleReader(table, source).rows()
            # Where a row is one fish, many rows are rightly alike.
            is_checked = "number" in mapped or settings.reading.duplicates == "drop"
            yield rows.with_columns(fingerprint=table.fingerprints()) if is_checked else rows


def _without_plus_signs(table: FileTable, column: str, last_edge: float) -> FileTable:
    """A file's own plus group, such as 10+, cannot be divided among the bins above it."""
    if (values := table[column]).dtype != pl.String:
        return table
    texts = as_text(values.drop_nulls().unique())
    starts = texts.filter(texts.str.contains(_PLUS)).str.replace(_PLUS, "$1$2")
    if starts.is_empty():
        return table
    if (starts.str.replace(",", ".").cast(pl.Float64, strict=False) < last_edge).any():
        raise UserError(
            f"{table.name}: {column} has a plus group from {listing(starts.sort())}, and the last bin starts at "
            f"{last_edge:g}. Let the last bin start no higher than the plus group."
        )
    return table.adding({column: by_distinct(values, lambda distinct: as_text(distinct).str.replace(_PLUS, "$1$2"))})


def with_sexes(fish: pl.DataFrame, stated: Sexes | None) -> pl.DataFrame:
    """Codes such as 1 and 2 stay as they are, since programmes differ in which is the female."""
    if "sex" not in fish:
        return fish.with_columns(sex=pl.lit(BOTH))
    codes = fish.filter(IS_KEPT)["sex"].drop_nulls().unique().sort()
    lists = {sex: as_read(names, codes).to_list() for sex, names in stated} if stated else _WORDS
    meanings = {name.casefold(): sex for sex, names in lists.items() for name in names}
    if not stated and {"h", "m"} <= set(codes.str.to_lowercase()) and "f" not in codes.str.to_lowercase():
        meanings = {}  # H may be hembra or hermaphrodite.
    known = {code: meanings[code.casefold()] for code in codes if code.casefold() in meanings}
    others = [code for code in codes if code not in known]
    if stated and not known:
        raise UserError(f"sizes.sexes: the files have none of these codes. They have {listing(codes)}.")
    if not stated and (not known or {"1", "2"} & set(others)):
        if len(codes) > _MOST_CODES:
            raise UserError(f"sizes.columns.sex: it has the codes {listing(codes)}. Say which is which in sizes.sexes.")
        if len(codes):
            tell(Kind.SEXES_UNKNOWN, levels=codes)
        return fish.with_columns(pl.col("sex").fill_null(UNSEXED))
    if others:
        tell(Kind.TAKEN_AS_UNSEXED, levels=others[:_MOST_CODES])
    return fish.with_columns(pl.col("sex").replace_strict(known, default=UNSEXED))

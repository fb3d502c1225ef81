"""Reports rows that were given twice, and names that were spelled two ways."""

import polars as pl

from cpueflow.core.findings import Kind, tell

_KEPT = "Unless a whole block was entered twice, they were kept"


def repeated_rows(rows: pl.DataFrame, action: str) -> pl.Series:
    """Whether each row repeats an earlier one in every column of its file."""
    prints = rows["fingerprint"]
    if prints.n_unique() == prints.len():
        return pl.repeat(False, prints.len(), eager=True)
    repeated = ~prints.is_first_distinct()
    places = rows.select("fingerprint", "file", "line")
    pairs = (
        places.filter(repeated)
        .join(places.filter(~repeated), on="fingerprint", suffix="_first", maintain_order="left")
        .group_by("file", "file_first", maintain_order=True)
        .agg(pl.len(), pl.col("line", "line_first").first())
    )
    found = [
        f"{count:,} rows of {file} are duplicates of earlier ones (line {line} repeats line {first_line})"
        if file == first_file
        else f"{file} overlaps {first_file} in {count:,} duplicated rows (line {line} repeats its line {first_line})"
        for file, first_file, count, line, first_line in pairs.rows()
    ]
    outcome = "They were set aside" if action == "drop" else _KEPT
    tell(Kind.DUPLICATE_ROWS, found=found, outcome=outcome)
    return repeated


def report_overlaps(rows: pl.DataFrame) -> None:
    """Files that cover the same fishing in rows that are not identical, as a revised file beside its old version."""
    if rows["file"].n_unique() == 1:
        return
    by_day = {"vessel", "date"} <= set(rows.columns)
    keys = rows.select("vessel", "date") if by_day else rows.drop("file", "line")
    seen = pl.DataFrame({"file": rows["file"], "key": keys.hash_rows()}).unique(maintain_order=True)
    shared = (
        seen.with_columns(first=pl.col("file").first().over("key"), size=pl.len().over("file"))
        .filter(pl.col("file") != pl.col("first"))
        .group_by("file", "first", "size", maintain_order=True)
        .len()
        .filter(pl.col("len") > (0 if by_day else pl.col("size") / 4))
    )
    if shared.height:
        what = "days of the same vessel" if by_day else "rows that agree in every mapped column"
        found = [f"{file} overlaps {first} in {count:,} {what}" for file, first, _, count in shared.rows()]
        tell(Kind.FILES_OVERLAP, found=found)


def report_look_alikes(rows: pl.DataFrame) -> None:
    for name, dtype in rows.schema.items():
        if dtype != pl.String:
            continue
        levels = rows[name].drop_nulls().unique()
        plain = levels.str.to_lowercase().str.replace_all(r" |\.$", "").str.strip_chars_start("0")
        if count := plain.is_duplicated().sum():
            tell(Kind.LOOK_ALIKES, count=count, name=name)

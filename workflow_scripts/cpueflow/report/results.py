"""Reading the result tables back, with the types that a CSV file does not keep."""

from pathlib import Path

import polars as pl

from cpueflow.core.errors import UserError

_TEXT = (
    "series",
    "region",
    "kind",
    "flag",
    "filter",
    "model",
    "part",
    "zero_formula",
    "fields",
    "note",
    "level",
    "message",
    "statement",
    "consequence",
    "run",
    "years",
    "brief",
)
_REAL = (
    "index",
    "lower",
    "upper",
    "cv",
    "se_log",
    "se_log_unscaled",
    "nominal",
    "relative",
    "nominal_cpue",
    "effort",
    "catch",
)


def read_result(path: Path) -> pl.DataFrame:
    """Text comes back without the apostrophe that kept a spreadsheet from running it."""
    types = {**dict.fromkeys(_TEXT, pl.String), **dict.fromkeys(_REAL, pl.Float64), "year": pl.Int64}
    types |= {"step": pl.Int64, "n": pl.Int64, "rows": pl.Int64, "period": pl.Int64, "accepted": pl.Boolean}
    try:
        table = pl.read_csv(path, infer_schema_length=None, schema_overrides=_present(path, types), glob=False)
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0]
        raise UserError(f"{path} cannot be read ({cause}). Restore it, or run the workflow again.") from None
    return table.with_columns(pl.col(pl.String).str.replace(r"^'([=+\-@\t\r])", "$1"))


def _present(path: Path, types: dict) -> dict:
    header = pl.read_csv(path, infer_schema=False, glob=False).columns
    return {name: kind for name, kind in types.items() if name in header}


def series_of_kind(series: pl.DataFrame, kind: str) -> dict[str, pl.DataFrame]:
    """The series of one kind in series.csv, by name."""
    groups = series.filter(kind=kind).group_by("series", maintain_order=True)
    return {str(name): rows.drop("series", "kind") for (name,), rows in groups}


def pooled_mixture(series: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return {name: index for name, index in series_of_kind(series, "component").items() if "pooled" in name}

"""Reading the result tables back, with the types that a CSV file does not keep."""

from pathlib import Path

import polars as pl

from cpueflow.core.errors import UserError

_TEXT = ["series", "region", "kind", "flag", "filter", "model", "part", "zero_formula", "fields", "note", "sex"]
_TEXT += ["fate"]
_OF_NOTICES = ["level", "message", "statement", "consequence", "run", "years", "brief"]
_REAL = ["index", "lower", "upper", "cv", "se_log", "se_log_unscaled", "nominal", "relative", "nominal_cpue"]
_TYPES = {
    **dict.fromkeys([*_TEXT, *_OF_NOTICES], pl.String),
    **dict.fromkeys([*_REAL, "effort", "catch", "bin", "proportion"], pl.Float64),
    **dict.fromkeys(["year", "step", "n", "rows", "period"], pl.Int64),
    "accepted": pl.Boolean,
}


def read_result(path: Path) -> pl.DataFrame:
    """Text comes back without the apostrophe that kept a spreadsheet from running it."""
    try:
        header = pl.read_csv(path, infer_schema=False, n_rows=0, glob=False).columns
        types = {name: kind for name, kind in _TYPES.items() if name in header}
        table = pl.read_csv(path, infer_schema_length=None, schema_overrides=types, glob=False)
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0]
        raise UserError(f"{path} cannot be read ({cause}). Restore it, or run the workflow again.") from None
    return table.with_columns(pl.col(pl.String).str.replace(r"^'([=+\-@\t\r])", "$1"))


def series_of_kind(series: pl.DataFrame, kind: str) -> dict[str, pl.DataFrame]:
    """The series of one kind in series.csv, by name."""
    groups = series.filter(kind=kind).group_by("series", maintain_order=True)
    return {str(name): rows.drop("series", "kind") for (name,), rows in groups}


def pooled_mixture(series: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return {name: index for name, index in series_of_kind(series, "component").items() if "pooled" in name}

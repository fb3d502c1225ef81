"""Tables for reading, and the same tables as CSV."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow import files
from cpueflow.report.document import Table

MOST_ROWS = 100

_HEADERS = {
    "aic": "AIC",
    "bic": "BIC",
    "delta_aic": "ΔAIC",
    "delta_bic": "ΔBIC",
    "cv": "CV",
    "df": "DF",
    "df_residual": "Residual DF",
    "f": "F",
    "loglik": "Log lik.",
    "mae": "MAE",
    "max_gradient": "Largest gradient",
    "n_parameters": "k",
    "n": "Rows",
    "p_value": "p",
    "r_squared": "R²",
    "rmse": "RMSE",
    "se": "SE",
    "se_log": "SE of log",
    "se_log_unscaled": "SE of log, unscaled",
}


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    """Numbers keep eight significant digits, and no text can run as a spreadsheet's formula."""
    text = pl.col(pl.String).map_elements(files.spreadsheet_text, return_dtype=pl.String)
    numbers = pl.col(pl.Float32, pl.Float64).fill_nan(None).round_sig_figs(8)
    safe = frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String)).with_columns(text, numbers)
    files.write_text(path, safe.rename(files.spreadsheet_text).write_csv())


def for_reading(
    frame: pl.DataFrame, caption: str, headers: Mapping[str, str] | None = None, percent: tuple[str, ...] = ()
) -> Table:
    """Rounded, with plain headers and without the columns that are empty. `percent` columns hold proportions."""
    columns = [column for column in frame.head(MOST_ROWS) if any(value not in (None, "") for value in column)]
    cells = [_cells(column * 100 if column.name in percent else column) for column in columns]
    names = {**_HEADERS, **(headers or {})}
    header = [names.get(column.name, column.name.replace("_", " ").capitalize()) for column in columns]
    header = [f"{name} (%)" if column.name in percent else name for name, column in zip(header, columns, strict=True)]
    if frame.height > MOST_ROWS:
        caption += f" The first {MOST_ROWS} of {frame.height:,} rows are shown; the CSV has them all."
    return Table(
        caption, header, [list(row) for row in zip(*cells, strict=True)], [c.dtype.is_numeric() for c in columns]
    )


def _cells(column: pl.Series) -> list[str]:
    decimals = 0
    if column.dtype.is_float():
        sizes = [abs(value) for value in column if value and math.isfinite(value)]
        largest = max(sizes, default=0)
        if not all(size.is_integer() for size in sizes):
            decimals = 1 if largest >= 100 else 2 if largest >= 10 else 3
    return [_cell(value, column.name, decimals) for value in column]


def _cell(value: Any, name: str, decimals: int) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    if name.endswith("year"):
        return f"{value:.0f}"
    if name == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if abs(value) >= 1e12 or (0 < abs(value) < 0.001 and name in ("max_gradient", "estimate", "se")):
        return f"{value:.1e}".replace("-", "−")
    return f"{value:z,.{decimals}f}".replace("-", "−")

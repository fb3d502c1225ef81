"""Tables for reading, and the same tables as CSV."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import polars as pl

from cpueflow.core import files
from cpueflow.report.document import Table
from cpueflow.report.wording import PARTS

MOST_ROWS = 100
_LAST_ROWS = 20
# Each row of these is on a scale of its own, so one large value must not round the others away.
_MIXED = ("estimate", "se", "statistic", "expected")
_ACRONYMS = re.compile(r"\b(aic|bic|cpue|cv|df|f|mae|mse|reml|rmse|se)\b", re.IGNORECASE)
_HEADERS = {
    "delta_aic": "ΔAIC",
    "delta_bic": "ΔBIC",
    "chi_square": "χ²",
    "df_error": "Error DF",
    "df_model": "Model DF",
    "df_residual": "Residual DF",
    "loglik": "Log lik.",
    "max_gradient": "Largest gradient",
    "n_parameters": "k",
    "n": "Records",
    "rows": "Records",
    "scored_rows": "Records scored",
    "unseen_rows": "Records unseen",
    "p_value": "p",
    "percent_of_explained": "Share of explained (%)",
    "r_squared": "R²",
    "se_log": "SE of log",
    "sum_of_squares_error": "Error sum of squares",
    "sum_of_squares_model": "Model sum of squares",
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
    if "flag" in frame and (flags := frame["flag"].cast(pl.String).replace("", None).drop_nulls()).len():
        # A sentence in every other line would leave no room for the numbers.
        reasons = dict.fromkeys(reason for flag in flags for reason in flag.split("; "))
        letters = dict(zip(reasons, ascii_lowercase, strict=False))
        marks = {flag: ", ".join(letters.get(it, it) for it in flag.split("; ")) for flag in flags}
        frame = frame.with_columns(pl.col("flag").replace(marks))
        caption += f" Flags: {'; '.join(f'({letter}) {reason}' for reason, letter in letters.items())}."
    first, long = MOST_ROWS - _LAST_ROWS, frame.height > MOST_ROWS
    shown = pl.concat([frame.head(first), frame.tail(_LAST_ROWS)]) if long else frame
    columns = [column for column in shown if any(value not in (None, "") for value in column)]
    cells = [_cells(column * 100, 1) if column.name in percent else _cells(column) for column in columns]
    names = {**_HEADERS, **(headers or {})}
    header = [names.get(it.name, _in_capitals(it.name)) + (" (%)" if it.name in percent else "") for it in columns]
    rows = [list(row) for row in zip(*cells, strict=True)]
    if long:
        caption += (
            f" The first {first} and last {_LAST_ROWS} of {frame.height:,} lines are shown; the CSV has them all."
        )
        rows.insert(first, ["…"] * len(columns))
    return Table(caption, header, rows, [column.dtype.is_numeric() for column in columns])


def _in_capitals(column: str) -> str:
    return _ACRONYMS.sub(lambda found: found[0].upper(), column.replace("_", " ").capitalize())


def _cells(column: pl.Series, decimals: int | None = None) -> list[str]:
    decimals = (decimals or _decimals(column.to_list())) if column.dtype.is_float() else 0
    is_mixed = column.dtype.is_float() and column.name in _MIXED
    return [_cell(value, column.name, _decimals([value]) if is_mixed else decimals) for value in column]


def _decimals(values: list[float | None]) -> int:
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    if not sizes or (max(sizes) > 1 and all(size.is_integer() for size in sizes)):
        return 0
    largest = max(sizes)
    return 1 if largest >= 100 else 2 if largest >= 10 else 3


def _cell(value: Any, name: str, decimals: int) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return PARTS.get(value, value) if name == "part" else str(value)
    if name.endswith("year"):
        return f"{value:.0f}"
    if name.endswith("p_value"):
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if abs(value) >= 1e12 or (0 < abs(value) < 0.001 and name in ("max_gradient", "estimate", "se")):
        return f"{value:.1e}".replace("-", "−")
    return f"{value:z,.{decimals}f}".replace("-", "−")

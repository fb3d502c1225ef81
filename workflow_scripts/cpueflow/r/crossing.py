"""Tables, warnings and fits in the forms that pass between R and Python. None needs pandas."""

import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cpueflow.model import saving
from cpueflow.model.loading import load
from cpueflow.model.model import Model

Columns = dict[str, Any]


def frame(columns: Mapping[str, Mapping[str, Any]]) -> pl.DataFrame:
    """Each column has `values` and `missing`. A factor has `levels` too, and its values count them from 0."""
    return pl.DataFrame({name: _series(**column) for name, column in columns.items()})


def _series(values: np.ndarray, missing: np.ndarray, levels: list[str] | None = None) -> pl.Series:
    series = pl.Series(np.array(values)).set(pl.Series(np.array(missing, dtype=bool)), None)
    return series if levels is None else pl.Series(levels, dtype=pl.Enum(levels)).gather(series)


def columns(table: pl.DataFrame) -> Columns:
    """A null number becomes NaN, and null text is empty."""
    return {
        each.name: each.cast(str).fill_null("").to_list()
        if each.dtype in (pl.String, pl.Enum)
        else each.cast(float).to_numpy()
        for each in table
    }


def with_warnings(function: Callable[..., Any], /, *arguments: Any, **named: Any) -> dict[str, Any]:
    """Python would only print its warnings, where R could neither catch nor muffle them."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", UserWarning)
        value = function(*arguments, **named)
    return {"value": value, "warnings": list(dict.fromkeys(str(each.message) for each in given))}


def packed(model: Model) -> dict[str, bytearray]:
    """The files of a saved fit. R keeps them, because saveRDS cannot keep a Python object."""
    with tempfile.TemporaryDirectory() as folder:
        saving.save(model, Path(folder))
        return {path.name: bytearray(path.read_bytes()) for path in Path(folder).iterdir()}


def unpacked(files: Mapping[str, bytearray], rows: pl.DataFrame) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, Path(name).name).write_bytes(content)
        return load(folder, rows)

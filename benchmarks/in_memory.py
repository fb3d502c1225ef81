"""Rows for tests and benchmarks that are never written to a file."""

import polars as pl

from cpueflow.data.read.ingest import Records
from cpueflow.data.read.table import ORIGIN
from cpueflow.data.simulate import COLUMNS, TARGETS, Simulated


def as_read(fleet: Simulated, weight: bool = False) -> pl.DataFrame:
    """The sets as reading them would give them, with catches in numbers or in weight."""
    roles = {**COLUMNS, **({"catch": "BSH_kg", "swordfish": "SWO_kg"} if weight else {})}
    date = pl.col("date").dt
    return fleet.sets.select(
        *(pl.col(column).alias(role) for role, column in roles.items() if isinstance(column, str)),
        *(pl.col(name).alias(f"species_{name}") for name in TARGETS),
        tunas=pl.sum_horizontal(TARGETS),
    ).with_columns(
        pl.selectors.numeric().cast(pl.Float64),
        year=date.year(),
        month=date.month().cast(pl.Int32),
        quarter=date.quarter().cast(pl.Int32),
    )


def as_records(rows: pl.DataFrame) -> Records:
    """Rows that are already under the roles' names, as if they were one file's."""
    line = (pl.int_range(pl.len()) + 1).cast(ORIGIN["line"])
    rows = rows.with_columns(file=pl.lit("rows").cast(ORIGIN["file"]), line=line)
    return Records(rows, pl.DataFrame(schema={"reason": pl.String, "year": pl.Int32, "date": pl.Date}))

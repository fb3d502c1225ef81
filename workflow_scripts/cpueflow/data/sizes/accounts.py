"""What became of each row of measured fish. One that is set aside has a `reason`, and one that is changed a `note`."""

import polars as pl

from cpueflow.core.findings import Kind, tell

IS_KEPT = pl.col("reason").is_null()


def setting_aside(fish: pl.DataFrame, rows: pl.Expr, reason: str, kind: Kind) -> pl.DataFrame:
    """A row keeps the first reason that it was given."""
    return _marked(fish, rows, "reason", reason, kind)


def noting(fish: pl.DataFrame, rows: pl.Expr, note: str, kind: Kind) -> pl.DataFrame:
    return _marked(fish, rows, "note", note, kind)


def _marked(fish: pl.DataFrame, rows: pl.Expr, column: str, text: str, kind: Kind) -> pl.DataFrame:
    chosen = fish.select((rows & IS_KEPT).fill_null(False)).to_series()
    if (own := fish.filter(chosen)).height:
        detail = f"They hold {own['fish'].sum():,.0f} fish. One is {place_of(own)}."
        counts = {"count": own["rows"].sum(), "total": fish["rows"].sum(), "samples": own["sample"].n_unique()}
        tell(kind, **counts, reason=text, detail=detail)
    return fish.with_columns(pl.col(column).fill_null(pl.when(chosen).then(pl.lit(text))))


def place_of(fish: pl.DataFrame) -> str:
    """The file and line of the first of these rows."""
    return f"{fish['file'][0]}, line {fish['line'][0]}"


def accounts(fish: pl.DataFrame) -> pl.DataFrame:
    """A line for each outcome. Its `rows` sum to the rows that were read, and its `fish` to the fish."""
    outcome = pl.coalesce("set aside: " + pl.col("reason"), "kept: " + pl.col("note"), pl.lit("kept"))
    vessels = pl.col("vessel").drop_nulls().n_unique()
    return (
        fish.group_by(outcome=outcome).agg(pl.sum("rows"), pl.col("fish").sort().sum(), vessels=vessels).sort("outcome")
    )

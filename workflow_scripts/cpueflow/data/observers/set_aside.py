"""The logbook's rows that cannot be fitted. Most were fished all the same, so the total catch needs them."""

import polars as pl

from cpueflow.data.read.ingest import REPEATED
from cpueflow.data.read.roles import TOTALS
from cpueflow.data.screen.slips import Cause

_ORIGIN = ["file", "line"]
_NEVER_FISHED = [Cause.REPEAT.value, Cause.TOTAL.value, TOTALS, REPEATED]
_BEYOND_USE = [Cause.DATE.value, Cause.SWAP.value]


def set_aside(rows: pl.DataFrame, suspects: pl.DataFrame, rejected: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """Those that were fished, without the value in doubt; and the years of those of which that is not known."""
    screened, unread = _screened(rows, suspects), _unread(rows, rejected)
    every = pl.concat([screened, unread], how="diagonal_relaxed")
    every = every.with_columns(pl.col("effort").fill_null(rows["effort"].median()))
    return every.filter("_is_fished").drop("_is_fished"), every.filter(~pl.col("_is_fished"))["year"]


def _screened(rows: pl.DataFrame, suspects: pl.DataFrame) -> pl.DataFrame:
    doubts = suspects.filter(~pl.col("reason").is_in(_NEVER_FISHED)).unique(_ORIGIN)
    # A whole row that the analyst set aside may be a repeat, or another fleet's.
    is_whole = (pl.col("reason") == Cause.CHOSEN.value) & pl.col("column").is_in(["date", "year"]).fill_null(True)
    is_fished = ~(is_whole | pl.col("reason").is_in(_BEYOND_USE))
    doubts = doubts.select(pl.col("file").cast(rows.schema["file"]), "line", _doubt="column", _is_fished=is_fished)
    doubt = pl.col("_doubt")
    return (
        rows.join(doubts, _ORIGIN)
        .with_columns(
            pl.when(doubt.ne_missing("catch")).then("catch"),
            pl.when(doubt.is_not_null()).then(pl.col("^(lon|lat)$")),
            pl.when(doubt.ne_missing("effort")).then("effort"),
        )
        .drop("_doubt")
    )


def _unread(rows: pl.DataFrame, rejected: pl.DataFrame) -> pl.DataFrame:
    """A row with no effort and no catch may be a day in port. It is a set if such rows often have a catch."""
    unread = rejected.filter(~pl.col("reason").is_in(_NEVER_FISHED)).with_columns(
        pl.when(pl.col("effort") > 0).then("effort"), pl.when(pl.col("catch") >= 0).then("catch")
    )
    has_catch, has_effort = (pl.col("catch") > 0).fill_null(False), pl.col("effort").is_not_null()
    are_sets = has_catch.filter(~has_effort).mean() > rows.select(has_catch.mean()).item() / 2
    is_dated = pl.col("year").is_in(rows["year"].unique().implode())
    is_fished = (is_dated & (has_effort | has_catch | are_sets)).fill_null(False)
    return unread.select(*(name for name in unread.columns if name in rows), _is_fished=is_fished)

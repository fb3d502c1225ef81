"""Years that have lost so many rows that the rest cannot stand for them."""

import numpy as np
import polars as pl

from cpueflow.config.root import Fleet
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.ingest import REPEATED, Records
from cpueflow.data.read.roles import TOTALS
from cpueflow.data.screen.slips import Cause, Slip, rows_of

_LEAST_LEFT = 0.5
_NEVER_THERE = (Cause.DATE, Cause.REPEAT, Cause.TOTAL)
"""Such rows never belonged to their year, so they do not count as lost from it."""
_FEW = 10


def lost_in_reading(records: Records, fleet: Fleet) -> pl.DataFrame | None:
    """By year, how many rows could be read, and how many had a value missing or impossible."""
    if fleet.layout or any(source.layout for source in fleet.sources):
        return None  # A commission's file loses most rows by design: other gears, other units, suppressed cells.
    lost = records.rejected.filter(~pl.col("reason").cast(pl.String).is_in([TOTALS, REPEATED]))
    read, lost = (rows.group_by("year").len(name) for rows, name in ((records.rows, "read"), (lost, "lost")))
    return read.join(lost, "year", "full", coalesce=True).drop_nulls("year").fill_null(0)


def check_soundness(years: pl.Series, studied: np.ndarray, aside: list[Slip], unread: pl.DataFrame | None) -> None:
    lost = rows_of(aside, len(years))
    studied = studied & ~rows_of([slip for slip in aside if slip.cause in _NEVER_THERE], len(years))
    yearly = pl.DataFrame({"year": years, "left": ~lost}).filter(studied).group_by("year").agg(pl.mean("left"))
    if unread is not None:
        # A loss that every year shares, as where half the vessels never give a position, favours none of them.
        share = pl.col("read") / (pl.col("read") + pl.col("lost"))
        unread = unread.with_columns(share=(share / share.filter(share > 0).median()).clip(upper_bound=1))
        yearly = yearly.join(unread.filter(pl.col("lost") >= _FEW), "year", "full", coalesce=True)
        left = pl.when(share == 0).then(0).otherwise(pl.col("left") * pl.col("share").fill_null(1))
        yearly = yearly.with_columns(left=left)
    if len(unsound := yearly.filter(pl.col("left") < _LEAST_LEFT)["year"]):
        tell(Kind.UNSOUND_YEARS, years=unsound)

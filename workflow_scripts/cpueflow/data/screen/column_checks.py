"""Signs that a whole column is not written as it was read. No row differs from the others, so none is set aside."""

import polars as pl

from cpueflow.core.findings import Kind, tell
from cpueflow.data.screen.slips import HOOKS_IN_A_SET


def check_conventions(rows: pl.DataFrame) -> None:
    if rows.is_empty():
        return
    usual = rows.select(pl.col("effort").median()).item()
    if (rows["effort"] == 1).all():
        tell(Kind.EFFORT_OF_ONE)
    elif usual < HOOKS_IN_A_SET[0]:
        tell(Kind.EFFORT_TOO_SMALL, usual=usual)
    elif usual > HOOKS_IN_A_SET[1] and "date" in rows:
        tell(Kind.EFFORT_TOO_LARGE, usual=usual)
    if "lat" in rows:
        # True decimals reach .99, and minutes only .59. Longitudes are not tested, as wrapping changes their decimals.
        hundredths = (rows["lat"].abs() * 100 + 1e-6).floor().unique()
        if (hundredths % 100).n_unique() >= 30 and (hundredths // 100).n_unique() > 2 and (hundredths % 100 < 60).all():
            tell(Kind.MINUTES_AS_DECIMALS)

"""Widens a slip in a catch to all the rows of its vessels and times.

A zero is the same in any unit, and a small catch may hide among the sound ones. Left behind, they would bias the index.
"""

from itertools import product

import numpy as np
import polars as pl

from cpueflow.core.frames import among
from cpueflow.data.screen.scale_shifts import RowStrata
from cpueflow.data.screen.slips import Slip, first_of, mask

_WRONG, _SOUND = pl.col("wrong"), pl.col("sound")


def widened(slip: Slip, rows: pl.DataFrame, values: np.ndarray, strata: RowStrata) -> np.ndarray:
    if slip.rows.sum() < 3:
        return slip.rows
    logs = np.log(values, out=np.full(len(values), np.nan), where=values > 0) / np.log(slip.factor)
    table = rows.select(*strata.sources, *strata.times, *first_of(rows, "trip"))
    table = table.with_columns(wrong=slip.rows, sound=(values > 0) & ~slip.rows, log=logs).fill_nan(None)
    # Where whole years are wrong, a few large but true catches of other years were taken with them. Release those.
    share = (_WRONG.sum() / (_WRONG | _SOUND).sum()).over("year")
    is_stray = _WRONG & (share < 0.15) & (pl.col("log") <= pl.col("log").filter(_SOUND).max() + 0.2)
    if table.select((share.filter(_WRONG) > 0.5).mean() > 0.7).item():
        table = table.with_columns(wrong=_WRONG & ~is_stray, sound=_SOUND | is_stray)
    for source in ([], *([name] for name in strata.sources)):
        if (block := _block(table, source, strata.times)) is not None:
            return block
    finer = [[], *([name] for name in (*strata.times[1:], *first_of(table, "trip")))]
    for time, source in product(finer, [[], *([name] for name in strata.sources)]):
        groups = table.group_by(keys := ["year", *time, *source]).agg(pl.sum("wrong", "sound"))
        spoilt = groups.filter(_WRONG > 2 * _SOUND)
        if spoilt["wrong"].sum() >= 0.9 * len(table.filter("wrong")):
            return table["wrong"].to_numpy() | among(table, spoilt.select(keys))
    return table["wrong"].to_numpy()


def _block(table: pl.DataFrame, source: list[str], times: list[str]) -> np.ndarray | None:
    """All rows of the wrong rows' sources between the first wrong time and the last, unless many there are sound."""
    own = pl.all_horizontal(True, *(pl.col(it).is_in(pl.col(it).filter(_WRONG).implode()) for it in source))
    for time in (pl.col("year"), *(pl.col("year") * 12 + pl.col(name) for name in times[1:])):
        inside = own & time.is_between(time.filter(_WRONG).min(), time.filter(_WRONG).max())
        rest, log = inside & _SOUND, pl.col("log")
        # The logs have the slip's factor as their base, so rows that share the slip lie 1 above the others.
        is_raised = log.filter(rest).mean() - log.filter(_SOUND & ~inside).mean() > 0.5
        if table.select((10 * rest.sum() <= _WRONG.sum()) | (is_raised & (rest.sum() < 10 * _WRONG.sum()))).item():
            return mask(table, inside | _WRONG)
    return None

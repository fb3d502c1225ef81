"""Rows that were entered twice, that sum other rows, or that have catch and effort in each other's column."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpueflow.core.frames import among
from cpueflow.data.screen.slips import HOOKS_IN_A_SET, Cause, Slip, first_of, mask

_LEAST_BLOCK = 10
_LEAST_SUMMED = 5


def repeats(rows: pl.DataFrame) -> Iterator[Slip]:
    """Two sets can agree by chance. Nearly all those of a year, a month or a vessel's year cannot."""
    prints = rows.drop("file", "line", "set", strict=False).hash_rows()
    if prints.n_unique() == len(rows):
        return
    source, month = first_of(rows, "vessel", "fleet"), first_of(rows, "month", "quarter")
    table = rows.select("year", *source, *month, print=prints)
    copies, repeated = table.group_by(pl.all()).len("copies"), np.zeros(len(rows), dtype=bool)
    for keys in (["year"], ["year", *source], ["year", *month]):
        usual = pl.col("copies").median()
        blocks = copies.group_by(keys).agg(pl.len(), usual=usual, alike=(pl.col("copies") == usual).mean())
        blocks = blocks.filter(pl.col("len") >= _LEAST_BLOCK, pl.col("usual") > 1, pl.col("alike") >= 0.9)
        repeated |= among(table, blocks.select(keys))
    yield Slip(Cause.REPEAT, repeated & ~prints.is_first_distinct().to_numpy())


def totals(rows: pl.DataFrame) -> Iterator[Slip]:
    """A total with no label is known by its effort and catch, which equal the sums of its group's other rows."""
    effort, catch = pl.col("effort"), pl.col("catch")
    found = np.zeros(len(rows), dtype=bool)
    if rows.select(effort.max() < _LEAST_SUMMED * effort.min()).item():
        return
    source, trip, month = first_of(rows, "vessel", "fleet"), first_of(rows, "trip"), first_of(rows, "month")
    groupings = [[], ["file"], source, ["year"], ["year", *month], ["year", *source], [*source, *trip]]
    for keys in dict.fromkeys(map(tuple, groupings)):
        others = rows.select(*keys, "effort", "catch").filter(~found)
        halves = [(2 * it.max() - it.sum()).abs() <= 1e-6 * it.sum() for it in (effort, catch)]
        groups = others.group_by(keys or pl.lit(0)).agg(
            effort.max(), catch.max(), is_total=pl.all_horizontal(*halves, pl.len() > _LEAST_SUMMED)
        )
        groups = groups.filter("is_total").select(*keys, "effort", "catch")
        # Round numbers of hooks and a fish or two can add up by chance.
        if groups["catch"].sum() >= _LEAST_BLOCK:
            found |= among(rows, groups)
    yield Slip(Cause.TOTAL, found)


def swaps(rows: pl.DataFrame) -> Iterator[Slip]:
    """More fish than hooks, in rows that would be ordinary the other way round."""
    effort, catch = pl.col("effort"), pl.col("catch")
    sound = rows.select("effort", "catch").filter(catch <= effort)
    if len(sound) in (0, len(rows)):
        return
    least, usual, most, rate = sound.select(
        least=effort.quantile(0.01), usual=effort.median(), most=effort.max(), rate=(catch / effort).quantile(0.999)
    ).row(0)
    swapped = (catch > effort) & catch.is_between(least / 2, 2 * most) & (effort < 2 * rate * catch)
    if rate >= 0.2:  # Where a set may catch a fish on every other hook, its effort must be out of the ordinary too.
        swapped &= (effort < least) & (least >= HOOKS_IN_A_SET[0])
    # A catch in another unit can exceed the effort too, but leaves that as it was.
    is_small = effort.filter(swapped).median() < (usual / 4 if rate < 0.2 else least / 1.5)
    yield Slip(Cause.SWAP, mask(rows, swapped & is_small))

"""Catches that were not recorded but were written as zero, and zeros that were left out.

A trip can truly meet no fish, so the evidence is counted in trips, against how often other trips are empty.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpueflow.core.frames import among
from cpueflow.data.screen.slips import Cause, Slip, are_sets, first_of

_EXPECTED = 45
"""A year is doubted if it has no catch where its neighbours imply this many, or no zero where they imply half."""
_OFTEN = 0.2
_FALSE_DISCOVERIES = 0.02
_SURPRISE = np.log(1e6)
_CAUGHT = pl.col("catch") > 0


def _beside(yearly: pl.Expr) -> list[pl.Expr]:
    """Its value in the nearest year before, and the nearest after, in which it is above zero."""
    positive = pl.when(yearly > 0).then(yearly)
    return [positive.forward_fill(), positive.backward_fill()]


def empty_years(rows: pl.DataFrame) -> Iterator[Slip]:
    """A stock that dies out leaves a year of few catches before a year of none."""
    # Flags seek different species in the same cells, so a flag can be judged only by its own other years.
    for source in [[]] if are_sets(rows) else [[], first_of(rows, "vessel", "fleet")]:
        years = rows.group_by(*source, "year").agg(pl.len(), share=_CAUGHT.mean()).sort(*source, "year")
        beside = pl.min_horizontal(_beside(pl.col("share"))).over(source or pl.lit(0))
        if source:  # A flag that seldom catches the species may truly go years without.
            beside = pl.when(beside >= _OFTEN).then(beside)
        years = years.with_columns(beside=beside, spell=pl.struct(*source, pl.col("share") == 0).rle_id())
        empty = years.filter(pl.col("share") == 0, pl.col("beside") * pl.sum("len").over("spell") >= _EXPECTED)
        yield Slip(Cause.FALSE_ZERO, among(rows, empty.select(*source, "year")), "catch")


def years_without_zeros(rows: pl.DataFrame) -> Iterator[Slip]:
    """Where fish are so common that no set is empty, small catches are rare too."""
    small = _CAUGHT & (pl.col("catch") <= pl.col("catch").filter(_CAUGHT).quantile(0.1))
    years = rows.select("year", small=small, zeros=~_CAUGHT).group_by("year").sum().sort("year")
    beside = pl.min_horizontal(_beside(pl.col("zeros") / (pl.col("small") + 1)))
    lacking = years.filter(pl.col("zeros") == 0, beside * pl.col("small") >= _EXPECTED / 2)
    yield Slip(Cause.LOST_ZERO, among(rows, lacking.select("year")), "catch")


def empty_months(rows: pl.DataFrame) -> Iterator[Slip]:
    """Runs of months with no catch at all, though the rest of that year and those months of other years have some."""
    if not (month := first_of(rows, "month", "quarter")):
        return
    keys = ["year", *month]
    trips = rows.group_by(*keys, *first_of(rows, "vessel", "fleet"), *first_of(rows, "trip")).agg(_CAUGHT.any())
    months = trips.group_by(keys).agg(pl.len(), caught=pl.sum("catch")).sort(keys)
    size, caught = pl.col("len"), pl.col("caught")
    is_empty = caught == 0
    in_year = caught.sum().over("year") / (size.filter(~is_empty).sum().over("year") + 1)
    in_season = caught.sum().over(month) / (size.sum().over(month) - size + 1)
    # A month's trips share its weather, so that a great many are little better evidence than a few.
    surprise = size.clip(upper_bound=5) * -(1 - pl.min_horizontal(in_year, in_season)).log()
    months = months.with_columns(surprise=surprise, spell=is_empty.rle_id())
    empty = months.filter(is_empty, pl.sum("surprise").over("spell") > _SURPRISE)
    yield Slip(Cause.FALSE_ZERO, among(rows, empty.select(keys)), "catch")


def empty_vessels(rows: pl.DataFrame) -> Iterator[Slip]:
    """Years on end in which a vessel caught none, while others in the same places did."""
    if not (source := first_of(rows, "vessel", "fleet")) or not are_sets(rows):
        return
    keys, trip = [*source, "year"], first_of(rows, "trip", "month", "quarter")
    cell = [pl.col("lon", "lat") // 5] if "lon" in rows and "lat" in rows else []
    table = rows.select(
        *keys, *trip, place=pl.struct(*cell, *first_of(rows, "quarter"), fleet=pl.lit(0)).hash(), catch=_CAUGHT
    )
    table = table.with_columns(reports=pl.col("catch").any().over(keys))
    if table["reports"].all():
        return
    caught, reports = pl.sum("catch"), pl.sum("reports")
    in_year = (caught / reports.clip(1)).over("year") / (caught / reports.clip(1))
    lasting = ((caught / (reports + 1)).over("place") * in_year.clip(upper_bound=1)).fill_nan(0)
    table = table.with_columns(lasting=lasting)
    chance = (caught.over("place", "year") + pl.col("lasting")) / (reports.over("place", "year") + 1)
    table = table.with_columns(chance=chance, miss=(1 - chance).log())
    # If vessels often catch far less than their places predict, as when tactics differ, no catch is unsurprising.
    poor = table.filter("reports").group_by(keys).agg(poor=8 * caught < pl.sum("chance"))["poor"].sum()
    least = np.log(max(float(poor), 1e-9) / table.n_unique(keys))
    trips = table.group_by(*keys, *trip).agg(pl.len(), pl.sum("miss"), pl.max("catch"), hits=caught)
    # Trips are judged by those whose vessel caught some on another trip of the year, and so is known to report.
    trips = trips.with_columns(known=caught.over(keys) > pl.col("catch"), silent=caught.over(keys) == 0)
    known = pl.col("known") if trips["known"].sum() >= _EXPECTED else pl.col("year").is_not_null()
    missed = (known & ~pl.col("catch")).sum()
    empty = pl.max_horizontal((missed + 1) / (known.sum() + 1), (missed / known.sum().clip(1)).over("year"))
    trips = trips.with_columns(miss=pl.max_horizontal("miss", empty.log()))
    years = trips.group_by(keys).agg(pl.sum("len", "hits", "miss"), pl.first("silent")).sort(keys)
    own = pl.max_horizontal(_beside(pl.col("hits") / pl.col("len"))).over(source)
    years = years.with_columns(
        miss=pl.max_horizontal("miss", least, pl.col("len") * (1 - own).log()),
        spell=pl.struct(*source, "silent").rle_id(),
    )
    spells = years.filter("silent").group_by("spell").agg(pl.sum("miss").exp()).sort("miss", "spell")
    # Benjamini and Hochberg's rule, by which several doubtful vessels are stronger evidence than one.
    passes = spells["miss"].to_numpy() <= _FALSE_DISCOVERIES * np.arange(1, len(spells) + 1) / len(years)
    found = years.join(spells.head(np.flatnonzero(passes).max(initial=-1) + 1), "spell")
    yield Slip(Cause.FALSE_ZERO, among(rows, found.select(keys)), "catch")

"""Wrong catches that no gap parts from the others, but that their last digits or their size in a year give away."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from cpueflow.core.frames import among
from cpueflow.data.screen.scale_shifts import RowStrata, Shift, gaps
from cpueflow.data.screen.slips import first_of, mask, mask_at

_SURE = 5
"""This many catches hardly ever all end in 0 by chance."""
_LEAST_SIZE = np.log(4)


def spelt_apart(
    rows: pl.DataFrame, values: np.ndarray, strata: RowStrata, positive: np.ndarray, are_sets: bool
) -> Iterator[Shift]:
    """Among counts, catches that all end in 0, or that have decimals, and whose rate is far from the others'."""
    values = values[positive]
    rates = np.log(values / rows["effort"].to_numpy()[positive])
    table = rows.select(*strata.sources, *strata.times).filter(positive)
    groupings = [[*time, *source] for time in ([], ["year"], strata.times) for source in ([], *zip(strata.sources))][1:]
    decimals = values % 1 != 0
    in_tens = (values % 10 == 0, 1)
    # Sums over cells are often raised, so their decimals show nothing.
    for odd, share in (in_tens, (decimals, 0.6)) if are_sets else (in_tens,):
        if odd.sum() < 3 or odd.all():
            continue
        marked = [_marked(table.with_columns(odd=odd), keys, share, are_sets) for keys in groupings]
        sought = odd & np.any(marked, axis=0)
        own = min(marked, key=lambda own: (sought & ~own).sum() * _SURE + (own & ~odd).sum())
        if odd is not decimals and (values[odd].min() >= 2.5 * values[~odd].max()):  # As 10, 10 and 20 among 1 and 2.
            own = odd
        if odd is decimals and 2 * (odd & own).sum() < odd.sum():  # They are scattered over the groups.
            # A tenth of such weights happen to be whole, and are known only by being above all of the other years.
            in_years = table["year"].is_in(table["year"].filter(odd).implode()).to_numpy()
            own = odd | (rates > (rates if in_years.all() else rates[~in_years]).max())
        if not own.any() or (~own).sum() < 4 * _SURE or odd[~own].mean() > 0.3:
            continue
        size = rates[own].mean() - rates[~own].mean()
        # Numbers written to so many digits lose their decimals, and then end in 0, as they grow.
        is_rounding = size < 0 and np.median(values[~own]) >= 100
        if size > _LEAST_SIZE or (odd is decimals and size < -_LEAST_SIZE and not is_rounding):
            wrong = mask_at(np.flatnonzero(positive)[own], len(positive))
            yield Shift(wrong, positive & ~wrong, size)


def _marked(table: pl.DataFrame, keys: list[str], share: float, are_sets: bool) -> np.ndarray:
    """The groups with that share of odd values. A small one counts only in a year that has a large one."""
    groups = table.group_by(keys).agg(pl.len(), pl.mean("odd"), when=pl.max("year")).filter(pl.col("odd") >= share)
    # A few cells may have been raised by one round factor.
    sure, least = (_SURE, 1) if are_sets else (10 * _SURE, _SURE)
    return among(table, groups.filter(pl.max("len").over("when") >= sure, pl.col("len") >= least).select(keys))


def extra_digits(rows: pl.DataFrame, values: np.ndarray, logs: np.ndarray) -> Iterator[Shift]:
    """Catches that are too large for their year, each measured against that year's geometric mean."""
    table = rows.select("year", *first_of(rows, "trip", "vessel", "line"), log=logs).fill_nan(None)
    log = pl.col("log")
    table = table.with_columns(height=log - log.mean().over("year"), share=log.exp() / log.exp().sum().over("year"))
    heights = table["height"].to_numpy()

    # A gap of threefold is enough where the number looks mistyped, as 120 or 122 for 12, and would move its year.
    for shift in gaps(heights, np.log(3), tails=5):
        own, others = values[shift.rows], values[shift.others]
        step = 10 if (others % 1 == 0).all() else 1
        is_typed = all(value % step == 0 or re.search(r"(\d)\1", f"{value:.0f}") for value in own)
        if is_typed and own.min() > 2 * others.max() and (table["share"].to_numpy()[shift.rows] > 0.1).any():
            yield shift

    # One set with a quarter of its year's catch is wrong, if no other year's largest set has a share near that.
    shares = table.group_by("year").agg(pl.max("share")).drop_nulls()["share"].sort()
    if len(shares) >= _SURE and shares[-1] > max(0.25, 2 * shares[-2], 4 * np.median(shares)):
        wrong = mask(table, pl.col("share") == shares[-1])
        others = np.isfinite(logs) & ~wrong
        if values[wrong].min() > 2 * values[others].max():
            yield Shift(wrong, others, float(np.median(logs[wrong]) - np.median(logs[others])))

    # If the largest catch is alike from year to year, catches far above it on several trips are wrong.
    years = table.drop_nulls("log").group_by("year").agg(pl.len(), pl.max("height")).filter(pl.col("len") >= 4 * _SURE)
    if len(years) >= _SURE:
        usual = np.median(tops := years["height"].to_numpy())
        spread = (usual - tops.min()) / 2
        is_far = pl.col("height") > usual + max(np.log(3), 6 * spread)
        far, trip = table.filter(is_far), table.columns[:2]
        # On a rich ground the trip's other sets are large too.
        fellows = table.filter(~is_far).join(far, trip, "semi")["height"].to_numpy()
        if far.n_unique(trip) >= 3 and not (len(fellows) and np.median(fellows) > np.log(2)):
            wrong = mask(table, pl.col("year").is_in(far["year"].implode()) & (pl.col("height") > usual + 2 * spread))
            others = np.isfinite(logs) & ~wrong
            yield Shift(wrong, others, float(np.median(logs[wrong]) - np.median(logs[others])))

"""Trips that report none of the species though they must have caught some.

The number of a trip's sets with a catch is beta-binomial about what its place, time and gear would give. Silent trips
are the empty ones beyond what that allows, and their share may differ in each year.
"""

import numpy as np
import polars as pl

from cpueflow.data.prepare.expected_catch import Expectation, capped, codes_of

_EVIDENCE = 10
"""Silence is taken to be real if it raises the log-likelihood by this much, plus 1 for each year's share."""
_ROUNDS = 15
_LEAST_SETS = 3
_LEAST_RATIO = 1.5
_LEAST_ERRORS = 3.5


def silent_rows(rows: pl.DataFrame, unit: list[str]) -> np.ndarray:
    """Which rows are of silent units. Each year gives as many as are expected to be silent, the likeliest first."""
    from scipy.optimize import minimize_scalar  # Slow to import, and the published recipes never come here.
    from scipy.special import betaln

    units, caught = codes_of(rows, *unit), (rows["catch"] > 0).to_numpy().astype(float)
    sets, hits = np.bincount(units), np.bincount(units, caught)
    years = np.zeros(len(sets), np.intp)
    years[units] = codes_of(rows, "year")
    if not (hits == 0).any() or not hits.any() or np.median(sets) < _LEAST_SETS:
        return np.zeros(rows.height, dtype=bool)

    def fitted(share: float) -> tuple[float, np.ndarray]:
        expectation, shares = Expectation(rows, caught), np.full(years.max() + 1, share)
        silent, likeness = ((hits == 0) & (share > 0)).astype(float), 0.1
        for _ in range(_ROUNDS):
            chances = np.bincount(units, expectation.improve(1 - silent[units], chances=True)) / sets
            chances = np.clip(chances, 1e-4, 1 - 1e-4)

            def logliks(likeness: float, chances: np.ndarray = chances, shares: np.ndarray = shares) -> np.ndarray:
                a, b = np.outer([1, -1], chances) / likeness + [[0], [1 / likeness]]
                honest = np.log1p(-shares[years]) + betaln(hits + a, sets - hits + b) - betaln(a, b)
                return np.where(hits == 0, np.log(np.exp(honest) + shares[years] + 1e-300), honest)

            best = minimize_scalar(lambda at: -logliks(np.exp(at)).sum(), bounds=(-6, 2), options={"xatol": 0.02})
            likeness = np.exp(best.x)
            silent = np.where(hits == 0, shares[years] / np.exp(logliks(likeness)), 0)
            shares = np.minimum(np.bincount(years, silent) / np.bincount(years), 0.99)
        return -best.fun, silent

    (without, _), (with_silence, silent) = fitted(0), fitted(0.1)
    if with_silence - without < _EVIDENCE + years.max() + 1:
        return np.zeros(rows.height, dtype=bool)
    table = pl.DataFrame({"year": years, "chance": silent})
    named = pl.col("chance").rank("ordinal", descending=True) <= pl.col("chance").sum().round()
    return table.select(named.over("year")).to_series().to_numpy()[units]


def fished_otherwise(rows: pl.DataFrame, unit: list[str], is_silent: np.ndarray, species: str) -> bool:
    """Whether the silent units caught clearly more or less of another species than the rest did."""
    is_known = rows[species].is_not_null().to_numpy()
    rows, is_silent = rows.filter(is_known), is_silent[is_known]
    if is_silent.all() or not is_silent.any():
        return False
    units, catch = codes_of(rows, *unit), capped(rows[species])
    expectation = Expectation(rows, catch)
    for _ in range(_ROUNDS):
        due = expectation.improve()
    seen, owed, silent = np.bincount(units, catch), np.bincount(units, due), np.bincount(units, is_silent) > 0
    rates, variance = [], 0.0
    for side in (silent, ~silent):
        rates.append(rate := seen[side].sum() / owed[side].sum())
        variance += np.sum((seen[side] - rate * owed[side]) ** 2) / owed[side].sum() ** 2
    low, high = sorted(rates)
    return bool(high > low * _LEAST_RATIO and high - low > _LEAST_ERRORS * np.sqrt(variance))


def variances_between_trips(rows: pl.DataFrame) -> np.ndarray:
    """What the likeness of a trip's sets adds to the variance of each year's log catch rate, as in a cluster sample."""
    trips, years, catch = codes_of(rows, "year", "trip"), codes_of(rows, "year"), capped(rows["catch"])
    # Against the year's rate alone: an effect of each place would take up the very trips that were empty.
    effort = rows["effort"].to_numpy()
    totals = np.bincount(years, catch)
    left = catch - effort * (totals / np.bincount(years, effort))[years]
    beside = np.bincount(trips, left)[trips] - left
    return np.maximum(np.bincount(years, left * beside), 0) / np.maximum(totals, 1) ** 2

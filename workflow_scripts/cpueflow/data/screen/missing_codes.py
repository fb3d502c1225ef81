"""Numbers such as 99 and -9 that stand for "not known"."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpueflow.data.screen.slips import Cause, Slip, are_sets, is_a_catch, mask, measures

_POWERS = [10**digits for digits in range(2, 9)]
_NINES = [round(power - step, 2) for power in _POWERS for step in (1, 0.1, 0.01)]
_CODES = [
    *_NINES,
    *(power - step for power in _POWERS for step in (2, 3)),
    *((power - 1) // 9 * digit for power in _POWERS for digit in (5, 6, 7, 8)),
    *(255, 32_767, 32_768, 65_535),
]
_NEGATIVE = [-1, -7, -8, -9, -9.9, -9.99, *(-code for code in _CODES)]
_SURPRISE = 12
"""The log-likelihood ratio from which a count is too high for chance."""
_CLEAR = 1.5
"""A value stands clear of the rest if it is this many times their largest."""
_MANY_VALUES = 10


def codes(rows: pl.DataFrame) -> Iterator[Slip]:
    sets = are_sets(rows)
    for name in ("effort", *filter(is_a_catch, rows.columns), *measures(rows)):
        counts = rows.group_by("year", value=pl.col(name).cast(pl.Float64)).len().drop_nulls()
        overall = _pooled(counts)
        values, n = overall["value"].to_numpy(), overall["len"].to_numpy()
        if len(values) < 2:
            continue
        wrong = pl.col(name).is_in(list(_beyond_the_rest(name, values, n)))
        # Raising heaps sums over cells on numbers such as 88, so only nines and negative codes count there.
        known = [*(_CODES if sets else _NINES), *_NEGATIVE]
        if sets and name == "catch":
            known.append(9)
        listed = np.isin(values, known) & (n >= 3) & (n < n.sum() / 2)
        for code in values[listed] if len(values) >= _MANY_VALUES or is_a_catch(name) else []:
            if years := _years_of_spike(code, counts, _SURPRISE if sets else 2 * _SURPRISE):
                wrong |= (pl.col(name) == code) & pl.col("year").is_in(years)
        yield Slip(Cause.CODE, mask(rows, wrong), name)


def _pooled(counts: pl.DataFrame) -> pl.DataFrame:
    return counts.group_by("value").agg(pl.sum("len")).sort("value")


def _beyond_the_rest(name: str, values: np.ndarray, n: np.ndarray) -> Iterator[float]:
    """Codes that lie so far from all other values that even one row with them is set aside."""
    ordinary = values[~np.isin(values, [*_CODES, *_NEGATIVE])]
    if not len(ordinary) or n[np.isin(values, ordinary)].sum() < 2 * _MANY_VALUES:
        return
    low, high = ordinary[0], ordinary[-1]
    yield from values[np.isin(values, _CODES) & (values > 2 * abs(high))]
    # Among anomalies and classes, -1 is a value like any other.
    is_a_size = low >= 0 and len(ordinary) >= _MANY_VALUES and high >= _MANY_VALUES
    floor = 0 if is_a_size and (values < 0).sum() <= 2 else -3 * max(abs(low), abs(high), 1)
    yield from values[np.isin(values, _NEGATIVE) & (values < floor)]
    if name == "hbf" and values[0] == 0 and n[0] < n.sum() / 2:
        yield 0.0
    # Whatever the number, catches do not pile up on one value with next to nothing around it or above it.
    if is_a_catch(name):
        below = np.searchsorted(values, values / _CLEAR)
        around = n[::-1].cumsum()[::-1][below.clip(max=len(n) - 1)] - n
        yield from values[(n >= 5) & (around < n / 10) & (below >= 5) & (n < n[values > 0].sum() / 2)]


def _years_of_spike(code: float, counts: pl.DataFrame, surprise: float) -> list[int]:
    """A code may be used in a few years only, while in the others the number means what it says."""
    near = counts.filter((pl.col("value") - code).abs() <= max(2, abs(code) / 4))
    excesses = {year: _excess(code, part) for (year,), part in near.group_by("year") if (part["value"] == code).any()}
    if max(_excess(code, _pooled(near)), *excesses.values()) < surprise:
        return []
    return [year for year, excess in excesses.items() if excess > 0]


def _excess(code: float, near: pl.DataFrame) -> float:
    """How surprising the code's count is beside those of the values near it. Zero if they are comparable."""
    values, n = near["value"].to_numpy(), near["len"].to_numpy().astype(float)
    own, others = n[values == code].sum(), (values != code) & ~(np.isin(values, _CODES) & (abs(values - code) <= 2))
    expected = (n[others].sum() + 1) / min(max(4, abs(code) / 2), 200)
    # Hooks come in baskets and weights in fish, so other odd numbers may be heaped on too.
    tallest = n[others & (values % 5 != 0)].max(initial=0)
    return float(own * np.log(own / expected) - own + expected) if own > max(3 * expected, 2 * tallest) else 0

"""Finds groups of rows whose values stand apart from the others' by one large factor. All is on the log scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import polars as pl

_SOURCES = ("file", "fleet", "vessel")
_LEAST_SPREAD = 0.2
"""Groups are taken to differ by 20% for real reasons, however alike the few at hand may be."""
_PEERS = 5
_TAIL = 20
_LONGEST_SPELL = 5
_LEAP_IN_STEPS = 5
_LEAST_ROWS = 5
_GAP_IN_TAILS = 8
"""In an exponential tail, a gap this much wider than the tail's own comes once in 3,000."""
_WIDE_GAP = np.log(12)
"""Rows so far above all others can sway a fit, however long the tail."""


@dataclass(frozen=True)
class Shift:
    rows: np.ndarray
    others: np.ndarray
    """A mask, like `rows`, of the rows that those were compared with."""
    size: float
    """How far above the others they lie."""
    least: float = np.inf
    """The least size that counts, if the search that found it accepts less than the column usually needs."""


def gaps(logs: np.ndarray, least: float, tails: float = _GAP_IN_TAILS) -> Iterator[Shift]:
    """The highest rows, then the lowest, if an empty gap parts them from the rest. NaN is passed over."""
    known = np.isfinite(logs)
    for sign in (1, -1):
        falling = np.sort(sign * logs[known])[::-1]
        widths = -np.diff(falling[: len(falling) // 2 + 1])
        for last in np.flatnonzero(widths >= least)[::-1]:
            below = falling[last + 1 : last + 1 + _TAIL]
            beyond_tail = (last + 1) * widths[last] >= tails * (below.mean() - below[-1])
            if len(below) == _TAIL and (beyond_tail or (sign > 0 and widths[last] >= _WIDE_GAP)):
                rows = sign * logs >= falling[last]
                others = known & ~rows
                yield Shift(rows, others, float(np.median(logs[rows]) - np.median(logs[others])))
                break


class RowStrata:
    """A fleet's rows by source and time, to be grouped in every way in which a unit may have changed."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self.sources = [name for name in _SOURCES if name in rows and rows[name].n_unique() > 1]
        self.times = ["year", *[name for name in ("month", "quarter") if name in rows][:1]]
        keys = rows.select(*self.sources, *self.times)
        self.table = keys.unique().sort(pl.all()).with_row_index("stratum")
        self.of_row = keys.join(self.table, keys.columns, nulls_equal=True, maintain_order="left")["stratum"].to_numpy()

    def shifts(self, logs: np.ndarray, least: float, clearance: float, across_sources: bool = True) -> Iterator[Shift]:
        """Groups that lie `least` or more from the others, and `clearance` times as far as groups usually do.

        Those that explain the most come first.
        """
        known = np.isfinite(logs)
        stratum, values = self.of_row[known], logs[known]
        count, total = (np.bincount(stratum, weights, len(self.table)) for weights in (None, values))
        strata = self.table.with_columns(n=count, total=total).filter(pl.col("n") > 0)
        spare = len(values) - len(strata)
        scatter = ((values - (total / count.clip(1))[stratum]) ** 2).sum() / spare if spare >= _TAIL else values.var()

        found = []
        for source, depth in product([[], *([name] for name in self.sources)], range(len(self.times) + 1)):
            if not (by := [*source, *self.times[:depth]]):
                continue
            groups = strata.group_by(by).agg("stratum", pl.col("n", "total").sum()).sort(by)
            groups = groups.with_columns(level=pl.col("total") / pl.col("n"), everywhere=0)
            series = groups[source[0] if source else "everywhere"].rle_id().to_numpy()
            needed = clearance if source else 0.7 * clearance  # Among many sources, one may be odd by chance.
            # A group is compared with all others, with its own source at other times, and with its year's others.
            comparisons = source if depth else []
            if across_sources or not source:
                comparisons = [*comparisons, "everywhere", *(["year"] if comparisons else [])]
            for among, sign in product(comparisons, (1, -1)):
                middle = (sign * pl.col("level")).quantile(0.5, "lower")
                usual = middle.over(among)
                if among == "year":
                    usual = pl.when(pl.n_unique(*source).over(among) >= _PEERS).then(usual).otherwise(middle)
                heights = groups.select(sign * pl.col("level") - usual).to_series().to_numpy()
                if split := _split(heights, groups["n"].to_numpy(), scatter, series, least, needed):
                    gain, size, apart = split
                    found.append((gain, sign * size, groups.with_columns(apart=apart), among))

        for _, size, groups, among in sorted(found, key=lambda each: -each[0]):
            rows = self._rows(groups.filter("apart"))
            yield Shift(rows, self._rows(groups.filter(pl.col("apart").any().over(among))) & ~rows, size)

    def spells(self, logs: np.ndarray, least: float, keys: list[str]) -> Iterator[Shift]:
        """Periods that start or end with a sudden leap in the level of the fleet, or of a source among the `keys`."""
        known, source = np.isfinite(logs), [key for key in keys if key in self.sources]
        count, total = (np.bincount(self.of_row[known], weights, len(self.table)) for weights in (None, logs[known]))
        groups = self.table.with_columns(n=count, total=total).group_by(keys).agg("stratum", pl.col("n", "total").sum())
        groups = groups.filter(pl.col("n") >= _LEAST_ROWS).sort(keys).with_columns(level=pl.col("total") / pl.col("n"))
        leaps = pl.col("level").diff().abs() >= least
        for series in groups.filter(leaps.sum().over(source) > 1).partition_by(source) if source else [groups]:
            for start, stop, size in _spells(series["level"].to_numpy(), least, to_the_ends=not source):
                reach = 1 if keys[-1] == "year" else 12  # One month may have been spent on other grounds.
                beside = pl.concat([series[max(start - reach, 0) : start], series[stop : stop + reach]])
                # Times with too few rows to be judged go with those around them.
                time = pl.struct(keys).rank("dense")
                own = time.filter(pl.col("stratum").is_in(np.concatenate(series[start:stop]["stratum"].to_list())))
                inside = self.table.select(time.is_between(own.min(), own.max())).to_series().to_numpy()
                yield Shift(inside[self.of_row], self._rows(beside), size, least)

    def _rows(self, groups: pl.DataFrame) -> np.ndarray:
        return np.isin(np.arange(len(self.table)), np.concatenate(groups["stratum"].to_list()))[self.of_row]


def _spells(levels: np.ndarray, least: float, to_the_ends: bool) -> Iterator[tuple[int, int, float]]:
    """The start, stop and height of short spells between two leaps; then of those between a leap and the nearer end."""
    steps = np.diff(levels)
    if len(steps) < _PEERS:
        return
    leaps = np.flatnonzero(np.abs(steps) >= max(least, _LEAP_IN_STEPS * np.median(np.abs(steps)))).tolist()
    for before, last in combinations(leaps, 2):
        sign = np.sign(steps[before])
        inside, outside = sign * levels[before + 1 : last + 1], sign * levels[[before, last + 1]]
        if len(inside) <= _LONGEST_SPELL and inside.min() - outside.max() >= least / 2:
            yield before + 1, last + 1, (steps[before] - steps[last]) / 2
    for leap in leaps if to_the_ends else []:
        is_late = 2 * (leap + 1) >= len(levels)
        start, stop, size = (leap + 1, len(levels), steps[leap]) if is_late else (0, leap + 1, -steps[leap])
        if (np.sign(size) * (levels[start:stop] - levels[leap if is_late else leap + 1])).min() >= least / 2:
            yield start, stop, size


def _split(
    heights: np.ndarray, n: np.ndarray, scatter: float, series: np.ndarray, least: float, clearance: float
) -> tuple[float, float, np.ndarray] | None:
    """Sort the groups into two normal clusters, one at zero and one above it, starting from the highest.

    Returns the penalised fall in the rows' sum of squares, the height of the upper cluster, and which groups it has.
    """
    size = heights[np.argmax(heights - 3 * np.sqrt(scatter / n))]
    apart = heights > size / 2
    for _ in range(5):
        if size < least or apart.all() or not apart.any():
            return None
        spread = max(1.4826 * np.median(np.abs(heights - size * apart)), _LEAST_SPREAD)
        variance = np.maximum(spread**2, scatter / n)
        apart = size * (heights - size / 2) / variance > max(np.log((~apart).sum() / apart.sum()), 0)
        size = np.average(heights[apart], weights=1 / variance[apart]) if apart.any() else 0
    if size < least:
        return None
    # A unit changes at once, and a stock gradually. So the step between the clusters is compared with other steps.
    steps, in_series = np.abs(np.diff(heights)), np.diff(series) == 0
    crossings = in_series & (apart[1:] != apart[:-1])
    stroke = np.median(steps[crossings]) if crossings.any() else size
    if crossings.any() and (in_series & ~crossings).sum() >= _TAIL:
        spread = np.clip(1.4826 * np.median(steps[in_series & ~crossings]), _LEAST_SPREAD, spread)
    noise = np.sqrt(np.average(np.maximum(spread**2, scatter / n[apart]), weights=n[apart]))
    if stroke < 0.7 * size or size < clearance * noise:
        return None
    gain = (n * size * (2 * heights - size) - 2 * scatter * np.log(len(n)))[apart].sum()
    return gain, size, apart

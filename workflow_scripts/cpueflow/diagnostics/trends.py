"""Comparing the shapes of indices. An index here is any table with `year` and `index`."""

from collections.abc import Iterable, Mapping
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

WITH_LIMITS = pl.col("^(index|lower|upper)$")
_LEAST_PHASE = 4
_LEAST_SCATTER, _LEAST_TURN = 0.02, 0.2


def estimated(index: pl.DataFrame) -> pl.DataFrame:
    """The years that can go on a log scale: those with a finite estimate above zero."""
    value = pl.col("index").cast(pl.Float64)
    return index.with_columns(value, pl.col("year").cast(pl.Int64)).filter(value.is_finite(), value > 0).sort("year")


def common_years(indices: Iterable[pl.DataFrame]) -> list[int]:
    years = [set(estimated(index)["year"]) for index in indices]
    return sorted(set.intersection(*years)) if years else []


def values(index: pl.DataFrame, years: list[int]) -> np.ndarray:
    """The index in those years, which must all have an estimate."""
    by_year = dict(estimated(index).select("year", "index").iter_rows())
    return np.array([by_year[year] for year in years])


def rescaled(index: pl.DataFrame, years: list[int]) -> pl.DataFrame:
    """The index, and its limits if it has them, with a mean of 1 over those years."""
    return index.with_columns(WITH_LIMITS.cast(pl.Float64) / values(index, years).mean())


def side_by_side(indices: Mapping[str, pl.DataFrame], years: list[int]) -> pl.DataFrame:
    """By year, a column for each index, with a mean of 1 over those years."""
    columns = (rescaled(index, years).select("year", pl.col("index").alias(name)) for name, index in indices.items())
    return pl.concat(columns, how="align")


def matched(index: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    """The index with the same mean as another over the years that they share; as it is, if they share none."""
    years = common_years([index, other])
    if not years:
        return index
    return rescaled(index, years).with_columns(WITH_LIMITS * values(other, years).mean())


def yearly_change(index: pl.DataFrame, years: list[int] | None = None) -> float | None:
    """The trend: the proportional change a year of a straight line through the log index."""
    years = common_years([index]) if years is None else years
    if len(years) < 2:
        return None
    return float(np.expm1(np.polyfit(np.subtract(years, years[0]), np.log(values(index, years)), 1)[0]))


class Phase(NamedTuple):
    first: int
    last: int
    ratio: float
    """The fitted index in its last year over that in its first."""

    @property
    def direction(self) -> int:
        """0 if it changed little."""
        return int(np.sign(np.log(self.ratio))) if abs(np.log(self.ratio)) >= _LEAST_TURN else 0


def phases(index: pl.DataFrame) -> list[Phase]:
    """The rises and falls of the broken line through the log index that has the lowest BIC, with up to two bends.

    A bend costs two parameters, its year and its size. One that only changes the pace is no turning point.
    """
    years = np.array(common_years([index]))
    logs, count = np.log(values(index, list(years))), len(years)

    def fitted(bends: tuple[int, ...]) -> tuple[float, list[int], np.ndarray]:
        design = np.column_stack([np.ones(count), *(np.maximum(years - years[at], 0) for at in (0, *bends))])
        line = design @ np.linalg.lstsq(design, logs)[0]
        error = np.mean((logs - line) ** 2) + _LEAST_SCATTER**2
        return count * np.log(error) + 2 * len(bends) * np.log(count), [0, *bends, count - 1], line

    choices = (bends for number in (1, 2) for bends in combinations(range(count), number))
    spaced = (bends for bends in choices if np.diff([0, *bends, count - 1]).min() >= _LEAST_PHASE)
    _, ends, line = min(map(fitted, [(), *spaced]), key=lambda fit: fit[0])
    found: list[Phase] = []
    for first, last in pairwise(ends):
        phase = Phase(int(years[first]), int(years[last]), float(np.exp(line[last] - line[first])))
        if found and found[-1].direction == phase.direction:
            before = found.pop()
            phase = Phase(before.first, phase.last, before.ratio * phase.ratio)
        found.append(phase)
    return found


def rank_runs(main: pl.DataFrame, runs: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Each run against the main index on the years that they share, the run that moves the trend most first.

    `shift` is the proportion by which the run's trend line ends above the main one's when both start together.
    `largest_gap` is the largest proportional difference in any one year, which a straight line can hide.
    """
    measures = dict.fromkeys(("trend", "main_trend", "shift", "largest_gap"), pl.Float64)
    schema = {"run": pl.String, "years": pl.Int64, **measures, "largest_gap_year": pl.Int64}
    table = pl.DataFrame([{"run": name, **_against(main, run)} for name, run in runs.items()], schema)
    return table.sort(pl.col("shift").abs(), descending=True, nulls_last=True, maintain_order=True)


def _against(main: pl.DataFrame, run: pl.DataFrame) -> dict[str, float]:
    years = common_years([main, run])
    trend, main_trend = yearly_change(run, years), yearly_change(main, years)
    if trend is None or main_trend is None:
        return {"years": len(years)}
    gaps = values(rescaled(run, years), years) / values(rescaled(main, years), years) - 1
    largest = int(np.abs(gaps).argmax())
    return {
        "years": len(years),
        "trend": trend,
        "main_trend": main_trend,
        "shift": ((1 + trend) / (1 + main_trend)) ** (years[-1] - years[0]) - 1,
        "largest_gap": gaps[largest],
        "largest_gap_year": years[largest],
    }

"""Comparing the shapes of indices. An index here is any table with `year` and `index`."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl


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
    return index.with_columns(pl.col("^(index|lower|upper)$").cast(pl.Float64) / values(index, years).mean())


def matched(index: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    """The index with the same mean as another over the years that they share; as it is, if they share none."""
    years = common_years([index, other])
    if not years:
        return index
    return rescaled(index, years).with_columns(pl.col("^(index|lower|upper)$") * values(other, years).mean())


def yearly_change(index: pl.DataFrame, years: list[int] | None = None) -> float | None:
    """The trend: the proportional change a year of a straight line through the log index."""
    years = common_years([index]) if years is None else years
    if len(years) < 2:
        return None
    return float(np.expm1(np.polyfit(np.subtract(years, years[0]), np.log(values(index, years)), 1)[0]))


def rank_runs(main: pl.DataFrame, runs: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Each run against the main index on the years that they share, the run that moves the trend most first.

    `shift` is the proportion by which the run's trend line ends above the main one's when both start together.
    `largest_gap` is the largest proportional difference in any one year, which a straight line can hide.
    """
    schema = {"run": pl.String, "years": pl.Int64, "largest_gap_year": pl.Int64}
    measures = dict.fromkeys(("trend", "main_trend", "shift", "largest_gap"), pl.Float64)
    table = pl.DataFrame([{"run": name, **_against(main, run)} for name, run in runs.items()], {**schema, **measures})
    return table.select("run", "years", *measures, "largest_gap_year").sort(
        pl.col("shift").abs(), descending=True, nulls_last=True, maintain_order=True
    )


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

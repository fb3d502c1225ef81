"""The table of an index: scaled, with its intervals, the nominal index, and a flag on each doubtful year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.config.modelling import Modelling
from cpueflow.core import notices
from cpueflow.core.errors import listing
from cpueflow.data.prepare.checks import FEW_ROWS
from cpueflow.index import intervals
from cpueflow.index.intervals import Limits
from cpueflow.index.seasons import Seasons
from cpueflow.model.families import FAMILIES

LARGE_SE = 1.0


@dataclass(frozen=True)
class Series:
    """An unscaled index by `times` (year, and perhaps quarter), with either a log covariance or replicates."""

    times: pl.DataFrame
    values: np.ndarray
    log_covariance: np.ndarray | None = None
    replicates: np.ndarray | None = None


def _limits(series: Series, base: np.ndarray, most_failed: float) -> tuple[Limits, Limits, np.ndarray]:
    """The limits of the scaled and of the unscaled index, and where they are withheld."""
    values, index = series.values, intervals.scaled(series.values, base)
    if series.replicates is None:
        assert series.log_covariance is not None
        relative = intervals.scaled_covariance(values, series.log_covariance, base)
        return (
            intervals.delta_limits(index, intervals.standard_errors(relative)),
            intervals.delta_limits(values, intervals.standard_errors(series.log_covariance)),
            np.zeros(len(values), dtype=bool),
        )
    replicates = intervals.scaled_replicates(values, series.replicates, base)
    withheld = (values > 0) & ((~np.isfinite(replicates)).mean(axis=0) > most_failed)
    return (
        intervals.percentile_limits(index, replicates).withheld(withheld),
        intervals.percentile_limits(values, series.replicates).withheld(withheld),
        withheld,
    )


def index_table(
    series: Series,
    rows: pl.DataFrame,
    scale_years: tuple[int, int] | None = None,
    most_failed: float = 0.1,
    flags: dict[str, np.ndarray] | None = None,
) -> pl.DataFrame:
    """The columns of index.csv. `flags` are further reasons for doubt, each with the times that it concerns."""
    by, values = series.times.columns, series.values
    years = series.times["year"].to_numpy()
    base = intervals.scaling_base(years, values, scale_years)
    limits, unscaled, withheld = _limits(series, base, most_failed)
    observed = rows.group_by(by).agg(n=pl.len(), nominal_cpue=1000 * pl.col("catch").sum() / pl.col("effort").sum())
    table = series.times.join(observed, on=by, how="left", maintain_order="left")
    n, nominal = table["n"].fill_null(0).to_numpy(), table["nominal_cpue"].to_numpy()

    reasons = {
        "no rows: interpolated by the fields": (n == 0) & np.isfinite(values),
        "no rows": (n == 0) & ~np.isfinite(values),
        "no catch": nominal == 0,
        "cannot be estimated: a cell is empty or has one outcome only, or a factor is confounded with year": (n > 0)
        & ~np.isfinite(values),
        f"fewer than {FEW_ROWS} rows": (n > 0) & (n < FEW_ROWS),
        **(flags or {}),
        "interval withheld: too many replicates failed": withheld,
        "no standard error": (values > 0) & ~np.isfinite(limits.se_log) & ~withheld,
        f"very uncertain: the standard error of the log index is above {LARGE_SE:g}": limits.se_log > LARGE_SE,
    }
    columns: dict[str, np.ndarray | pl.Series] = {
        "index": intervals.scaled(values, base),
        "lower": limits.lower,
        "upper": limits.upper,
        "cv": limits.cv,
        "se_log": limits.se_log,
        "nominal": intervals.scaled(nominal, intervals.scaling_base(years, nominal, scale_years)),
        "n": n.astype(np.int64),
        "flag": pl.Series(
            ["; ".join(reason for reason, where in reasons.items() if where[row]) or None for row in range(len(n))],
            dtype=pl.String,
        ),
        "se_log_unscaled": unscaled.se_log,
        "cpue": values,
        "cpue_lower": unscaled.lower,
        "cpue_upper": unscaled.upper,
        "nominal_cpue": nominal,
    }
    numbers = pl.col(pl.Float64)
    table = series.times.cast(pl.Int64).with_columns(**columns).with_columns(pl.when(numbers.is_finite()).then(numbers))
    return table if "quarter" in by else _with_gaps(table)


def _with_gaps(table: pl.DataFrame) -> pl.DataFrame:
    years = table.select(year=pl.int_range(pl.col("year").min(), pl.col("year").max() + 1))
    gap = pl.col("n").is_null()
    return years.join(table, on="year", how="left", maintain_order="left").with_columns(
        flag=pl.when(gap).then(pl.lit("no rows")).otherwise("flag"), n=pl.col("n").fill_null(0)
    )


def fleet_tables(
    series: Series,
    rows: pl.DataFrame,
    family: str,
    fleet: Modelling,
    resampled: str | None = None,
    disputed: Sequence[int] = (),
    doubts: dict[str, list[int]] | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The yearly table, and the quarterly series if the model has one.

    `resampled` is the bootstrap's unit, and `disputed` the years in which the candidates' indices disagree. `doubts`
    are the data's own flags, each with its years.
    """

    def doubted(series: Series) -> dict[str, np.ndarray]:
        return {reason: np.isin(series.times["year"].to_numpy(), years) for reason, years in (doubts or {}).items()}

    scale_years, most_failed = fleet.index.scale_years, fleet.intervals.most_failed
    flags: dict[str, np.ndarray] = {}
    quarters = None
    if series.replicates is not None and (failed := int(np.isnan(series.replicates).all(axis=1).sum())):
        notices.warn("intervals", f"{failed:,} of {len(series.replicates):,} replicates failed and are left out.")
    if "quarter" in series.times.columns:
        table = index_table(series, rows, scale_years, most_failed, doubted(series))
        quarters = as_series(table, pl.format("quarter {}", "quarter"), "quarter").sort("series", "year")
        series, flags = _by_year(series)

    def years_where(condition: pl.Expr) -> np.ndarray:
        return np.isin(series.times["year"].to_numpy(), rows.filter(condition.over("year"))["year"].unique().to_numpy())

    if FAMILIES[family].two_part and (rows["catch"] == 0).any():
        flags["every row has a catch, so the encounter probability is 1"] = years_where(pl.col("catch").min() > 0)
    if resampled in ("trip", "vessel"):
        unit = pl.struct(column for column in {"vessel", resampled} if column in rows.columns)
        flags[f"one {resampled} only, so the interval is too narrow"] = years_where(unit.n_unique() == 1)
    flags["the candidate models disagree"] = np.isin(series.times["year"].to_numpy(), disputed)
    table = index_table(series, rows, scale_years, most_failed, doubted(series) | flags)
    announce_flags(table)
    return table, quarters


def _by_year(series: Series) -> tuple[Series, dict[str, np.ndarray]]:
    seasons = Seasons(series.times["year"].to_numpy(), series.times["quarter"].to_numpy(), series.values)
    if not seasons.usual.all():
        notices.note(
            "index",
            f"A year is the mean of quarters {listing(seasons.quarters[seasons.usual])}. The others have an "
            "estimate in under half of the years, and count only in a year that has none of these.",
        )
    values = seasons.yearly(series.values)
    yearly = Series(
        series.times.select("year").unique().sort("year"),
        values,
        None if series.log_covariance is None else seasons.log_covariance(series.values, series.log_covariance),
        None if series.replicates is None else np.array([seasons.yearly(row) for row in series.replicates]),
    )
    return yearly, {"lacks a usual quarter: adjusted for season": seasons.lacking.any(axis=1) & (values > 0)}


def announce_flags(table: pl.DataFrame) -> None:
    """One warning for each kind of flag, with its years."""
    flagged = table.select("year", pl.col("flag").str.split("; ")).explode("flag").drop_nulls()
    for (reason,), group in flagged.group_by("flag", maintain_order=True):
        notices.warn("index", f"The index is flagged in {listing(group['year'])}: {reason}.")


def as_series(table: pl.DataFrame, name: str | pl.Expr, kind: str) -> pl.DataFrame:
    """Rows of series.csv."""
    name = pl.lit(name) if isinstance(name, str) else name
    return table.select(name.alias("series"), pl.exclude("quarter"), kind=pl.lit(kind))

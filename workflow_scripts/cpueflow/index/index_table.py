"""The table of an index: scaled, with its intervals, the nominal index, and a flag on each doubtful year."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from cpueflow.config.modelling import Model, Modelling
from cpueflow.core import notices
from cpueflow.core.errors import listing
from cpueflow.data.calendar import finest
from cpueflow.data.geography.grid import REGION
from cpueflow.data.prepare.checks import FEW_ROWS
from cpueflow.index import intervals
from cpueflow.index.intervals import Limits
from cpueflow.index.series import Series
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.term_sets import Terms

LARGE_SE = 1.0
DISPUTED = "the candidate models disagree"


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
    filled: str = "interpolated by the fields",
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
        f"no rows: {filled}": (n == 0) & np.isfinite(values),
        "no rows": (n == 0) & ~np.isfinite(values),
        "no catch": nominal == 0,
        "no cell of the grid counts": (values == 0) & (nominal > 0),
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
    return _with_gaps(table) if series.is_yearly else table


def _with_gaps(table: pl.DataFrame) -> pl.DataFrame:
    years = table.select(year=pl.int_range(pl.col("year").min(), pl.col("year").max() + 1))
    gap = pl.col("n").is_null()
    return years.join(table, on="year", how="left", maintain_order="left").with_columns(
        flag=pl.when(gap).then(pl.lit("no rows")).otherwise("flag"), n=pl.col("n").fill_null(0)
    )


def fleet_tables(
    series: Series,
    rows: pl.DataFrame,
    model: Model,
    fleet: Modelling,
    resampled: str | None = None,
    disputed: Sequence[int] = (),
    doubts: dict[str, list[int]] | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The yearly table, and the quarterly series if the model has one.

    `resampled` is the bootstrap's unit, and `disputed` the years in which the candidates' indices disagree. `doubts`
    are the data's own flags, each with its years.
    """
    scale_years, most_failed = fleet.index.scale_years, fleet.intervals.most_failed
    flags: dict[str, np.ndarray] = {}
    quarters = None
    if series.replicates is not None and (failed := int(np.isnan(series.replicates).all(axis=1).sum())):
        notices.warn("intervals", f"{failed:,} of {len(series.replicates):,} replicates failed and are left out.")
    if series.times.columns == ["year", "quarter"]:
        table = index_table(series, rows, scale_years, most_failed, in_years(series, doubts or {}))
        quarters = as_series(table, pl.format("quarter {}", "quarter"), "quarter").sort("series", "year")
    if not series.is_yearly:
        series, flags = by_year(series)

    def years_where(condition: pl.Expr) -> np.ndarray:
        return np.isin(series.times["year"].to_numpy(), rows.filter(condition.over("year"))["year"].unique().to_numpy())

    by_year_too = Terms.of(model.zero_formula or model.formula).has_year
    if FAMILIES[model.family].two_part and by_year_too and (rows["catch"] == 0).any():
        flags["every row has a catch, so the encounter probability is 1"] = years_where(pl.col("catch").min() > 0)
    if resampled in ("trip", "vessel"):
        unit = pl.struct(column for column in {"vessel", resampled} if column in rows.columns)
        flags[f"one {resampled} only, so the interval is too narrow"] = years_where(unit.n_unique() == 1)
    flags[DISPUTED] = np.isin(series.times["year"].to_numpy(), disputed)
    table = index_table(series, rows, scale_years, most_failed, in_years(series, doubts or {}) | flags)
    announce_flags(table)
    return table, quarters


def in_years(series: Series, reasons: Mapping[str, Sequence[int]]) -> dict[str, np.ndarray]:
    return {reason: np.isin(series.times["year"].to_numpy(), years) for reason, years in reasons.items()}


def by_year(series: Series) -> tuple[Series, dict[str, np.ndarray]]:
    """For the whole area, with a flag on the years that lack a part."""
    seasons, step, has_regions = series.seasons(), finest(series.times.columns), REGION in series.times
    if not seasons.usual.all() and step != "year":
        periods = "s that its regions usually have" if has_regions else f"s {listing(seasons.periods[seasons.usual])}"
        notices.note(
            "index",
            f"A year is the mean of {'the ' * has_regions}{step}{periods}. The others have an estimate in under half "
            "of the years, and count only in a year that has none of these.",
        )
    yearly = series.through(seasons.yearly, series.times.select("year").unique().sort("year"))
    lacks = f"lacks a usual {step}: adjusted for season"
    if has_regions:
        lacks = f"lacks a region{f' in a usual {step}' * (step != 'year')}: adjusted by the pattern of the other years"
    return yearly, {lacks: seasons.lacking.any(axis=1) & (yearly.values > 0)}


def announce_flags(table: pl.DataFrame) -> None:
    """One warning for each kind of flag, with its years."""
    flagged = table.select("year", pl.col("flag").str.split("; ")).explode("flag").drop_nulls()
    for (reason,), group in flagged.group_by("flag", maintain_order=True):
        notices.warn("index", f"The index is flagged in {listing(group['year'])}: {reason}.")


def as_series(table: pl.DataFrame, name: str | pl.Expr, kind: str) -> pl.DataFrame:
    """Rows of series.csv."""
    name = pl.lit(name) if isinstance(name, str) else name
    return table.select(name.alias("series"), pl.exclude("quarter"), kind=pl.lit(kind))

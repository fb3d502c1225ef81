"""The index of each region and step, with the regions' relative scale and the covariance between all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpueflow.config.modelling import Modelling
from cpueflow.core.errors import UserError
from cpueflow.core.files import spreadsheet_text
from cpueflow.core.findings import Finding, Kind, about, tell
from cpueflow.core.folders import WHOLE
from cpueflow.core.frames import crossed, positions
from cpueflow.data.calendar import every_period, finest, shown_period
from cpueflow.data.geography.grid import REGION
from cpueflow.index.index_table import index_table, lacking_parts, withheld_years
from cpueflow.index.series import Series

KEYS = ["region", "year", "period"]


@dataclass(frozen=True)
class Regional:
    indices: pl.DataFrame
    covariance: pl.DataFrame
    """Of the logarithm of `relative`, with a row and a column for each row of `indices`."""
    shares: pl.DataFrame
    """Each region's `area`, and its `share` of the stock with 95% limits, over the steps that all regions have."""


def regional_tables(
    series: Series, index: pl.DataFrame, rows: pl.DataFrame, fleet: Modelling, doubts: Sequence[Finding]
) -> Regional:
    """`index` is the yearly table, which serves as it is for a fleet with no regions and no finer steps."""
    settings, is_plain = fleet.index, fleet.index.step == "year" and not fleet.index.by
    if not settings.by:
        times = series.times.select(pl.lit(WHOLE, pl.Enum([WHOLE])).alias(REGION), pl.all())
        series = replace(series, times=times, sizes=np.ones(times.height))
    in_steps = series if settings.step == finest(series.times.columns) else _in_years(series)
    names = series.times[REGION].dtype.categories.cast(series.times[REGION].dtype)  # type: ignore[attr-defined]
    every = in_steps.at(crossed(names.to_frame(REGION), every_period(rows, settings.step, settings.year_start)))
    tables, estimated = [], series.regions()
    for name in names:
        own = rows.filter(pl.col(settings.by) == name) if settings.by else rows
        with about("indices.csv" if name == WHOLE else f"indices.csv, region {name}"):
            if is_plain:
                table = index
            elif name in estimated:
                flags = [] if in_steps is series else lacking_parts(series.region(name))
                table = _table(name, every.region(name), own, fleet, [*doubts, *flags])
            else:
                table = _counts(every.region(name).times, own)
        tables.append(table.with_columns(region=pl.lit(name), period=shown_period(settings.step, settings.year_start)))
    widest = max(tables, key=lambda table: table.width)
    stock = np.where(np.isin(every.times["year"], withheld_years(doubts)), np.nan, every.values * every.sizes)
    indices = pl.concat([widest.clear(), *tables], how="diagonal_relaxed").with_columns(relative=stock).fill_nan(None)
    first, last = settings.scale_years or (-np.inf, np.inf)
    scale = indices.filter(pl.col("year").is_between(first, last)).group_by("region").agg(pl.mean("relative"))
    rest = pl.exclude(*KEYS, "quarter", "month", "relative")
    indices = indices.select(*KEYS, rest, pl.col("relative") / scale["relative"].sort().sum())
    return Regional(indices, _covariance(every, indices), _shares(in_steps))


def _table(name: str, series: Series, rows: pl.DataFrame, fleet: Modelling, doubts: list[Finding]) -> pl.DataFrame:
    """A region that cannot be scaled is no reason to withhold the others."""
    try:
        return index_table(series, rows, fleet.index.scale_years, fleet.intervals.most_failed, doubts, Kind.BORROWED)
    except UserError as error:
        tell(Kind.REGION_NOT_SCALED, name=name, cause=str(error))
        return _counts(series.times, rows)


def _counts(times: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The table of a region that has no index."""
    n, flags = np.bincount(positions(rows, times), minlength=times.height), np.full(times.height, "", dtype=object)
    for kind, where in {Kind.STEP_INESTIMABLE: n > 0, Kind.NO_ROWS: n == 0}.items():
        if where.any():
            flags[where] = tell(kind, years=times["year"].filter(where)).brief
    return times.with_columns(n=n, flag=pl.Series(flags.tolist()))


def _in_years(series: Series) -> Series:
    """The model has quarters where the index is to have years."""
    seasons = [(series.region(name).seasons(), where) for name, where in series.regions().items()]
    first = series.times.select(pl.struct(REGION, "year").is_first_distinct()).to_series().to_numpy()
    assert series.sizes is not None
    return series.through(
        lambda values: np.concatenate([own.yearly(values[where]) for own, where in seasons]),
        series.times.filter(first).select(REGION, "year"),
        series.sizes[first],
    )


def _covariance(series: Series, indices: pl.DataFrame) -> pl.DataFrame:
    full = series.covariance_of_logs()
    known = indices.select(pl.col("se_log_unscaled").is_not_null() & pl.col("relative").is_not_null()).to_numpy()
    steps = indices.select(pl.concat_str(KEYS, separator=" ", ignore_nulls=True)).to_series()
    matrix = pl.DataFrame(np.where(known & known.T, full, np.nan), list(map(spreadsheet_text, steps)), orient="row")
    return indices.select(KEYS).hstack(matrix.select(pl.all().round_sig_figs(6).fill_nan(None)))


def _shares(series: Series) -> pl.DataFrame:
    assert series.sizes is not None
    regions = {name: where for name, where in series.regions().items() if (series.values[where] > 0).any()}
    known = series.times.with_columns(_known=np.isfinite(series.values) & np.any(list(regions.values()), axis=0))
    steps = series.times.drop(REGION).columns
    shared = known.select(pl.col("_known") & (pl.sum("_known").over(steps) == len(regions))).to_series().to_numpy()
    summing = np.where(np.array(list(regions.values())) & shared, series.sizes, 0)

    def shares(values: np.ndarray) -> np.ndarray:
        totals = summing @ np.where(shared, values, 0)
        with np.errstate(invalid="ignore"):
            return totals / totals.sum()

    found = series.through(shares, pl.DataFrame({"region": list(regions)}))
    limits, areas = found.limits(), np.array([series.sizes[where][0] for where in regions.values()])
    table = found.times.with_columns(
        area=areas, share=found.values, lower=limits.lower, upper=np.minimum(limits.upper, 1)
    )
    return table.with_columns(steps=int(shared.sum()) // len(regions)).fill_nan(None)

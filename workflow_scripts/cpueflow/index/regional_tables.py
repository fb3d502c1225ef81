"""The index of each region and step, with the regions' relative scale and the covariance between all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpueflow.config.modelling import Modelling
from cpueflow.core.errors import UserError
from cpueflow.core.files import spreadsheet_text
from cpueflow.core.findings import Finding, Kind, about, collecting, give, tell
from cpueflow.core.folders import WHOLE
from cpueflow.data.calendar import every_period, finest, shown_period
from cpueflow.data.geography.grid import REGION
from cpueflow.index import intervals
from cpueflow.index.index_table import by_year, index_table, withheld_years
from cpueflow.index.series import Series

KEYS = ["region", "year", "period"]


@dataclass(frozen=True)
class Regional:
    indices: pl.DataFrame
    covariance: pl.DataFrame
    """Of the logarithm of `relative`, with a row and a column for each row of `indices`."""
    shares: pl.DataFrame
    """Each region's `area`, and its `share` of the stock with 95% limits, over the steps that all regions have."""


def regional_tables(series: Series, rows: pl.DataFrame, fleet: Modelling, doubts: Sequence[Finding]) -> Regional:
    settings, flags = fleet.index, dict[str, list[Finding]]()
    if not settings.by:
        times = series.times.select(pl.lit(WHOLE, pl.Enum([WHOLE])).alias(REGION), pl.all())
        series = replace(series, times=times, sizes=np.ones(times.height))
    if settings.step != finest(series.times.columns):
        series, flags = _in_years(series)
    assert series.sizes is not None
    steps = every_period(rows, settings.step, settings.year_start)
    within = shown_period(settings.step, settings.year_start)
    tables, regions, is_divided = [], series.regions(), bool(settings.by) or settings.step != "year"
    sizes = np.where(np.isin(series.times["year"], withheld_years(doubts)), np.nan, series.sizes)
    for name in series.times[REGION].dtype.categories:  # type: ignore[attr-defined]
        where = regions.get(name, np.zeros(series.times.height, dtype=bool))
        own, part = rows.filter(pl.col(settings.by) == name) if settings.by else rows, series.part(where)
        placed = part.times.with_columns(_place=np.flatnonzero(where), relative=(series.values * sizes)[where])
        # The findings of an index that is not divided are those of index.csv.
        with about("indices.csv" if name == WHOLE else f"indices.csv, region {name}") if is_divided else collecting():
            estimates = _table(name, part, own, fleet, [*doubts, *map(give, flags.get(name, []))])
            table = steps
            for other in (estimates, placed, own.group_by(steps.columns).len("_rows")):
                table = table.join(other, steps.columns, "left", maintain_order="left")
            tables.append(_with_gaps(table).with_columns(region=pl.lit(name), period=within))
    widest = max(tables, key=lambda table: table.width)
    indices = pl.concat([widest.clear(), *tables], how="diagonal_relaxed").fill_nan(None)
    first, last = settings.scale_years or (-np.inf, np.inf)
    scale = indices.filter(pl.col("year").is_between(first, last)).group_by("region").agg(pl.mean("relative"))
    indices = indices.with_columns(pl.col("relative") / scale["relative"].sort().sum())
    rest = pl.exclude(*KEYS, "quarter", "month", "relative", "_place")
    return Regional(indices.select(*KEYS, rest, "relative"), _covariance(series, indices), _shares(series))


def _table(name: str, series: Series, rows: pl.DataFrame, fleet: Modelling, doubts: list[Finding]) -> pl.DataFrame:
    """A region that cannot be scaled is no reason to withhold the others."""
    settings = fleet.index
    filled = Kind.BORROWED if settings.by or settings.step != "year" else Kind.INTERPOLATED
    try:
        if series.times.height:
            return index_table(series, rows, settings.scale_years, fleet.intervals.most_failed, doubts, filled)
    except UserError as error:
        tell(Kind.REGION_NOT_SCALED, name=name, cause=str(error))
    return series.times.clear().with_columns(n=pl.lit(None, pl.Int64), flag=pl.lit(None, pl.String))


def _with_gaps(table: pl.DataFrame) -> pl.DataFrame:
    gap, count = pl.col("n").is_null(), pl.col("_rows").fill_null(0).cast(pl.Int64)
    for kind, where in {Kind.STEP_INESTIMABLE: gap & (count > 0), Kind.NO_ROWS: gap & (count == 0)}.items():
        if years := table.filter(where)["year"].to_list():
            table = table.with_columns(
                flag=pl.when(where).then(pl.lit(tell(kind, years=years).brief)).otherwise("flag")
            )
    return table.with_columns(n=count).drop("_rows")


def _in_years(series: Series) -> tuple[Series, dict[str, list[Finding]]]:
    """The model has quarters where the index is to have years."""
    regions = series.regions()
    parts = {name: replace(series.part(where), log_covariance=None, replicates=None) for name, where in regions.items()}
    seasons = [(part.seasons(), regions[name]) for name, part in parts.items()]
    first = series.times.select(pl.struct(REGION, "year").is_first_distinct()).to_series().to_numpy()
    assert series.sizes is not None
    yearly = series.through(
        lambda values: np.concatenate([own.yearly(values[where]) for own, where in seasons]),
        series.times.filter(first).select(REGION, "year"),
        series.sizes[first],
    )
    with collecting():  # They are given with their regions' names.
        return yearly, {name: by_year(part)[1] for name, part in parts.items()}


def _covariance(series: Series, indices: pl.DataFrame) -> pl.DataFrame:
    if series.replicates is None:
        assert series.log_covariance is not None
        full = series.log_covariance
    else:  # as the standard errors are: those of a lognormal with the replicates' moments
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.ma.masked_invalid(series.replicates)
            full = np.log1p(np.ma.cov(ratios / ratios.mean(axis=0), rowvar=False).filled(np.nan))
    is_known = pl.col("se_log_unscaled").is_not_null() & pl.col("relative").is_not_null()
    place = indices.select(pl.when(is_known).then("_place").fill_null(-1)).to_series()
    matrix = np.pad(np.atleast_2d(full), (0, 1), constant_values=np.nan)[np.ix_(place.to_numpy(), place.to_numpy())]
    steps = indices.select(pl.concat_str(KEYS, separator=" ", ignore_nulls=True)).to_series()
    names = list(map(spreadsheet_text, steps))
    return indices.select(KEYS).hstack(
        pl.DataFrame(matrix, names, orient="row").select(pl.all().round_sig_figs(6).fill_nan(None))
    )


def _shares(series: Series) -> pl.DataFrame:
    assert series.sizes is not None
    regions = {name: where for name, where in series.regions().items() if (series.values[where] > 0).any()}
    known = series.times.with_columns(_known=np.isfinite(series.values) & np.any(list(regions.values()), axis=0))
    steps = series.times.drop(REGION).columns
    shared = known.select(pl.col("_known") & (pl.sum("_known").over(steps) == len(regions))).to_series().to_numpy()
    summing = np.array(list(regions.values())) * shared * series.sizes

    def shares(values: np.ndarray) -> np.ndarray:
        totals = summing @ np.where(shared, values, 0)
        with np.errstate(invalid="ignore"):
            return totals / totals.sum()

    found = series.through(shares, pl.DataFrame({"region": list(regions)}))
    if found.replicates is None:
        assert found.log_covariance is not None
        limits = intervals.delta_limits(found.values, intervals.standard_errors(found.log_covariance))
    else:
        limits = intervals.percentile_limits(found.values, found.replicates)
    areas = [series.sizes[where][0] for where in regions.values()]
    columns = {
        "area": np.array(areas),
        "share": found.values,
        "lower": limits.lower,
        "upper": np.minimum(limits.upper, 1),
    }
    return found.times.with_columns(**columns, steps=int(shared.sum()) // len(regions)).fill_nan(None)

"""The table of an index: scaled, with its intervals, the nominal index, and a flag on each doubtful year."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from cpueflow.config.modelling import Modelling, ModelSettings
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Finding, Kind, collecting, tell
from cpueflow.data.calendar import finest
from cpueflow.data.geography.grid import REGION
from cpueflow.data.prepare.checks import FEW_ROWS
from cpueflow.index import intervals
from cpueflow.index.series import Series
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.parsing import parse

LARGE_SE = 1.0


def index_table(
    series: Series,
    rows: pl.DataFrame,
    scale_years: tuple[int, int] | None = None,
    most_failed: float = 0.1,
    doubts: Sequence[Finding] = (),
    filled: Kind = Kind.INTERPOLATED,
) -> pl.DataFrame:
    """The columns of index.csv. `doubts` flag or withhold their years, and the table gives findings of its own.

    A year that is withheld keeps only its unscaled estimate, and has no part in the mean that scales the others.
    """
    if series.is_yearly:
        series = series.at(series.times.select(year=pl.int_range(pl.min("year"), pl.max("year") + 1)))
    by, values = series.times.columns, series.values
    years = series.times["year"].to_numpy()
    unsound = np.isin(years, withheld_years(doubts))
    if unsound[values > 0].all() and unsound.any():
        raise UserError(" ".join(["No year is left to give an index.", *(it.in_full for it in doubts if it.withholds)]))
    base = intervals.scaling_base(years, np.where(unsound, np.nan, values), scale_years)
    scaled, failed = series.scaled(base), np.zeros(len(values), dtype=bool)
    if scaled.replicates is not None:
        failed = (values > 0) & ((~np.isfinite(scaled.replicates)).mean(axis=0) > most_failed)
    limits, unscaled = scaled.limits().withheld(failed | unsound), series.limits().withheld(failed)
    observed = rows.group_by(by).agg(n=pl.len(), nominal_cpue=1000 * pl.col("catch").sum() / pl.col("effort").sum())
    table = series.times.join(observed, on=by, how="left", maintain_order="left")
    n, nominal = table["n"].fill_null(0).to_numpy(), table["nominal_cpue"].to_numpy()

    reasons = {
        filled: (n == 0) & np.isfinite(values),
        Kind.NO_ROWS: (n == 0) & ~np.isfinite(values),
        Kind.NO_CATCH: nominal == 0,
        Kind.NO_GROUND: (values == 0) & (nominal > 0),
        Kind.INESTIMABLE: (n > 0) & ~np.isfinite(values),
        Kind.FEW_ROWS: (n > 0) & (n < FEW_ROWS),
        Kind.NO_INTERVAL: failed,
        Kind.NO_STANDARD_ERROR: (values > 0) & ~np.isfinite(limits.se_log) & ~failed & ~unsound,
        Kind.VERY_UNCERTAIN: limits.se_log > LARGE_SE,
    }
    facts = {"least": FEW_ROWS, "limit": LARGE_SE}
    flags = [(tell(kind, years=years[where], **facts), where) for kind, where in reasons.items() if where.any()]
    flags += [(doubt, np.isin(years, doubt.years)) for doubt in doubts]
    sound_nominal = np.where(unsound, np.nan, nominal)
    columns: dict[str, np.ndarray | pl.Series] = {
        **_with_limits(np.where(unsound, np.nan, scaled.values), limits),
        "nominal": intervals.scaled(sound_nominal, intervals.scaling_base(years, sound_nominal, scale_years)),
        "n": n.astype(np.int64),
        "flag": pl.Series([flag_of(it for it, where in flags if where[row]) for row in range(len(n))], dtype=pl.String),
        **_unscaled(values, unscaled),
        "nominal_cpue": nominal,
    }
    numbers = pl.col(pl.Float64)
    return series.times.cast(pl.Int64).with_columns(**columns).with_columns(pl.when(numbers.is_finite()).then(numbers))


def forecast_table(
    series: Series, index: pl.DataFrame, years: Sequence[int], scale_years: tuple[int, int] | None
) -> pl.DataFrame:
    """The columns of `index` for those of the years that it lacks, on its scale. No forecast enters that scale."""
    own = series.times["year"].to_numpy()
    in_index = np.isin(own, index.drop_nulls("index")["year"])
    scaled = series.scaled(intervals.scaling_base(own, np.where(in_index, series.values, np.nan), scale_years))
    table = series.times.cast(pl.Int64).with_columns(
        **_with_limits(scaled.values, scaled.limits()),
        n=pl.lit(0, pl.Int64),
        flag=pl.lit(Kind.FORECAST.value.brief),
        **_unscaled(series.values, series.limits()),
    )
    lacking = sorted(set(years) - set(index.filter((pl.col("n") > 0) | pl.col("cpue").is_not_null())["year"]))
    table = table.fill_nan(None).filter(pl.col("year").is_in(lacking)).drop_nulls("index")
    tell(Kind.FORECAST, given=table["year"].to_list())
    return pl.concat([index.clear(), table], how="diagonal")


def _with_limits(values: np.ndarray, limits: intervals.Limits) -> dict[str, np.ndarray]:
    return {"index": values, "lower": limits.lower, "upper": limits.upper, "cv": limits.cv, "se_log": limits.se_log}


def _unscaled(values: np.ndarray, limits: intervals.Limits) -> dict[str, np.ndarray]:
    return {"se_log_unscaled": limits.se_log, "cpue": values, "cpue_lower": limits.lower, "cpue_upper": limits.upper}


def too_uncertain(series: Series, doubts: Sequence[Finding]) -> list[Finding]:
    """The years that are too vague to scale the others by, unless most are.

    They are judged against the better known half: a wild year would make up most of a mean that it was in.
    """
    series = series.yearly()
    years = series.times["year"].to_numpy()
    sound = (series.values > 0) & ~np.isin(years, withheld_years(doubts))
    if not sound.any():
        return []
    errors = np.nan_to_num(series.limits().se_log, nan=np.inf)
    base = sound & (errors <= np.median(errors[sound]))
    vague = sound & (series.scaled(base).limits().se_log > LARGE_SE)
    return [tell(Kind.TOO_UNCERTAIN, years=years[vague], limit=LARGE_SE)] if 0 < vague.sum() <= sound.sum() / 2 else []


def withheld_years(doubts: Iterable[Finding]) -> list[int]:
    return [year for doubt in doubts if doubt.withholds for year in doubt.years]


def flag_of(findings: Iterable[Finding]) -> str | None:
    """What the column `flag` says of them."""
    return "; ".join(dict.fromkeys(f"withheld: {it.brief}" if it.withholds else it.brief for it in findings)) or None


def fleet_tables(
    series: Series,
    rows: pl.DataFrame,
    model: ModelSettings,
    fleet: Modelling,
    resampled: str | None = None,
    doubts: Sequence[Finding] = (),
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The yearly table, and the quarterly series if the model has one. `resampled` is the bootstrap's unit."""
    scale_years, most_failed = fleet.index.scale_years, fleet.intervals.most_failed
    own: list[Finding] = []
    quarters = None
    if series.replicates is not None and (failed := int(np.isnan(series.replicates).all(axis=1).sum())):
        tell(Kind.REPLICATES_FAILED, failed=failed, total=len(series.replicates))
    if series.times.columns == ["year", "quarter"]:
        with collecting():  # A quarter's flags must not be reported as its year's.
            table = index_table(series, rows, scale_years, most_failed, doubts)
        quarters = as_series(table, pl.format("quarter {}", "quarter"), "quarter").sort("series", "year")
    if not series.is_yearly:
        series, own = series.yearly(), lacking_parts(series)

    def flag(kind: Kind, condition: pl.Expr, **facts: str) -> None:
        if years := rows.filter(condition.over("year"))["year"].unique().to_list():
            own.append(tell(kind, years=years, **facts))

    by_year_too = parse(model.zero_formula or model.formula).has_year
    if FAMILIES[model.family].two_part and by_year_too and (rows["catch"] == 0).any():
        flag(Kind.ALL_POSITIVE, pl.col("catch").min() > 0)
    if resampled in ("trip", "vessel"):
        unit = pl.struct(column for column in {"vessel", resampled} if column in rows.columns)
        flag(Kind.ONE_UNIT, unit.n_unique() == 1, unit=resampled)
    return index_table(series, rows, scale_years, most_failed, [*doubts, *own]), quarters


def lacking_parts(series: Series) -> list[Finding]:
    """The flag on the years that lack a usual season or region."""
    seasons, step, has_regions = series.seasons(), finest(series.times.columns), REGION in series.times
    if not seasons.usual.all() and step != "year":
        usual = f"{step}s {listing(seasons.periods[seasons.usual])}"
        tell(Kind.USUAL_STEPS, steps=f"the {step}s that its regions usually have" if has_regions else usual)
    years = seasons.years[seasons.lacking.any(axis=1) & (seasons.yearly(series.values) > 0)]
    kind = Kind.LACKS_REGION if has_regions else Kind.LACKS_SEASON
    when = "" if step == "year" else f" in a usual {step}"
    return [tell(kind, years=years, step=step, when=when)] if len(years) else []


def as_series(table: pl.DataFrame, name: str | pl.Expr, kind: str) -> pl.DataFrame:
    """Rows of series.csv."""
    name = pl.lit(name) if isinstance(name, str) else name
    return table.select(name.alias("series"), pl.exclude("quarter"), kind=pl.lit(kind))

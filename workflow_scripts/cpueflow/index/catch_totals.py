"""The tables of the total catch and of the reporting rate, without the years that the observers cannot support."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.config.modelling import PER_YEAR, Index
from cpueflow.config.observers import FATE
from cpueflow.core.findings import Finding, Kind, tell
from cpueflow.core.frames import positions
from cpueflow.data.calendar import finest, period
from cpueflow.data.observers import coverage
from cpueflow.data.observers.sampling_estimates import IS_LOGGED, IS_OBSERVED, fate_shares, ratio_estimates, sums
from cpueflow.index.unseen_catch import UnseenCatch, unseen_catch
from cpueflow.model.model import Model

_Z = 1.959964
_MOST_EXCESS, _MOST_EXCESS_IN_A_YEAR = 0.2, 0.4
"""The share of the effort that may lie beyond the observers' reach, over what chance would leave there."""
_MOST_RAISED = 0.5
_UNPREDICTED = "the model cannot predict most of the effort"
_MOST_UNCOVERED = 0.15
_NO_REGION = "not known"
_LIMITS = ("total", "lower", "upper", "cv")
_OF_THE_LEVEL = (Kind.OBSERVED_TRIPS_DIFFER, Kind.OBSERVED_TRIPS_DRIFT, Kind.LOGBOOKS_ABOVE_OBSERVERS)


@dataclass(frozen=True)
class CatchTotals:
    yearly: pl.DataFrame
    reporting: pl.DataFrame | None
    """None if the logbooks have no catch."""
    by_region: pl.DataFrame | None
    by_fate: pl.DataFrame | None


def catch_totals(
    model: Model,
    fishery: pl.DataFrame,
    region: str | None,
    index: Index,
    doubts: Sequence[Finding],
    rng: np.random.Generator,
) -> CatchTotals:
    """`region` is the column of the regions, if there is one. `doubts` are the findings on the two sources."""
    fishery = fishery.filter(IS_LOGGED.any().over("year"))
    columns = ["year", region] if region else ["year"]
    if region:
        fishery = fishery.with_columns(pl.col(region).fill_null(_NO_REGION))
    keys = fishery.select(columns).unique().sort(columns)
    unseen, yearly = unseen_catch(model, fishery, keys, PER_YEAR[index.step], rng), sums(fishery, ["year"])
    summing = np.equal.outer(yearly["year"].to_numpy(), keys["year"].to_numpy())
    values = np.array([unseen.values[own].sum() for own in summing])
    variances = np.array([unseen.covariance[np.ix_(own, own)].sum() for own in summing])
    raised = summing @ (unseen.raised * unseen.efforts) / np.maximum(summing @ unseen.efforts, 1e-300)
    yearly = _with_limits(yearly, values, variances).with_columns(raised=raised)
    flags = _flags(model, fishery, yearly, doubts, index.year_start)
    yearly = _withheld(yearly.with_columns(flag=flags, estimate="total"))
    if (yearly["raised"] > 0.005).any():
        tell(Kind.EFFORT_RAISED, share=yearly["raised"].mean(), most=yearly["raised"].max())

    ratios = yearly.join(ratio_estimates(fishery, region), "year", "left", maintain_order="left")
    ratio = pl.col("counted") + pl.col("unseen")
    ratios = ratios.select(ratio_estimate=ratio, ratio_cv=pl.col("variance").sqrt() / ratio)
    table = yearly.hstack(ratios).join(coverage.outside(fishery), "year", "left", maintain_order="left")
    shown = ("observed", "reported", "coverage", "outside", "ratio_estimate", "ratio_cv", "flag", "estimate")
    has_fates = any(name.startswith(FATE) for name in fishery.columns)
    return CatchTotals(
        table.select("year", *_LIMITS, *shown).fill_nan(None),
        _reporting(yearly) if yearly["reported"].count() else None,
        _by_region(fishery, keys, unseen, yearly) if region else None,
        _by_fate(fishery, yearly) if has_fates else None,
    )


def _with_limits(table: pl.DataFrame, unseen: np.ndarray, variances: np.ndarray) -> pl.DataFrame:
    """The unobserved catch is lognormal. No total is less than what was seen and reported."""
    counted, least = table["counted"].to_numpy(), table["least"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.exp(_Z * np.sqrt(np.log1p(np.where(unseen > 0, np.maximum(variances, 0) / unseen**2, 0))))
    total, lower, upper = (np.maximum(counted + unseen * each, least) for each in (1, 1 / spread, spread))
    cv = np.sqrt(np.maximum(variances, 0)) / np.where(total > 0, total, np.nan)
    is_above = counted + unseen * spread < 0.9 * least
    return table.with_columns(total=total, lower=lower, upper=upper, cv=cv, is_above=is_above).fill_nan(None)


def _flags(
    model: Model, fishery: pl.DataFrame, yearly: pl.DataFrame, doubts: Sequence[Finding], start: int
) -> pl.Series:
    """For each year, why its total is withheld or borrowed."""
    years, observed = yearly["year"].to_numpy(), fishery.filter(IS_OBSERVED)["year"].unique().to_numpy()
    distances, reasons = coverage.years_from(years, observed), dict[str, np.ndarray]()
    for doubt in doubts:
        if doubt.kind in _OF_THE_LEVEL and not doubt.is_accepted:
            reasons[doubt.brief] = np.ones(len(years), dtype=bool)
        elif doubt.kind.value.withholds_totals and not doubt.is_accepted:
            reasons[doubt.brief] = np.isin(years, doubt.years)
        elif doubt.withholds and doubt.kind.value.topic == Kind.NO_OBSERVERS_NEAR.value.topic:
            reasons[doubt.brief] = np.isin(years, doubt.years or years)
    if model.data.filter(IS_LOGGED).is_empty():
        # With no reports to go by, the catch rate of what observers never saw is a guess.
        reasons[f"no observer within {coverage.YEARS_APART} years"] = distances > coverage.YEARS_APART
        far = coverage.far_from_observers(fishery).filter(pl.col("excess") > _MOST_EXCESS_IN_A_YEAR)["year"]
        reasons["observers were far from much of the effort"] = np.isin(years, far)
        shares = {"ground": coverage.never_visited(fishery)}
        shares |= {"vessels": coverage.by_unobserved(fishery, "vessel")} if "vessel" in fishery else {}
        for name, share in shares.items():
            excess = share.filter(coverage.years_from(share["year"].to_numpy(), observed) <= coverage.YEARS_APART)
            is_apart = excess["excess"].to_numpy().mean() > _MOST_EXCESS
            reasons[f"observers kept to part of the fleet's {name}"] = np.full(len(years), is_apart)
    reasons["the logbooks cover only part of the year"] = np.isin(years, partial_years(fishery, start))
    reasons[_UNPREDICTED] = (yearly["raised"] > _MOST_RAISED).to_numpy()
    reasons["the logbooks report more than observers' catch rates allow"] = yearly["is_above"].to_numpy()
    reasons["the model gives no estimate"] = yearly["upper"].is_null().to_numpy()

    flags = pl.Series("flag", [None] * len(years), pl.String).scatter(np.flatnonzero(distances), "no observer")
    left = np.ones(len(years), dtype=bool)
    for reason, own in reasons.items():
        if (own := own & left).any():
            tell(Kind.TOTALS_WITHHELD, years=years[own], reason=reason)
            flags, left = flags.scatter(np.flatnonzero(own), f"withheld: {reason}"), left & ~own
    return flags


def partial_years(fishery: pl.DataFrame, start: int) -> list[int]:
    """The first year and the last, if the records miss a part of it in which every year between had much effort."""
    rows = fishery.filter(IS_LOGGED).select("year", "effort", at=period(finest(fishery.columns), start)).drop_nulls()
    year, at = pl.col("year"), pl.col("at")
    ends = rows.filter((year == year.min()) | (year == year.max())).group_by("year").agg(a=at.min(), b=at.max())
    between = rows.filter(year.is_between(year.min(), year.max(), closed="none"))
    if between.is_empty():
        return []
    (first, begun, _), (last, _, ended) = ends.sort("year").rows()

    def least_share(missed: pl.Expr) -> float:
        shares = between.group_by("year").agg(share=pl.col("effort").filter(missed).sum() / pl.sum("effort"))
        return shares["share"].to_numpy().min()

    return [it for it, missed in ((first, at < begun), (last, at > ended)) if least_share(missed) > _MOST_UNCOVERED]


def _withheld(table: pl.DataFrame) -> pl.DataFrame:
    is_withheld = pl.col("flag").str.starts_with("withheld").fill_null(False)
    return table.with_columns(pl.when(~is_withheld).then(pl.col(_LIMITS)))


def _reporting(yearly: pl.DataFrame) -> pl.DataFrame:
    rates = {name: pl.col("reported") / pl.col(of) for name, of in (("rate", "total"), ("lower", "upper"))}
    return yearly.select("year", **rates, upper=pl.col("reported") / pl.col("lower"), flag="flag").fill_nan(None)


def _by_region(fishery: pl.DataFrame, keys: pl.DataFrame, unseen: UnseenCatch, yearly: pl.DataFrame) -> pl.DataFrame:
    table = sums(fishery, keys.columns)
    own = positions(table, keys)
    table = _with_limits(table, unseen.values[own], np.diag(unseen.covariance)[own])
    table = table.join(yearly.select("year", "flag"), "year", maintain_order="left")
    flag = pl.when(unseen.raised[own] > _MOST_RAISED).then(pl.lit(f"withheld: {_UNPREDICTED}")).otherwise("flag")
    table = _withheld(_spread_unplaced(table.with_columns(flag=flag), keys.columns[1]))
    return table.select(pl.col(keys.columns[1]).cast(pl.String).alias("region"), "year", *_LIMITS, "flag")


def _spread_unplaced(table: pl.DataFrame, region: str) -> pl.DataFrame:
    """The catch of the rows with no region goes to the year's regions, in proportion to their own."""
    is_placed, total = pl.col(region).cast(pl.String) != _NO_REGION, pl.col("total")
    if (unplaced := table.select(total.filter(~is_placed).sum() / total.sum()).item()) > 0:
        tell(Kind.CATCH_WITHOUT_REGION, share=unplaced)
    placed = total.filter(is_placed).sum().over("year")
    factor = pl.when(placed > 0).then(total.sum().over("year") / placed).otherwise(1)
    return table.with_columns(pl.col("total", "lower", "upper") * factor).filter(is_placed)


def _by_fate(fishery: pl.DataFrame, yearly: pl.DataFrame) -> pl.DataFrame:
    shares = fate_shares(fishery, yearly["year"].to_list()).cast({"year": yearly.schema["year"]})
    table = shares.join(yearly, "year", maintain_order="left")
    of_share = (1 - pl.col("coverage")) * pl.col("share_variance") / pl.col("share") ** 2
    cv = ((1 + pl.col("cv") ** 2) * (1 + of_share) - 1).sqrt()
    total, spread = pl.col("total") * pl.col("share"), (_Z * (cv**2).log1p().sqrt()).exp()
    limits = {"total": total, "lower": total / spread, "upper": total * spread, "cv": cv}
    return table.select("fate", "year", **limits, share="share", flag="flag").fill_nan(None)

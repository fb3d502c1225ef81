"""The three-vessel rule for total catches and reporting rates: what is left blank, and what is rounded."""

import polars as pl

from cpueflow.confidentiality.identities import LEAST_VESSELS
from cpueflow.confidentiality.rule import Rule, summable
from cpueflow.core.frames import among
from cpueflow.data.observers.fishery import IS_SOUND, ROW
from cpueflow.data.observers.matching import PAIR
from cpueflow.data.observers.sampling_estimates import IS_LOGGED, IS_OBSERVED, observed_rows, sums

_OF_OBSERVERS = ("observed", "reported", "coverage", "ratio_estimate", "ratio_cv")
_ESTIMATES = ("total", "lower", "upper", "estimate")
_LABELS = ("year", "region", "fate", "flag")


def telling_years(
    fishery: pl.DataFrame, fitted: pl.DataFrame, accounts: pl.DataFrame, yearly: pl.DataFrame
) -> pl.DataFrame:
    """Those in which the fishery's sums, less the lines that filters.csv shows, would be a line that it hides.

    Rounding to a year's `step` covers that line's catch. The rest says which of its estimates would give it away.
    """
    # The logbooks have lines there only if they are fitted, and those of observed trips have a line to themselves.
    is_accounted = IS_OBSERVED
    if fitted.filter(IS_LOGGED).height:
        is_accounted |= pl.col(PAIR).is_null() | ~pl.col(IS_SOUND)
    removed = fishery.filter(is_accounted, ~among(fishery, fitted.select(ROW)))
    lines = accounts.filter(pl.col("vessels") < LEAST_VESSELS).group_by("year").agg(of_lines=pl.sum("catch"))
    years = removed.group_by("year").agg(pl.sum("catch")).join(lines, "year")
    years = years.join(sums(fishery, ["year"]).select("year", "least"), "year").join(yearly, "year", "left")
    hidden = pl.min_horizontal("catch", "of_lines")
    return years.select(
        "year",
        step=pl.when(hidden > 0).then(10.0 ** (2 * hidden).log10().ceil()),
        by_total=pl.col("estimate") - pl.col("least") < hidden,
        by_lower=pl.col("lower") - pl.col("least") < hidden,
        by_rate=hidden > 0.005 * pl.col("estimate"),  # The rate times the total is the logbooks' sum.
    )


def with_gaps(table: pl.DataFrame, fishery: pl.DataFrame, region: str | None, telling: pl.DataFrame) -> pl.DataFrame:
    """The total of one or two vessels is their catch, near enough, so an estimate is left blank as a sum is."""
    year, logbook, observed = pl.col("year"), fishery.filter(IS_LOGGED), observed_rows(fishery)
    rule, of_observers = Rule.of(fishery, True), Rule.of(observed, True)
    is_hidden, has_few_observed = (
        year.is_in(rule.thin(logbook, "year")),
        year.is_in(of_observers.thin(observed, "year")),
    )
    if not rule.applies:  # The logbooks name no vessel, so the few that were observed may be the whole fleet.
        is_hidden = has_few_observed & year.is_in(
            sums(fishery, ["year"]).filter(pl.col("coverage") > 0.5)["year"].to_list()
        )
    elif region and "region" in table:
        regions = logbook.select("year", "vessel", region=pl.col(region).cast(pl.String))
        shown = summable(regions, ["year", "region"], [["year"]]) if not rule.hides([region]) else regions.clear()
        table = table.join(shown, ["year", "region"], "semi", maintain_order="left")
    if "fate" in table and not observed.filter(pl.col("catch") > 0).select(of_observers.enough).item():
        is_hidden = pl.lit(True)
    table = table.with_columns(pl.when(~is_hidden).then(pl.exclude(_LABELS)))
    # Beside the sums of both sources in other tables, the logbooks' sum would give the observers' away.
    is_thin = has_few_observed | year.is_in(telling["year"].to_list())
    table = table.with_columns(pl.when(~is_thin).then(name) for name in _OF_OBSERVERS if name in table)
    if "rate" in table:
        rates = pl.col("rate", "lower", "upper")
        table = table.with_columns(pl.when(is_thin).then(rates.round(2)).otherwise(rates))
        return table.with_columns(pl.when(~year.is_in(telling.filter("by_rate")["year"].to_list())).then(rates))
    return _rounded(table, telling)


def _rounded(table: pl.DataFrame, telling: pl.DataFrame) -> pl.DataFrame:
    """Where the logbooks are complete, an estimate or its lower limit is their very sum.

    A total that the rounding could move by over 5% is left blank. The interval and the CV take in the rounding.
    """
    names = [name for name in _ESTIMATES if name in table]
    estimates, step = pl.col(names), pl.col("step")
    marked = table.join(telling, "year", "left", maintain_order="left")
    is_telling = pl.col("year").is_in(telling["year"].to_list())
    marked = marked.with_columns(pl.when(is_telling).then(estimates.round_sig_figs(3)).otherwise(estimates))
    size = pl.col("estimate" if "estimate" in table else "total")
    is_exposed = step > size / 1000
    is_close = (is_exposed & pl.col("by_total")).fill_null(False)
    # A region's logbooks may be complete where the fleet's are not.
    is_low = is_close | (is_exposed & (pl.col("by_lower") | ("region" in table))).fill_null(False)
    coarse = {name: (pl.col(name) / step).round() * step for name in names}
    coarse |= {"lower": (coarse["lower"] - step / 2).clip(0), "upper": coarse["upper"] + step / 2}
    coarse["cv"] = (pl.col("cv") ** 2 + (step / coarse["total"]) ** 2 / 12).sqrt()
    is_blank = is_close & (size < 10 * step)
    return marked.with_columns(
        pl.when(is_blank).then(None).when(is_low if name == "lower" else is_close).then(it).otherwise(name).alias(name)
        for name, it in coarse.items()
    ).select(table.columns)

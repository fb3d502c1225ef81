"""Signs in the rows of what will spoil a fit."""

import polars as pl

from cpueflow.config.observers import SOURCE
from cpueflow.core.errors import listing, spans
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coast import inland

FEW_ROWS = 10
"""A year with fewer is warned of, and flagged in the index."""


def year_summary(rows: pl.DataFrame, rejected: pl.DataFrame, kept: pl.DataFrame, account: pl.DataFrame) -> pl.DataFrame:
    """For each year, the rows read and set aside, and the effort and catch of those that reach the models.

    The `account` of the kept rows counts them as they were read, before any were summed to trips.
    """
    counts = [frame.group_by("year").len(name) for name, frame in (("usable", rows), ("set aside", rejected))]
    summary = kept.group_by("year").agg(
        *([pl.col("vessel").drop_nulls().n_unique().alias("vessels")] if "vessel" in kept else []),
        pl.col("effort", "catch").sum(),
        (100 * (pl.col("catch") == 0).mean()).alias("% zeros"),
        (1000 * pl.col("catch").sum() / pl.col("effort").sum()).alias("per 1,000"),
    )
    table = counts[0].join(counts[1], on="year", how="full", coalesce=True)
    table = table.join(account.select("year", kept="rows"), on="year", how="left").join(summary, on="year", how="left")
    return table.with_columns(pl.col("usable", "set aside", "kept").fill_null(0)).sort("year", nulls_last=True)


def check_sets(sets: pl.DataFrame) -> None:
    """Warn of doubtful years and positions among the sets that passed the filters."""
    years = sets.group_by("year").agg(pl.len(), pl.col("catch").sum()).sort("year")
    present = years["year"].to_list()
    if len(present) == 1:
        tell(Kind.ONE_YEAR, years=present)
    if empty := sorted(set(range(present[0], present[-1])) - set(present)):
        tell(Kind.EMPTY_YEARS, years=empty)
    if barren := years.filter(pl.col("catch") == 0)["year"].to_list():
        tell(Kind.BARREN_YEARS, years=barren)
    if thin := years.filter(pl.col("len") < FEW_ROWS)["year"].to_list():
        tell(Kind.THIN_YEARS, least=FEW_ROWS, years=thin)
    if "lon" in sets and "lat" in sets:
        places = sets.group_by(pl.col("lon", "lat").round(2)).len().drop_nulls()
        if ashore := places.filter(inland(places))["len"].sum():
            tell(Kind.POSITIONS_ON_LAND, count=ashore, total=places["len"].sum())


def unlinked_years(rows: pl.DataFrame, factor: str, time: str = "year") -> list[set[int]]:
    """The groups of years that share no level of a factor, directly or through other years."""
    groups: list[set[int]] = []
    for years in rows.group_by(factor).agg(pl.col(time).unique().sort())[time].unique().to_list():
        linked = [group for group in groups if group.intersection(years)]
        groups = [group for group in groups if group not in linked] + [set(years).union(*linked)]
    return groups


def check_confounding(rows: pl.DataFrame) -> None:
    """Warn of factors that are confounded with year. A random effect hides that, by taking new levels as average."""
    texts = (it.name for it in rows if it.dtype == pl.String or it.name == "quarter")
    for name in (name for name in texts if name not in ("trip", "set", SOURCE)):
        if len(groups := unlinked_years(rows, name)) == 1:
            continue
        years, linked = set[int]().union(*groups), max(groups, key=len)
        if name != "vessel":
            shown = listing((f"({spans(group)})" for group in sorted(map(sorted, groups))), 4)
            tell(Kind.FACTOR_CONFOUNDED, name=name, shown=shown)
        elif len(linked) > len(years) / 2:
            tell(Kind.OWN_VESSELS, years=years - linked)
        else:
            tell(Kind.VESSELS_UNLINKED, groups=len(groups))

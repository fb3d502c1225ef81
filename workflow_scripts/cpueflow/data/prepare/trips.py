"""Trips: names that tell them apart, and their sets summed."""

import polars as pl

from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import wrap
from cpueflow.data.prepare.accounts import SETS

_SUMMED = ("catch", "effort", "swordfish", "tunas", "lightsticks")
_CLASSES = ("quarter", "month")


def name_trips_apart(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows in which one name is one trip, though vessels or years may each have numbered theirs from 1."""
    trip = pl.col("trip")

    def any_trip(condition: pl.Expr) -> bool:
        return rows.select((condition.over(trip) & trip.is_not_null()).any()).item()

    if "vessel" in rows and any_trip(pl.col("vessel").drop_nulls().n_unique() > 1):
        tell(Kind.TRIP_NAMES_SHARED)
        rows = rows.with_columns(trip=pl.format("{}/{}", pl.col("vessel").fill_null(""), trip))
    # A trip may run over one New Year, but no further.
    if any_trip(pl.col("year").max() - pl.col("year").min() > 1):
        tell(Kind.TRIP_NAMES_RECUR)
        rows = rows.with_columns(trip=pl.format("{}/{}", "year", trip))
    return rows


def sum_to_trips(rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each trip and year: catches and effort summed, other numbers averaged by effort, and each factor
    at the level with the most effort (the earliest, in a tie). A sum with a missing part is missing.
    """
    keys, effort = ["year", "trip"], pl.col("effort")

    def over_trip(column: str) -> pl.Expr:
        values = pl.col(column)
        if column in _SUMMED or column.startswith("species_"):
            return pl.when(~values.has_nulls()).then(values.sum())
        if column == "date":
            return values.min()
        if column in classes:
            of_level = pl.when(values.is_not_null()).then(f"_effort_{column}").otherwise(0)
            return values.get(of_level.round_sig_figs(11).arg_max())
        # Measured from the first set, a constant stays exactly itself and a longitude can cross the date line.
        first = values.drop_nulls().first()
        change = values - first
        change = (change + 180) % 360 - 180 if column == "lon" else change
        return (first + (change * effort).sum() / effort.filter(values.is_not_null()).sum()).round_sig_figs(11)

    others = [column for column in rows.columns if column not in keys]
    classes = [column for column in others if column in _CLASSES or not rows.schema[column].is_numeric()]
    by_level = (effort.sum().over(*keys, column).alias(f"_effort_{column}") for column in classes)
    trips = (
        rows.with_columns(by_level)
        .group_by(keys, maintain_order=True)
        .agg(*map(over_trip, others), pl.len().alias(SETS))
        .select(*rows.columns, SETS)
    )
    if "lon" in trips:
        trips = trips.with_columns(lon=wrap(trips["lon"].to_numpy()))
    if len(trips) < len(rows):
        tell(Kind.SETS_SUMMED, sets=len(rows), trips=len(trips))
    if split := len(trips) - trips["trip"].n_unique():
        tell(Kind.TRIPS_SPAN_YEARS, split=split)
    return trips

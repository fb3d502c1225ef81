"""The share of a trip's or a vessel's sets that report the species, and the threshold that it must reach."""

import polars as pl

from cpueflow.config.preparing import ReportingRate
from cpueflow.core.errors import UserError


def unit_of(rows: pl.DataFrame, wanted: str) -> str | None:
    """The column that a rate belongs to, if the rows have it."""
    return next((name for name in ("trip", "vessel") if name in rows and wanted in ("auto", name)), None)


def rate_of_each_row(rows: pl.DataFrame, unit: str) -> pl.Series:
    """Its unit's reporting rate in its year; null where the unit is not recorded."""
    keys = _keys(rows, unit)
    joined = rows.lazy().join(_rates(rows, unit).lazy(), on=keys, how="left", nulls_equal=True, maintain_order="left")
    return joined.select("_rate").collect(engine="streaming").to_series()


def unit_rates(rows: pl.DataFrame, unit: str, source: str) -> pl.DataFrame:
    """One row for each unit and year: source, year, vessel, unit, sets, rate."""
    vessel = pl.col("vessel") if "vessel" in rows else pl.lit(None)
    return _rates(rows, unit).select(
        source=pl.lit(source),
        year=pl.col("year").cast(pl.Int32),
        vessel=vessel.cast(pl.String),
        unit=pl.col(unit).cast(pl.String),
        sets="sets",
        rate="_rate",
    )


def observer_rates(observer: pl.DataFrame, settings: ReportingRate) -> pl.DataFrame:
    unit = unit_of(observer, settings.unit)
    if unit is None or observer[unit].is_null().all():
        raise UserError(
            "observer: the observers' rows have no trip or vessel to give a rate for. "
            "Map `trip` under its `columns`, or state a `threshold`."
        )
    return unit_rates(observer, unit, "observer")


def _rates(rows: pl.DataFrame, unit: str) -> pl.DataFrame:
    keys = _keys(rows, unit)
    rates = rows.lazy().group_by(keys).agg(sets=pl.len(), _rate=(pl.col("catch") > 0).mean())
    return rates.drop_nulls(unit).sort(keys).collect(engine="streaming")


def _keys(rows: pl.DataFrame, unit: str) -> list[str]:
    # Vessels often number their own trips from 1.
    return ["year", "vessel", "trip"] if unit == "trip" and "vessel" in rows else ["year", unit]

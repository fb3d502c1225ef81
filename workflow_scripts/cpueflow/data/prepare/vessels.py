"""What the rows show of their vessels: when each fished, and whether it reported all that it caught."""

from collections.abc import Collection

import polars as pl

from cpueflow.config.preparing import ERA, UNDER_REPORTING, Reporting
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.accounts import Ledger
from cpueflow.data.prepare.lapses import Doubts, find_lapses
from cpueflow.data.prepare.silence import silent_rows


def allow_for_vessels(ledger: Ledger, settings: Reporting, needs: Collection[str]) -> Doubts | None:
    if settings.silent_trips and (unit := next((name for name in ("trip", "vessel") if name in ledger.rows), None)):
        _remove_silent(ledger, unit)
    rows, lapses = ledger.rows, None
    if "vessel" not in rows:
        return None
    if ERA in needs and ERA not in rows:
        # As a covariate it leaves the trend to be estimated within vessels, as fixed effects would (Mundlak 1978).
        rows = rows.with_columns((pl.mean("year").over("vessel") - pl.mean("year")).round(9).alias(ERA))
    if settings.lapses and UNDER_REPORTING not in rows:
        lapses = find_lapses(rows)
        chances = 0.0 if lapses is None or lapses.chances is None else lapses.chances.round(6)
        rows = rows.with_columns(pl.lit(chances).alias(UNDER_REPORTING))
    ledger.rows = rows
    if lapses is None:
        return None
    kind = Kind.LAPSES_POSSIBLE if lapses.chances is None else Kind.LAPSES_CORRECTED
    tell(kind, vessels=lapses.vessels, reported=lapses.reported)
    return lapses.doubts


def _remove_silent(ledger: Ledger, unit: str) -> None:
    rows, name = ledger.rows, "trips" if unit == "trip" else "vessel-years"
    silent = pl.Series(silent_rows(rows, ["year", unit]))
    count, total = (each.n_unique(["year", unit]) for each in (rows.filter(silent), rows))
    if ledger.keep(f"silent {name}", ~silent, "Set reporting.silent_trips: false."):
        tell(Kind.SILENT_TRIPS, count=count, total=total, name=name)

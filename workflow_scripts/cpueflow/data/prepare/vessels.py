"""What the rows show of their vessels: when each fished, and whether it reported all that it caught."""

from collections.abc import Collection

import polars as pl

from cpueflow.config.preparing import ERA, UNDER_REPORTING, Reporting
from cpueflow.core import notices
from cpueflow.data.prepare.accounts import Ledger
from cpueflow.data.prepare.lapses import Doubts, Lapses, find_lapses
from cpueflow.data.prepare.silence import silent_rows


def allow_for_vessels(ledger: Ledger, settings: Reporting, needs: Collection[str]) -> Doubts | None:
    if settings.silent_trips and (unit := next((name for name in ("trip", "vessel") if name in ledger.rows), None)):
        _remove_silent(ledger, unit)
    rows, lapses = ledger.rows, None
    if "vessel" not in rows:
        return None
    if ERA in needs and ERA not in rows:
        # As a covariate it leaves the trend to be estimated within vessels, as fixed effects would (Mundlak 1978).
        rows = rows.with_columns(pl.mean("year").over("vessel").round(9).alias(ERA))
    if settings.lapses and UNDER_REPORTING not in rows:
        lapses = find_lapses(rows)
        chances = 0.0 if lapses is None or lapses.chances is None else lapses.chances.round(6)
        rows = rows.with_columns(pl.lit(chances).alias(UNDER_REPORTING))
    ledger.rows = rows
    if lapses is None:
        return None
    _tell_of(lapses)
    return lapses.doubts


def _tell_of(lapses: Lapses) -> None:
    is_weak = lapses.chances is None
    done = (
        "The evidence is too weak to correct the index" if is_weak else f"The covariate {UNDER_REPORTING} stands for it"
    )
    notices.warn(
        "reporting",
        f"The reports of about {lapses.vessels:,} vessels {'may ' * is_weak}change by a step from one year on, against "
        f"those of others in the same place and time. The lower level is near {lapses.reported:.0%} of the higher. "
        f"{done}, and the intervals are wider for the doubt. Ask what changed, and compare a run with "
        "reporting.lapses: false.",
    )


def _remove_silent(ledger: Ledger, unit: str) -> None:
    rows, name = ledger.rows, "trips" if unit == "trip" else "vessel-years"
    silent = pl.Series(silent_rows(rows, ["year", unit]))
    count, total = (each.n_unique(["year", unit]) for each in (rows.filter(silent), rows))
    if ledger.keep(f"silent {name}", ~silent, "Set reporting.silent_trips: false."):
        notices.warn(
            "reporting",
            f"{count:,} of {total:,} {name} are left out as silent: they report none of the species, and are more than "
            "the catches of the others can explain. If their zeros are true, the index is too high in their years. "
            "Compare a run with reporting.silent_trips: false.",
        )

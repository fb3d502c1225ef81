"""What the rows show of their vessels: when each fished, and whether it reported all that it caught."""

from collections.abc import Collection

import numpy as np
import polars as pl

from cpueflow.config.preparing import EMPTY_TRIP, ERA, LAPSED, UNDER_REPORTING, Reporting
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.accounts import Ledger
from cpueflow.data.prepare.aggregation import spread_of_effort
from cpueflow.data.prepare.lapses import LEAST_VESSELS, Doubts, find_lapses
from cpueflow.data.prepare.silence import fished_otherwise, silent_rows

_SAME_SPECIES = 0.9


def allow_for_vessels(
    ledger: Ledger, settings: Reporting, needs: Collection[str], optional: Collection[str], own: Collection[str]
) -> tuple[Doubts | None, list[str]]:
    """The model can do without its terms in `optional`, and the columns `own` hold the species that is standardised."""
    others = _other_species(ledger.rows, own) if "auto" in (settings.silent_trips, settings.lapses) else []
    doubts = None
    unsettled = ["silent_trips"] if _allow_for_silence(ledger, settings, others, "trip" in optional) else []
    if "vessel" not in ledger.rows:
        return doubts, unsettled
    if ERA in needs and ERA not in ledger.rows:
        # As a covariate it leaves the trend to be estimated within vessels, as fixed effects would (Mundlak 1978).
        ledger.rows = ledger.rows.with_columns((pl.mean("year").over("vessel") - pl.mean("year")).round(9).alias(ERA))
    if settings.lapses and UNDER_REPORTING not in ledger.rows:
        ledger.rows = ledger.rows.with_columns(pl.lit(0.0).alias(UNDER_REPORTING))
        if settings.lapses is True or _can_be_compared(ledger.rows, "vessel"):
            doubts = _allow_for_lapses(ledger, None if settings.lapses is True else others)
    return doubts, [*unsettled, "lapses"] if LAPSED in ledger.rows else unsettled


def corrected(rows: pl.DataFrame, unsettled: Collection[str]) -> pl.DataFrame:
    """The rows with the `unsettled` steps and empty trips treated as under-reporting."""
    if "lapses" in unsettled:
        rows = rows.with_columns(pl.col(LAPSED).alias(UNDER_REPORTING))
    return rows.filter(~pl.col(EMPTY_TRIP)).drop(EMPTY_TRIP) if "silent_trips" in unsettled else rows


def _can_be_compared(rows: pl.DataFrame, unit: str) -> bool:
    """Whether one vessel's or trip's reports can be judged against the others'.

    They cannot in totals by flag, nor in a survey whose few vessels each fish a ground of their own.
    """
    if not {"date", "trip"} & set(rows.columns) and spread_of_effort(rows):
        return False
    return np.median(rows.group_by("year").agg(pl.n_unique(unit))[unit]) >= LEAST_VESSELS


def _other_species(rows: pl.DataFrame, own: Collection[str]) -> list[str]:
    """Those that are caught often enough to show a change of tactic: in most vessels' years."""
    by_vessel = rows.group_by("year", "^vessel$")

    def is_witness(name: str) -> bool:
        # The same species under another name, as its numbers are beside its weight, would move with any lapse.
        likeness = rows.select(pl.corr(pl.col(name) / pl.col("effort"), pl.col("catch") / pl.col("effort"))).item()
        is_usual = by_vessel.agg(pl.sum(name) > 0)[name].to_numpy().mean() > 0.5
        return is_usual and not (likeness or 0) > _SAME_SPECIES

    names = rows.select("^(species_.*|swordfish|tunas)$").columns
    return sorted(name for name in names if name not in own and is_witness(name))


def _allow_for_silence(ledger: Ledger, settings: Reporting, others: list[str], has_trip_effects: bool) -> bool:
    """Whether there are empty trips that may be silent and may be true."""
    rows, wish = ledger.rows, settings.silent_trips
    unit = next((name for name in ("trip", "vessel") if name in rows), None)
    # True empty trips are marked too, so that they are not taken for lapses and do not distort the trips' effects.
    if not unit or not (wish or has_trip_effects or settings.lapses == "auto"):
        return False
    if wish is not True and not _can_be_compared(rows, unit):
        return False
    keys, name = ["year", unit], "trips" if unit == "trip" else "vessel-years"
    if not (silent := silent_rows(rows, keys)).any():
        return False
    facts = {"count": rows.filter(silent).n_unique(keys), "total": rows.n_unique(keys), "name": name}
    if wish is True:
        ledger.keep(f"silent {name}", pl.Series(~silent), "Set reporting.silent_trips: false.")
        tell(Kind.SILENT_TRIPS, **facts)
        return False
    ledger.rows = rows.with_columns(pl.Series(EMPTY_TRIP, silent))
    if wish is False:
        return False
    are_tactics = any(fished_otherwise(rows, keys, silent, species) for species in others)
    tell(Kind.EMPTY_BY_TACTIC if are_tactics else Kind.EMPTY_TRIPS_KEPT, **facts)
    return not are_tactics


def _allow_for_lapses(ledger: Ledger, others: list[str] | None) -> Doubts | None:
    """With `others` None, the analyst has said that any steps are lapses."""
    rows = ledger.rows
    ignored = rows[EMPTY_TRIP].to_numpy() if EMPTY_TRIP in rows else None
    if (lapses := find_lapses(rows, others or (), ignored)) is None:
        return None
    facts = {"vessels": lapses.vessels, "reported": lapses.reported}
    if lapses.chances is None:
        tell(Kind.STEPS_OF_TACTIC if lapses.are_tactics else Kind.LAPSES_POSSIBLE, **facts)
        return lapses.doubts
    is_open = others == []
    ledger.rows = rows.with_columns(pl.Series(LAPSED if is_open else UNDER_REPORTING, lapses.chances.round(6)))
    tell(Kind.STEPS_KEPT if is_open else Kind.LAPSES_CORRECTED, **facts)
    return lapses.doubts

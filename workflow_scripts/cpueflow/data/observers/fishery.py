"""Puts a fleet's logbooks and its observers' records into one table, in which a trip that both name is one trip."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.observers import FATE, LOGBOOK, OBSERVER, SOURCE
from cpueflow.config.preparing import Filters
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError, figure, listing, spans
from cpueflow.core.findings import Consequence, Kind, about, collecting, give, tell
from cpueflow.data.observers import coverage
from cpueflow.data.observers.matching import PAIR, Matched, match
from cpueflow.data.prepare.accounts import tally
from cpueflow.data.prepare.environment import with_environment
from cpueflow.data.prepare.filters import apply_filters, canonical_order
from cpueflow.data.prepare.pooling import pool
from cpueflow.data.prepare.trips import name_trips_apart
from cpueflow.data.read.ingest import REPEATED, Records
from cpueflow.data.read.roles import TOTALS
from cpueflow.data.read.vessel_names import as_spelled
from cpueflow.data.screen.depleted_years import lost_in_reading
from cpueflow.data.screen.screening import Screened, screen
from cpueflow.data.screen.slips import Cause

ROW = "_row"
UNSEEN = "_unseen"
"""The share of a row's effort whose catch no observer has counted. It is 0 in the observers' own rows."""
IS_SOUND = "_is_sound"
"""False for a logbook's row that was set aside. Its effort was fished all the same."""
IS_COUNTED = "_is_counted"
"""Whether an observer's row adds to the fleet's catch. It does not if its trip may be any of the logbooks'."""

_OBSERVERS = "The observers' records"
_ORIGIN = ["file", "line"]
_LEAST_FILLED = 0.8
_OTHER_UNIT_OF_TRIPS, _OTHER_UNIT_OF_ROWS = 30, 200
_NEVER_FISHED = [Cause.REPEAT.value, Cause.TOTAL.value, Cause.DATE.value, Cause.SWAP.value, Cause.CHOSEN.value]


@dataclass(frozen=True)
class BothSources:
    read: Records
    """Of the sources that are fitted."""
    screened: Screened
    """The same, ready for the filters."""
    fishery: pl.DataFrame
    """Every row that the fleet's total catch is made of. It is empty if nothing needs it."""


def screen_observers(records: Records, fleet: Fleet, filters: Filters, files: Mapping[str, Path]) -> Screened:
    """`records` are in the fleet's years already. For a threshold, the fleet's filters do not apply."""
    is_fitted, rows = fleet.observer_use != "threshold", records.rows
    environment = fleet.environment if is_fitted and {"lon", "lat"} <= set(rows.columns) else {}
    own = fleet.but(suspect=fleet.observer.suspect if fleet.observer else [], environment=environment)
    rows = with_environment(rows, environment, files, fleet.index.year_start)
    with about(_OBSERVERS), _beside_the_index(fleet.observer_use != "alone"):
        return screen(rows, own, _those_of(filters, rows) if is_fitted else Filters(), lost_in_reading(records, own))


def both_sources(
    logbooks: Records, observers: Records, fleet: Fleet, filters: Filters, files: Mapping[str, Path]
) -> BothSources:
    start, is_joint, has_catch = fleet.index.year_start, fleet.observer_use == "joint", "catch" in logbooks.rows
    logbooks, observers = (pool([each], [], start, has_fleets=False).read for each in (logbooks, observers))
    if "vessel" in logbooks.rows and "vessel" in observers.rows and not fleet.reading.exact_vessels:
        observers = replace(observers, rows=_with_vessels_of(logbooks.rows, observers.rows))
    rows = with_environment(logbooks.rows, fleet.environment, files, start)
    rows = rows if has_catch else rows.with_columns(catch=0.0)
    with _beside_the_index(not is_joint):
        logged = screen(rows, fleet, filters, lost_in_reading(logbooks, fleet))
    seen = screen_observers(observers, fleet, filters, files)
    lost = _set_aside(rows, logged.suspects, logbooks.rejected.clear() if fleet.layout else logbooks.rejected)
    logbook = pl.concat([logged.rows.with_columns(pl.lit(True).alias(IS_SOUND)), lost], how="diagonal_relaxed")
    matched = match(logbook, seen.rows.sort(pl.exclude(_ORIGIN)))
    every = _pooled(matched, logged.rows.columns)
    if not has_catch:
        every = every.with_columns(pl.when(pl.col(SOURCE) == OBSERVER).then("catch"))
    fishery = _of_the_fleet(every, filters, start) if is_joint or fleet.totals else every.clear()
    if fishery.height:
        _require_overlap(fishery)
        _require_one_unit(fishery)
        _explain_matches(fishery, matched.is_possible)

    sources = {OBSERVER: (observers, seen)} | ({LOGBOOK: (logbooks, logged)} if is_joint else {})
    fitted = every.filter(IS_SOUND, pl.col(SOURCE).is_in(list(sources)))
    fitted = fitted.drop(UNSEEN, IS_SOUND, IS_COUNTED, f"^{FATE}.*$")
    read = pl.concat([records.rows.drop(f"^{FATE}.*$") for records, _ in sources.values()], how="diagonal_relaxed")
    removed = [
        line.with_columns(filter=pl.lit(f"{name}s: ") + pl.col("filter"))
        for name, (_, own) in sources.items()
        for line in own.removed
    ]
    removed.append(tally(matched.ambiguous, "observers: set aside: an ambiguous trip"))
    return BothSources(
        Records(read, pl.concat(records.rejected for records, _ in sources.values())),
        Screened(fitted, removed, pl.concat([logged.suspects, seen.suspects])),
        fishery.drop(_ORIGIN),
    )


@contextmanager
def _beside_the_index(is_beside: bool) -> Iterator[None]:
    """What is wrong with a source that the index can do without withholds nothing."""
    with collecting() as found:
        yield
    for finding in found:
        give(replace(finding, consequence=min(finding.consequence, Consequence.WARNING)) if is_beside else finding)


def _those_of(filters: Filters, rows: pl.DataFrame) -> Filters:
    """Less those on columns that the observers have yet to take from the logbooks."""
    lists = {key: getattr(filters, key) for key in ("ranges", "keep", "drop")}
    own = {key: {name: it for name, it in each.items() if name in rows} for key, each in lists.items()}
    return filters.but(**own, commonest=None, closures={})


def _with_vessels_of(logbook: pl.DataFrame, observed: pl.DataFrame) -> pl.DataFrame:
    names = observed["vessel"].drop_nulls().unique()
    usual = as_spelled(names, logbook["vessel"].drop_nulls().unique().sort())
    return observed.with_columns(pl.col("vessel").replace(names, usual))


def _set_aside(rows: pl.DataFrame, suspects: pl.DataFrame, rejected: pl.DataFrame) -> pl.DataFrame:
    """The logbook's rows that were fished and cannot be fitted, without the value that is in doubt."""
    doubts = suspects.filter(~pl.col("reason").is_in(_NEVER_FISHED)).unique(_ORIGIN)
    lost = rows.join(doubts.select(pl.col("file").cast(rows.schema["file"]), "line", _doubt="column"), _ORIGIN)
    lost = lost.with_columns(
        pl.when(pl.col("_doubt").ne_missing("catch")).then("catch"),
        pl.when(pl.col("_doubt").is_not_null()).then(pl.col("^(lon|lat)$")),
        effort=pl.when(pl.col("_doubt").eq_missing("effort")).then(rows["effort"].median()).otherwise("effort"),
    )
    unread = rejected.filter(~pl.col("reason").is_in([TOTALS, REPEATED]), pl.col("effort") > 0)
    unread = unread.filter(pl.col("year").is_in(rows["year"].unique().implode()))
    unread = unread.with_columns(pl.when(pl.col("catch") >= 0).then("catch"))
    every = pl.concat([lost.drop("_doubt"), unread.select(set(unread.columns) & set(rows.columns))], how="diagonal")
    return every.with_columns(pl.lit(False).alias(IS_SOUND))


def _pooled(matched: Matched, columns: list[str]) -> pl.DataFrame:
    """`columns` are the logbooks'. The observers' rows have those that they lack from their trips' entries."""
    logbook, observed = matched.logbook, matched.observed
    entries = logbook.drop_nulls(PAIR).sort(pl.exclude(_ORIGIN), nulls_last=True).unique(PAIR, keep="first")
    entries = observed.select(PAIR).join(entries, PAIR, "left", maintain_order="left")
    if "trip" in columns:
        own = pl.format("observed trip {}", PAIR)
        observed = observed.with_columns(trip=pl.coalesce(entries["trip"], own))
    absent = [name for name in columns if name not in observed and name != "date"]
    filled = [name for name in absent if name != "set" and entries[name].count() >= _LEAST_FILLED * entries.height]
    _explain_columns(filled, dropped := [name for name in absent if name not in filled])
    observed = observed.hstack(entries.select(filled))
    kept = [name for name in columns if name not in dropped]

    efforts = observed.group_by(PAIR).agg(pl.sum("effort"))
    seen = pl.col(PAIR).replace_strict(efforts[PAIR], efforts["effort"], default=0)
    unseen = (1 - seen / pl.sum("effort").over(PAIR)).clip(0).round(9)
    logbook = logbook.select(*kept, PAIR, IS_SOUND, unseen.alias(UNSEEN), pl.lit(LOGBOOK).alias(SOURCE))
    marks = {IS_SOUND: True, UNSEEN: 0.0, SOURCE: OBSERVER, IS_COUNTED: matched.is_possible}
    observed = observed.select(
        *(name for name in kept if name in observed), PAIR, f"^{FATE}.*$", **{k: pl.lit(v) for k, v in marks.items()}
    )
    for name in (name for name in kept if name in observed):
        if observed.schema[name].is_numeric() != logbook.schema[name].is_numeric() and observed[name].count():
            raise UserError(
                f"observer: the covariate {name} holds numbers in one source and text in the other. Set "
                f"`covariates.{name}.type` to number or factor."
            )
    every = pl.concat([logbook, observed], how="diagonal_relaxed")
    every = name_trips_apart(every) if "trip" in every else every
    # The files' names and lines come last in the order, so that they decide nothing.
    ordered = canonical_order(every.drop(_ORIGIN).with_columns(every.select(_ORIGIN).to_struct("~origin")))
    return ordered.unnest("~origin").with_columns(pl.int_range(pl.len()).alias(ROW))


def _explain_columns(filled: list[str], dropped: list[str]) -> None:
    def shown(names: list[str]) -> list[str]:
        return [name.replace("species_", "the target ") for name in names]

    needed = [name for name in dropped if name in ("vessel", "fleet", "lon", "lat") or name.startswith("species_")]
    if needed:
        raise UserError(
            f"observer: the logbooks have {listing(shown(needed))}, but the observers' files do not, and too few of "
            "their trips are in the logbooks to take it from there. Name the column under `observer.columns`, or take "
            "it off the fleet's `columns`."
        )
    if filled:
        tell(Kind.COLUMNS_FROM_LOGBOOKS, columns=shown(filled))
    if dropped:
        tell(Kind.OBSERVERS_LACK_COLUMNS, columns=dropped)


def _of_the_fleet(rows: pl.DataFrame, filters: Filters, year_start: int) -> pl.DataFrame:
    """Only some filters say which fishery is meant. The rest choose records for an index, and their catch counts."""
    dropped = {name: values for name, values in filters.drop.items() if name not in ("vessel", "trip")}
    defining = Filters().but(years=filters.years, regions=filters.regions, keep=filters.keep, drop=dropped)
    with collecting():  # The filters give their findings when they are applied in full.
        return apply_filters(rows, defining, year_start=year_start).rows


def _require_overlap(fishery: pl.DataFrame) -> None:
    logbook, observed = (fishery.filter(pl.col(SOURCE) == name) for name in (LOGBOOK, OBSERVER))
    if not set(logbook["year"]) & set(observed["year"]):
        logged, seen = (spans(rows["year"].unique().sort()) or "no year" for rows in (logbook, observed))
        raise UserError(
            f"observer: the sources share no year. After the filters, the logbooks cover {logged} and the observers' "
            f"records {seen}, so neither says anything of the other. Check the dates, or run each by itself."
        )
    if coverage.far_from_observers(fishery, years_apart=0)["share"].min() == 1:
        place = "Check the signs and the order of lon and lat" if "lon" in fishery else "Check the areas' names"
        raise UserError(
            "observer: the sources share no place. In no year was an observer at or beside a place where the logbooks "
            f"have effort. {place}, or run each source as a fleet of its own."
        )


def _require_one_unit(fishery: pl.DataFrame) -> None:
    logbook, observed = (fishery.filter(pl.col(SOURCE) == name) for name in (LOGBOOK, OBSERVER))
    trips = paired_trips(fishery)
    if trips.height:
        ratio, most = np.median(trips["logged_effort"] / trips["effort"]), (3, _OTHER_UNIT_OF_TRIPS)
    else:
        ratio, most = np.median(logbook["effort"]) / np.median(observed["effort"]), (_OTHER_UNIT_OF_ROWS,) * 2
    if not 1 / most[0] < ratio < most[1]:
        raise UserError(
            f"observer: the logbooks' effort is typically {figure(ratio)} times the observers', so the two seem to be "
            "in different units. Set `observer.reading.effort_multiplier`, or check which column is the effort."
        )


def paired_trips(rows: pl.DataFrame) -> pl.DataFrame:
    """For each trip in both sources: the observer's `effort` and `catch`, and the `logged_effort` and `reported`."""
    logbook, observed = (rows.filter(pl.col(SOURCE) == name).drop_nulls(PAIR) for name in (LOGBOOK, OBSERVER))
    seen = observed.group_by(PAIR).agg(pl.sum("effort", "catch"), pl.col("^trip$").first())
    reported = pl.when(~pl.col("catch").has_nulls()).then(pl.sum("catch"))
    return seen.join(logbook.group_by(PAIR).agg(logged_effort=pl.sum("effort"), reported=reported), PAIR).sort(PAIR)


def _explain_matches(fishery: pl.DataFrame, is_possible: bool) -> None:
    years = fishery.filter(pl.col(SOURCE) == LOGBOOK)["year"].unique()
    total = fishery.filter(pl.col(SOURCE) == OBSERVER, pl.col("year").is_in(years.implode())).n_unique(PAIR)
    if not is_possible:
        tell(Kind.TRIPS_UNMATCHED)
        return
    trips = paired_trips(fishery)
    tell(Kind.TRIPS_MATCHED, count=trips.height, total=total)
    # What the observer saw is raised to the logbook's effort, and a tenth more is allowed for a miscount.
    due = pl.col("catch") * (pl.col("logged_effort") / pl.col("effort")).clip(1)
    trips = trips.drop_nulls("reported").with_columns(excess=pl.col("reported") - 1.1 * due)
    above = trips.filter(pl.col("excess") > 0, pl.col("logged_effort") < 1.1 * pl.col("effort"))
    detail = f"They are {listing(above['trip'])}." if "trip" in above and above.height else ""
    if (excess := trips["excess"].to_numpy()).sum() > 2 * np.linalg.norm(excess):
        tell(Kind.LOGBOOKS_ABOVE_OBSERVERS, reported=trips.select(pl.sum("reported") / due.sum().clip(1)).item())
    elif above.height:
        tell(Kind.LOGBOOK_ABOVE_OBSERVER, count=above.height, total=trips.height, detail=detail)

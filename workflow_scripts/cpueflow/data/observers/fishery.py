"""Puts a fleet's logbooks and its observers' records into one table, in which a trip that both name is one trip."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.observers import FATE, LOGBOOK, OBSERVED_VESSEL, OBSERVER, SOURCE
from cpueflow.config.preparing import Filters
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError, figure, listing, spans
from cpueflow.core.findings import Consequence, Kind, about, collecting, give, tell
from cpueflow.data.observers import coverage
from cpueflow.data.observers.matching import PAIR, Matched, match
from cpueflow.data.observers.set_aside import set_aside
from cpueflow.data.prepare.accounts import tally
from cpueflow.data.prepare.environment import with_environment
from cpueflow.data.prepare.filters import apply_filters, canonical_order
from cpueflow.data.prepare.pooling import pool
from cpueflow.data.prepare.trips import name_trips_apart
from cpueflow.data.read.ingest import Records
from cpueflow.data.read.vessel_names import as_spelled
from cpueflow.data.screen.depleted_years import lost_in_reading
from cpueflow.data.screen.screening import Screened, screen

ROW = "_row"
UNSEEN = "_unseen"
"""The share of a row's effort whose catch no observer has counted. It is 0 in the observers' own rows."""
IS_SOUND = "_is_sound"
"""False for a logbook's row that was set aside. Its effort was fished all the same."""
IS_COUNTED = "_is_counted"
"""Whether an observer's row adds to the fleet's catch. It does not if its trip may be any of the logbooks'."""

_OBSERVERS = "The observers' records"
_ORIGIN = ["file", "line"]
_TIMES = ("date", "month", "quarter")
_LEAST_FILLED = 0.8
_OTHER_UNIT_OF_TRIPS, _OTHER_UNIT_OF_ROWS = 30, 200
_MOST_NOT_FOUND = 0.1
_MOST_COUNTED_TWICE = 0.02
"""The share of a year's effort that a few trips may count twice."""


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
    lost, unknown = set_aside(rows, logged.suspects, logbooks.rejected.clear() if fleet.layout else logbooks.rejected)
    marked = (
        it.with_columns(pl.lit(is_sound).alias(IS_SOUND)) for it, is_sound in ((logged.rows, True), (lost, False))
    )
    logbook = pl.concat(marked, how="diagonal_relaxed")
    matched = match(logbook, seen.rows.sort(pl.exclude(_ORIGIN)))
    every = _pooled(matched, logged.rows.columns, _needed(filters))
    if not has_catch:
        every = every.with_columns(pl.when(pl.col(SOURCE) == OBSERVER).then("catch"))
    fishery = _of_the_fleet(every, filters, start) if is_joint or fleet.totals else every.clear()
    if fishery.height:
        _require_overlap(fishery)
        _require_one_unit(fishery)
        _explain_matches(fishery, matched.is_possible)
        first, last = filters.years or (None, None)
        if count := len(unknown.filter(unknown.is_between(first or 0, last or 9999).fill_null(True))):
            tell(Kind.EFFORT_NOT_COUNTED, count=count, total=count + fishery.filter(pl.col(SOURCE) == LOGBOOK).height)

    sources = {OBSERVER: (observers, seen)} | ({LOGBOOK: (logbooks, logged)} if is_joint else {})
    fitted = every.filter(IS_SOUND, pl.col(SOURCE).is_in(list(sources)))
    fitted = fitted.drop(UNSEEN, IS_SOUND, IS_COUNTED, f"^{FATE}.*$")
    if OBSERVED_VESSEL in fitted:
        fitted = fitted.drop(OBSERVED_VESSEL) if is_joint else fitted.rename({OBSERVED_VESSEL: "vessel"})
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


def _needed(filters: Filters) -> set[str]:
    """The columns that the observers' rows cannot do without, if the logbooks have them."""
    chosen = [name for lists in (filters.keep, filters.drop) for name, values in lists.items() if values]
    return {"vessel", "fleet", "lon", "lat", *chosen}


def _pooled(matched: Matched, columns: list[str], needed: set[str]) -> pl.DataFrame:
    """`columns` are the logbooks'. The observers' rows have those that they lack from their trips' entries."""
    logbook, observed = matched.logbook, matched.observed
    entries = logbook.drop_nulls(PAIR).sort(pl.exclude(_ORIGIN), nulls_last=True)
    entries = entries.sort(IS_SOUND, descending=True, maintain_order=True).unique(PAIR, keep="first")
    entries = observed.select(PAIR).join(entries, PAIR, "left", maintain_order="left")
    if "trip" in columns:
        observed = observed.with_columns(trip=pl.coalesce(entries["trip"], pl.format("observed trip {}", PAIR)))
    absent = [name for name in columns if name not in observed and name != "date"]
    filled = [name for name in absent if name != "set" and entries[name].count() >= _LEAST_FILLED * entries.height]
    _explain_columns(filled, dropped := [name for name in absent if name not in filled], needed)
    own = observed.drop(*_TIMES, "set", PAIR, f"^{FATE}.*$", strict=False).columns
    if unused := [name for name in own if name not in columns]:
        tell(Kind.LOGBOOKS_LACK_COLUMNS, columns=unused)
    observed = observed.hstack(entries.select(filled))
    kept = [name for name in columns if name not in dropped]

    efforts = observed.group_by(PAIR).agg(pl.sum("effort"))
    seen = pl.col(PAIR).replace_strict(efforts[PAIR], efforts["effort"], default=0)
    unseen = (1 - seen / pl.sum("effort").over(PAIR)).clip(0).round(9)
    logbook = logbook.select(*kept, PAIR, IS_SOUND, unseen.alias(UNSEEN), pl.lit(LOGBOOK).alias(SOURCE))
    marks = {IS_SOUND: True, UNSEEN: 0.0, SOURCE: OBSERVER, IS_COUNTED: matched.is_possible}
    # The observers' sizes name their sets, whether or not the logbooks do.
    shown = [name for name in dict.fromkeys([*kept, "set"]) if name in observed]
    if "vessel" in unused:
        observed, shown = observed.rename({"vessel": OBSERVED_VESSEL}), [*shown, OBSERVED_VESSEL]
    observed = observed.select(*shown, PAIR, f"^{FATE}.*$", **{k: pl.lit(v) for k, v in marks.items()})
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


def _explain_columns(filled: list[str], dropped: list[str], needed: set[str]) -> None:
    def shown(names: list[str]) -> list[str]:
        return [name.replace("species_", "the target ") for name in names]

    if lacking := [name for name in dropped if name in needed or name.startswith("species_")]:
        raise UserError(
            f"observer: the logbooks have {listing(shown(lacking))}, but the observers' files do not, and it cannot be "
            "taken from their trips' logbook entries. Name the column under `observer.columns`, or take it off the "
            "fleet's `columns`."
        )
    if filled:
        tell(Kind.COLUMNS_FROM_LOGBOOKS, columns=shown(filled))
    if dropped:
        tell(Kind.OBSERVERS_LACK_COLUMNS, columns=dropped)


def _of_the_fleet(rows: pl.DataFrame, filters: Filters, year_start: int) -> pl.DataFrame:
    """Only some filters say which fishery is meant. The rest choose records for an index, and their catch counts.

    A row that was set aside without the values that those filters read counts by the share of its year that passes.
    """
    dropped = {name: values for name, values in filters.drop.items() if name not in ("vessel", "trip")}
    defining = Filters().but(years=filters.years, regions=filters.regions, keep=filters.keep, drop=dropped)
    read = [name for name, values in (*filters.keep.items(), *dropped.items()) if values]
    read += ["lon", "lat"] if any(filters.regions.values()) else []
    is_unplaced = ~pl.col(IS_SOUND) & pl.any_horizontal(False, *(pl.col(it).is_null() for it in read if it in rows))
    placed = rows.filter(~is_unplaced)
    with collecting():  # The filters give their findings when they are applied in full.
        passed = apply_filters(placed, defining, year_start=year_start).rows

    def of_year(table: pl.DataFrame) -> pl.Expr:
        efforts = table.filter(pl.col(SOURCE) == LOGBOOK).group_by("year").agg(pl.col("effort").sort().sum())
        return pl.col("year").replace_strict(efforts["year"], efforts["effort"], default=None, return_dtype=pl.Float64)

    shares = rows.filter(is_unplaced).with_columns(pl.col("effort", "catch") * (of_year(passed) / of_year(placed)))
    return pl.concat([passed, shares.drop_nulls("effort")], how="vertical_relaxed")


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
    if total - trips.height > _MOST_NOT_FOUND * total:
        tell(Kind.TRIPS_NOT_FOUND, count=total - trips.height, total=total)
    _explain_untraced(fishery.filter(pl.col("year").is_in(years.implode())), trips[PAIR], total)
    # What the observer saw is raised to the logbook's effort, and a tenth more is allowed for a miscount.
    due = pl.col("catch") * (pl.col("logged_effort") / pl.col("effort")).clip(1)
    trips = trips.drop_nulls("reported").with_columns(excess=pl.col("reported") - 1.1 * due)
    above = trips.filter(pl.col("excess") > 0, pl.col("logged_effort") < 1.1 * pl.col("effort"))
    detail = f"They are {listing(above['trip'])}." if "trip" in above and above.height else ""
    if (excess := trips["excess"].to_numpy()).sum() > 2 * np.linalg.norm(excess):
        tell(Kind.LOGBOOKS_ABOVE_OBSERVERS, reported=trips.select(pl.sum("reported") / due.sum().clip(1)).item())
    elif above.height:
        tell(Kind.LOGBOOK_ABOVE_OBSERVER, count=above.height, total=trips.height, detail=detail)


def _explain_untraced(fishery: pl.DataFrame, found: pl.Series, total: int) -> None:
    """A trip is known to be missing only if the logbooks give the days on which its vessel fished."""
    logbook, observed = (fishery.filter(pl.col(SOURCE) == name) for name in (LOGBOOK, OBSERVER))
    untraced = observed.filter(~pl.col(PAIR).is_in(found.implode()))
    if "vessel" in fishery and "date" in fishery:
        dated = logbook.drop_nulls("date")["vessel"].drop_nulls().unique()
        is_missing = pl.col("vessel").is_in(dated.implode()) & pl.col("date").is_not_null()
        untraced = untraced.filter(~is_missing.any().over(PAIR))
    if untraced.n_unique(PAIR) <= _MOST_NOT_FOUND * total:
        efforts = logbook.group_by("year").agg(pl.sum("effort"))
        logged = pl.col("year").replace_strict(efforts["year"], efforts["effort"], return_dtype=pl.Float64)
        untraced = untraced.filter(pl.sum("effort").over("year") > _MOST_COUNTED_TWICE * logged)
    if untraced.height:
        tell(Kind.TRIPS_UNTRACED, years=untraced["year"].unique(), count=untraced.n_unique(PAIR))

"""Gives the rows of both sources what one model of them needs: each fish once, and the rate at which it is reported."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.config.observers import FROM_LOGBOOK, LOGBOOK, OBSERVER, REPORTING_DOUBT, REPORTING_RATE, SOURCE
from cpueflow.config.preparing import EMPTY_TRIP, Reporting
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import among, positions
from cpueflow.data.observers import coverage
from cpueflow.data.observers.fishery import paired_trips
from cpueflow.data.observers.matching import PAIR
from cpueflow.data.observers.reporting_curve import Comparisons, ReportingCurve, Years, reporting_curve
from cpueflow.data.prepare.accounts import Ledger
from cpueflow.data.prepare.expected_catch import Expectation, codes_of
from cpueflow.data.prepare.lapses import Doubts
from cpueflow.data.prepare.silence import silent_rows
from cpueflow.data.prepare.vessels import allow_for_vessels

SKEW = "_skew"
"""How far `REPORTING_RATE` was lowered, on the log scale, to suit a model whose trips have normal effects."""
RATE_VARIANCE = "_rate_variance"
"""Of the log of a vessel's own rate, about the fleet's."""

_IS_LOGGED, _IS_OBSERVED = pl.col(SOURCE) == LOGBOOK, pl.col(SOURCE) == OBSERVER
_LEAST_TRIPS = 5
_LEAST_TO_TEST = 20
_MOST_TRULY_EMPTY, _LEAST_EXCESS = 0.3, 0.1
_BEYOND_CHANCE, _WITH_OTHER_SIGNS = 3.5, 2
"""In standard errors."""
_MATTERS = 0.2
_FAR_TO_FLAG, _FAR_TO_WITHHOLD = 0.25, 0.5
_SHAPES = {
    "complete": "are complete",
    "constant": "report a constant share of the catch",
    "trend": "report a share of the catch that changes steadily",
    "curve": "report a share of the catch that changes smoothly",
    "walk": "report a share of the catch that changes from year to year",
    "step": "report a share of the catch that changes by a step",
    "step and trend": "report a share of the catch that changes steadily, and by a step",
}


def allow_for_reporting(
    ledger: Ledger, settings: Reporting, needs: Collection[str], optional: Collection[str], own: Collection[str]
) -> tuple[Doubts | None, list[str]]:
    """It takes the place of `allow_for_vessels`, whose guesses at under-reporting the observers make needless."""
    reports, every = allow_for_vessels(ledger, Reporting(), needs, (), own), ledger.rows
    if not every.filter(_IS_OBSERVED)["catch"].sum():
        raise UserError("observer: the observers' rows that are left have no catch. Check the column mapped as catch.")
    _check_support(every)
    is_silent, is_empty = _silent(every, settings)
    every = every.with_columns(_is_silent=is_silent, _is_empty=is_empty)
    ledger.rows = every.clone()  # The ledger takes its table apart as it removes rows.
    ledger.keep("logbook of an observed trip", _IS_OBSERVED | pl.col(PAIR).is_null(), "")
    if ledger.keep("silent trips", ~pl.col("_is_silent"), ""):
        unit = ["year", _unit(every)]
        counts = {"count": every.filter("_is_silent").n_unique(unit), "total": every.filter(_IS_LOGGED).n_unique(unit)}
        tell(Kind.SILENT_BESIDE_OBSERVERS, **counts, name="trips" if "trip" in unit else "vessel-years")
    rows = ledger.rows.drop("_is_silent")
    rows = rows.rename({"_is_empty": EMPTY_TRIP}) if rows["_is_empty"].any() else rows.drop("_is_empty")
    shared = set(rows.filter(_IS_LOGGED, pl.col("catch") > 0)["year"]) & set(rows.filter(_IS_OBSERVED)["year"])
    if shared:
        ledger.rows = _with_rates(rows, every, "trip" in needs and "trip" in rows and EMPTY_TRIP not in rows)
    else:
        tell(Kind.LOGBOOKS_ADD_NOTHING)
        ledger.rows = rows
        ledger.keep("logbooks with no catch to compare", _IS_OBSERVED, "")
    return reports


def _unit(rows: pl.DataFrame) -> str:
    return "trip" if "trip" in rows else "vessel"


def _check_support(rows: pl.DataFrame) -> None:
    """The rate is known only for the years, the places and the vessels that had observers."""
    logged, observed = (rows.filter(each)["year"].unique().sort().to_numpy() for each in (_IS_LOGGED, _IS_OBSERVED))
    if not len(logged):
        return
    distances = coverage.years_from(logged, observed)
    if (is_near := (distances > 0) & (distances <= coverage.YEARS_APART)).any():
        tell(Kind.RATE_BORROWED, years=logged[is_near])
    if (is_far := distances > coverage.YEARS_APART).any():
        tell(Kind.NO_OBSERVERS_NEAR, years=logged[is_far], most=coverage.YEARS_APART)
    far = coverage.far_from_observers(rows).filter(~is_far)
    withheld = far.filter(pl.col("excess") > _FAR_TO_WITHHOLD)
    if 2 * withheld.height > far.height:
        tell(Kind.OBSERVERS_KEEP_APART, share=withheld["share"].mean())
    elif withheld.height:
        tell(Kind.OBSERVERS_ELSEWHERE, years=withheld["year"], share=withheld["share"].mean())
    if (flagged := far.filter(pl.col("excess").is_between(_FAR_TO_FLAG, _FAR_TO_WITHHOLD))).height:
        tell(Kind.OBSERVERS_ON_PART_OF_GROUND, years=flagged["year"], share=flagged["share"].mean())
    if "vessel" in rows and (vessels := coverage.by_unobserved(rows, "vessel").mean())["excess"].item() > _FAR_TO_FLAG:
        tell(Kind.OBSERVERS_ON_SOME_VESSELS, share=vessels["share"].item())


def _silent(rows: pl.DataFrame, settings: Reporting) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the logbooks' silent trips; or else those of empty trips that are too many, and must stay."""
    none, is_logged = np.zeros(rows.height, dtype=bool), rows.select(_IS_LOGGED).to_series().to_numpy()
    if _unit(rows) not in rows or not is_logged.any():
        return none, none
    unit, excess = ["year", _unit(rows)], none.copy()
    excess[is_logged] = silent_rows(rows.filter(is_logged), unit)
    if not excess.any() and settings.silent_trips is not False:
        excess[is_logged] = _emptier_than_observed(rows.filter(is_logged), rows.filter(~is_logged), unit)
    if not excess.any() or settings.silent_trips is False:
        return none, excess
    logbook = rows.with_columns(_excess=excess).filter(is_logged)
    # Where an honest trip is often empty too, the silent ones cannot be counted, and are part of the rate.
    honest = logbook.filter(~pl.col("_excess")).group_by(unit).agg(pl.max("catch"))["catch"].to_numpy()
    are_silent = np.mean(honest == 0) <= _MOST_TRULY_EMPTY and _observers_saw_fish(rows.filter(~is_logged), logbook)
    return (excess, none) if are_silent or settings.silent_trips is True else (none, excess)


def _emptier_than_observed(logbook: pl.DataFrame, observed: pl.DataFrame, unit: list[str]) -> np.ndarray:
    """The rows of the empty trips beyond those that the observed trips would give, at the other logbooks' catch rate.

    With a few sets to a trip, the logbooks alone cannot tell many silent trips from trips that differ greatly.
    """
    trips = logbook.group_by(unit).agg(pl.sum("catch", "effort")).sort(pl.all())
    if trips.height > logbook.height / 1.5 or not trips["catch"].sum():
        return np.zeros(logbook.height, dtype=bool)
    seen = observed.group_by(PAIR).agg(pl.sum("catch")).sort(PAIR)["catch"].to_numpy()
    fish = seen / observed.filter(pl.col("catch") > 0)["catch"].to_numpy().min()
    reporting = trips.filter(pl.col("catch") > 0).group_by("year").agg(pl.len(), pl.sum("catch", "effort")).sort("year")
    rates = (reporting["catch"] / reporting["effort"]).to_numpy() * observed["effort"].to_numpy().sum() / seen.sum()
    chances = np.exp(-np.outer(rates, fish)).mean(axis=1).clip(max=0.99)
    honest = reporting.select("year", _honest=pl.col("len") * chances / (1 - chances))
    empty = trips.filter(catch=0).join(honest, "year", maintain_order="left")
    silent = empty.filter(pl.col("effort").rank("ordinal").over("year") > pl.col("_honest").round())
    is_clear = silent.height / trips.height > _LEAST_EXCESS + 3 * np.sqrt(chances.mean() / len(seen))
    return among(logbook, silent.select(unit)) if is_clear else np.zeros(logbook.height, dtype=bool)


def _observers_saw_fish(observed: pl.DataFrame, logbook: pl.DataFrame) -> bool:
    """On the trips whose logbooks are empty, or if too few of those were observed, on most trips."""
    trips = observed.group_by(PAIR).agg(caught=pl.max("catch") > 0)
    own = trips.filter(among(trips, logbook.filter("_excess").select(PAIR)))
    if own.height >= _LEAST_TRIPS:
        return own["caught"].to_numpy().mean() > 0.5
    return (~trips["caught"]).to_numpy().mean() < logbook["_excess"].to_numpy().mean() / 2


def _with_rates(rows: pl.DataFrame, every: pl.DataFrame, has_trip_effects: bool) -> pl.DataFrame:
    """`every` still has the silent trips, and the logbooks of the observed ones."""
    is_logged = rows.select(_IS_LOGGED).to_series().to_numpy()
    vessel = codes_of(rows, "vessel") if "vessel" in rows else np.zeros(rows.height, dtype=np.intp)
    first, last = rows.filter(is_logged).select(pl.min("year"), pl.max("year").alias("last")).row(0)
    year = (rows["year"].to_numpy() - first).clip(0, last - first)
    marked = rows.with_columns(_due=_due(rows, is_logged, vessel), _vessel=vessel, _year=year)
    trips, years = _comparisons(marked, every), _years(marked.filter(is_logged), every, np.arange(first, last + 1))
    caught = rows.filter(~is_logged, pl.col("catch") > 0)["catch"].to_numpy()
    curve = reporting_curve(trips, years, vessel.max() + 1, caught.min())
    pairs = int(np.isfinite(trips.reported).sum())
    tell(Kind.REPORTING_ESTIMATED, shape=_SHAPES[curve.shape], total=len(trips.due), pairs=pairs)

    skew = _skew(marked.filter(is_logged), curve) if has_trip_effects else np.zeros(len(curve.logs))
    columns = {REPORTING_RATE: np.exp(is_logged * (curve.logs[year] + curve.vessels[vessel] - skew[year]))}
    columns |= {SKEW: skew[year], RATE_VARIANCE: curve.vessel_variances[vessel]}
    columns |= {f"{REPORTING_DOUBT}{k + 1}": is_logged * each[year] for k, each in enumerate(curve.errors.T)}
    if not pairs and "vessel" in rows:
        columns[FROM_LOGBOOK] = is_logged.astype(float)
    return rows.with_columns(pl.Series(name, values).round_sig_figs(9) for name, values in columns.items())


def _due(rows: pl.DataFrame, is_logged: np.ndarray, vessel: np.ndarray) -> np.ndarray:
    """What the logbooks report for each row's place, time, gear and vessel. The observers' rows have no say in it."""
    weights, reported = np.where(is_logged, 1, 1e-9), np.where(is_logged, rows["catch"], 0)
    return Expectation(rows.with_columns(pl.col("effort") * weights), reported).with_levels(vessel) / weights


def _comparisons(rows: pl.DataFrame, every: pl.DataFrame) -> Comparisons:
    logged = rows.filter(_IS_LOGGED, pl.col("catch") > 0)
    trips = (
        rows.filter(_IS_OBSERVED, among(rows, logged.select("year")))
        .group_by(PAIR)
        .agg(pl.first("_year", "_vessel"), pl.sum("catch", "_due"))
        .sort(PAIR)
    )
    pairs = paired_trips(every).select(PAIR, reported=pl.col("reported") * pl.col("effort") / pl.col("logged_effort"))
    trips = trips.join(pairs if pairs.height >= _LEAST_TRIPS else pairs.clear(), PAIR, "left", maintain_order="left")
    found = Comparisons(*(trips[name].to_numpy() for name in ("_year", "_vessel", "catch", "_due", "reported")))
    is_alike = among(trips, logged.select("_vessel")) & ~among(trips, every.filter("_is_silent").select(PAIR))
    if _differ_when_observed(found, is_alike & np.isfinite(found.reported), _are_seldom_silent(every)):
        return replace(found, reported=np.full(trips.height, np.nan))
    return found


def _are_seldom_silent(every: pl.DataFrame) -> bool:
    """Whether far fewer of the observed trips' logbooks are silent than of the rest."""
    logbook = every.filter(_IS_LOGGED)
    own = logbook.drop_nulls(PAIR).group_by(PAIR).agg(pl.max("_is_silent"))["_is_silent"].to_numpy()
    expected = len(own) * logbook["_is_silent"].to_numpy().mean()
    return bool(own.sum() < expected - 3 * np.sqrt(expected))


def _differ_when_observed(trips: Comparisons, used: np.ndarray, are_seldom_silent: bool) -> bool:
    """Whether the logbooks of observed trips are unlike those of the same vessels' other trips.

    Either the crews write down more when they are watched, or observers are sent on the better trips. In the first
    case the trips in both sources give the wrong rate, and no record can tell the two cases apart.
    """
    if used.sum() < _LEAST_TO_TEST or np.ptp(trips.year[used]) == 0:
        return False
    reported, due, year = trips.reported[used], trips.due[used], trips.year[used]
    # A weight that followed each trip's own `due` would turn that estimate's errors into a difference.
    weights = 1 / (np.bincount(year, due)[year] / np.bincount(year)[year])
    ratio = max(weights @ reported / (weights @ due), 1e-9)
    time = (year - np.average(year, weights=weights * due)) / np.ptp(year)
    residuals = weights * (reported / ratio - due)
    trend, level = (time**2 * weights @ due, weights @ due)

    def is_clear(size: float, error: float) -> bool:
        return abs(size) > max(_MATTERS, error * (_WITH_OTHER_SIGNS if are_seldom_silent else _BEYOND_CHANCE))

    if is_clear(time @ residuals / trend, float(np.linalg.norm(time * residuals)) / trend):
        tell(Kind.OBSERVED_TRIPS_DRIFT)
    elif is_clear(np.log(ratio), float(np.linalg.norm(residuals)) / level):
        tell(Kind.OBSERVED_TRIPS_DIFFER, ratio=ratio)
    else:
        return False
    return True


def _years(kept: pl.DataFrame, every: pl.DataFrame, years: np.ndarray) -> Years:
    table = pl.DataFrame({"year": years}).cast(kept.schema["year"])
    rates = kept.group_by("year").agg(log_rate=(pl.sum("catch") / pl.sum("effort")).log())
    logs = np.append(rates["log_rate"], np.nan)[positions(table, rates.select("year"))]
    silent, miscount = np.zeros((2, len(years)))
    if every["_is_silent"].any():
        units = every.filter(_IS_LOGGED).group_by("year", _unit(every)).agg(pl.max("catch", "_is_silent"))
        is_kept = ~pl.col("_is_silent")
        shares = units.group_by("year").agg(pl.mean("_is_silent"), empty=(pl.col("catch").filter(is_kept) == 0).mean())
        silent, empty = table.join(shares, "year", "left", maintain_order="left").fill_null(0).to_numpy().T[1:]
        miscount = 0.5 * empty  # How many of the empty trips are honest is known only roughly.
    return Years(np.where(np.isfinite(logs), logs, np.nan), silent, miscount)


def _skew(logbook: pl.DataFrame, curve: ReportingCurve) -> np.ndarray:
    """By year. Normal effects of trip make a model follow the trips' mean log, as far as each trip's catch is known.

    Where trips report unequal shares, that lies below the log of their mean, and further below as the rate falls.
    """
    of_trip = [pl.col(name).sum().over("year", "trip") for name in ("catch", "_due")]
    fitted = pl.col("_due") * of_trip[0] / of_trip[1]
    within = logbook.select(((pl.col("catch") - fitted) ** 2).sum() / fitted.sum()).item()
    trips = logbook.group_by("_year", "trip").agg(pl.sum("catch", "_due")).sort(pl.all())
    year, catch, due = (trips[name].to_numpy() for name in ("_year", "catch", "_due"))
    if trips.height > logbook.height / 1.5:  # Such trips get no effects.
        return np.zeros(len(curve.logs))
    noise = within * logbook.height / (logbook.height - trips.height)
    between = np.log1p(max(np.sum((catch - due) ** 2 - noise * due) / (due @ due), 0))
    counts = np.bincount(year, minlength=len(curve.logs))
    known = np.bincount(year, between / (between + noise / due + 1e-12), len(counts)) / np.maximum(counts, 1)
    variances = np.log1p(curve.between_trips * np.maximum(np.exp(-curve.estimate) - 1, 0))
    usual_known, usual = (np.average(each, weights=counts) for each in (known, variances))
    return (known * (variances - usual) + usual_known * usual) / 2

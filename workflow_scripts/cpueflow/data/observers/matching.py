"""Finds the logbook's rows of each trip that an observer was on: by the trip's name, or else by vessel and day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import among, positions
from cpueflow.data.prepare.expected_catch import codes_of

PAIR = "_pair"
"""Numbers the observed trips, in each year. A logbook's row has a number only if an observer saw it."""
_NAME = "_name"
_MOST_AMBIGUOUS = 0.1
_MOST_DAYS_APART = 7
_MOST_EFFORT = 0.9
"""An observer who saw less than this share of a trip's effort saw only some of its sets."""


@dataclass(frozen=True)
class Matched:
    logbook: pl.DataFrame
    observed: pl.DataFrame
    """Less the trips that match ambiguously, which are in `ambiguous`."""
    ambiguous: pl.DataFrame
    is_possible: bool
    """Whether an observed trip with no match is known to be missing from the logbooks."""


def match(logbook: pl.DataFrame, observed: pl.DataFrame) -> Matched:
    observed = observed.with_columns(pl.Series(PAIR, _trips_of(observed)))
    pairs, doubtful = np.full(logbook.height, -1), np.zeros(0, dtype=int)
    if "trip" in logbook and "trip" in observed:
        pairs, doubtful = _by_name(logbook, observed)
    has_days = all({"vessel", "date"} <= set(rows.columns) for rows in (logbook, observed))
    if has_days:
        left = observed.filter(~pl.col(PAIR).is_in(np.unique(pairs))).drop_nulls(["vessel", "date"])
        days = left.group_by("vessel", "date").agg(pl.min(PAIR))
        found = np.append(days[PAIR].to_numpy(), -1)[positions(logbook, days.drop(PAIR))]
        pairs = np.where(pairs < 0, found, pairs)
    is_ambiguous = pl.col(PAIR).is_in(np.setdiff1d(doubtful, pairs))
    _explain_ambiguous(observed.filter(is_ambiguous), observed.n_unique(PAIR))
    logbook = logbook.with_columns(pl.Series(PAIR, pairs).replace(-1, None))
    if "date" in logbook and "date" in observed:
        logbook = _on_observed_days(logbook, observed)
    shares_vessels = has_days and observed["vessel"].is_in(logbook["vessel"].unique().implode()).any()
    is_possible = bool((pairs >= 0).any() or shares_vessels)
    return Matched(logbook, observed.filter(~is_ambiguous), observed.filter(is_ambiguous), is_possible)


def _trips_of(observed: pl.DataFrame) -> np.ndarray:
    """Where no trip is named, a vessel's month stands for one, and with no vessel either each row does."""
    named = observed.with_columns(_alone=pl.int_range(pl.len()))
    stand_in = [name for name in ("month", "quarter") if name in named][:1] if "vessel" in named else ["_alone"]
    keys = [pl.col(name) for name in ("year", "vessel", "trip") if name in named]
    is_unnamed = pl.col("trip").is_null() if "trip" in named else pl.lit(True)
    return codes_of(named, *keys, *(pl.when(is_unnamed).then(name).alias(name) for name in stand_in))


def _by_name(logbook: pl.DataFrame, observed: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the logbook, its observed trip or −1; and the observed trips whose name fits no one trip."""
    logbook, observed = (rows.with_columns(_plain(pl.col("trip")).alias(_NAME)) for rows in (logbook, observed))
    vessel = ["vessel"] if "vessel" in logbook else []
    logged, seen = _spans(logbook, [_NAME, "year", *vessel]), _spans(observed, [PAIR, _NAME, "year", "vessel"])
    logged = logged.with_columns(_namesakes=pl.len().over(_NAME, "year"))
    found = seen.join(logged, [_NAME, "year"], suffix="_logged")
    fits, is_plain_miss = pl.lit(True), pl.lit(False)
    if vessel and "vessel" in observed:
        own, other = pl.col("vessel"), pl.col("vessel_logged")
        fits &= (own == other).fill_null(True)
        # Where each vessel numbers its trips from 1, another vessel's trip of that number is no sign of a mistake.
        is_plain_miss = (own != other).fill_null(False) & (pl.max("_namesakes") > 1)
    if "date" in logbook and "date" in observed:
        first, last = (pl.col(end, f"{end}_logged") for end in ("_first", "_last"))
        apart = (pl.max_horizontal(first) - pl.min_horizontal(last)).dt.total_days()
        fits &= (apart <= _MOST_DAYS_APART).fill_null(True)
    found = found.with_columns(_fits=fits).filter(~is_plain_miss)
    sure = found.filter("_fits").filter(pl.col(PAIR).is_unique())
    keys = sure.select(_NAME, "year", *(pl.coalesce("^vessel_logged$", "vessel").alias(it) for it in vessel))
    once = keys.is_unique()
    pairs = np.append(sure.filter(once)[PAIR].to_numpy(), -1)[positions(logbook, keys.filter(once))]
    return pairs, np.setdiff1d(found[PAIR], pairs)


def _plain(name: pl.Expr) -> pl.Expr:
    """Without case, punctuation or leading zeros. Two numbers stay apart, since 1-12 is not 11-2."""
    parts = name.str.to_lowercase().str.extract_all(r"[0-9]+|[\p{L}\p{M}]+").list.join("-")
    return parts.str.replace_all(r"\b0+\B", "").str.replace_all(r"([^0-9-])-", "$1").replace("", None)


def _spans(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    days = {"_first": pl.min("date"), "_last": pl.max("date")} if "date" in rows else {}
    return rows.drop_nulls(_NAME).group_by(name for name in keys if name in rows).agg(**days)


def _on_observed_days(logbook: pl.DataFrame, observed: pl.DataFrame) -> pl.DataFrame:
    """Of a trip that was observed in part, only the days with an observed set are in both sources."""
    efforts = observed.group_by(PAIR).agg(pl.sum("effort"))
    seen = pl.col(PAIR).replace_strict(efforts[PAIR], efforts["effort"], default=None)
    is_that_day = pl.col("_is_that_day")
    is_partial = (seen < _MOST_EFFORT * pl.sum("effort").over(PAIR)) & is_that_day.any().over(PAIR)
    marked = logbook.with_columns(_is_that_day=among(logbook, observed.select(PAIR, "date")))
    return marked.with_columns(pl.when(is_that_day | ~is_partial).then(PAIR)).drop("_is_that_day")


def _explain_ambiguous(rows: pl.DataFrame, total: int) -> None:
    if not (count := rows.n_unique(PAIR)):
        return
    names = f"They are {listing(rows['trip'].unique().sort())}."
    if count > _MOST_AMBIGUOUS * total:
        raise UserError(
            f"observer: {count:,} of the {total:,} observed trips match the logbooks ambiguously. A trip of the same "
            f"name and year is there for several vessels, or for another vessel, or at other dates. {names} Map "
            "`vessel` and `date` in both sources, with the same names for the vessels, or mend the trips' names."
        )
    tell(Kind.AMBIGUOUS_TRIPS, count=count, total=total, detail=names)

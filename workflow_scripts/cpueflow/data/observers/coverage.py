"""Where and when the observed trips differ from the fleet's. They are seldom a random sample of it."""

import numpy as np
import polars as pl

from cpueflow.config.observers import LOGBOOK, OBSERVER, SOURCE
from cpueflow.data.geography.coordinates import cell_centres, default_cell_size
from cpueflow.data.observers.matching import PAIR

YEARS_APART = 2
"""What observers saw is taken to hold for this many years either side."""
_EVER = 9999
_OF_GEAR = ("gear", "target_group", "vessel_class", "fleet")
_PLACE = "_place"
_ROUND = 1_000_000
"""A cell's number is its column times this, plus its row."""


def years_from(years: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """How far each year is from the nearest of the observed ones."""
    return np.abs(np.subtract.outer(years, observed)).min(axis=1)


def far_from_observers(fishery: pl.DataFrame, years_apart: int = YEARS_APART) -> pl.DataFrame:
    """By year, the `share` of the logbooks' effort with no observed set in its cell or the next, or in its area.

    Some is far from every observer by chance alone. `excess` is the share less that under a random choice of trips.
    """
    if not {"lon", "lat"} <= set(fishery.columns):
        return _unobserved(fishery.with_columns(_place=pl.col("area") if "area" in fishery else 0), years_apart)
    rows = fishery.drop_nulls(["lon", "lat"])
    size = default_cell_size(rows)
    columns, (east, north) = round(360 / size), _cells(rows, size)
    beside = [
        ((pl.col(_PLACE) // _ROUND + across) % columns * _ROUND + pl.col(_PLACE) % _ROUND + up).alias(_PLACE)
        for across in (-1, 0, 1)
        for up in (-1, 0, 1)
    ]
    return _unobserved(rows.with_columns(_place=east * _ROUND + north), years_apart, beside)


def by_unobserved(fishery: pl.DataFrame, column: str) -> pl.DataFrame:
    """The same for the vessels, or the levels of another column, that no observer was ever with."""
    return _unobserved(fishery.with_columns(_place=pl.col(column).fill_null("")), _EVER)


def never_visited(fishery: pl.DataFrame) -> pl.DataFrame:
    """The same for the cells, or else the areas, in which no observer ever was."""
    if not {"lon", "lat"} <= set(fishery.columns):
        return far_from_observers(fishery, _EVER)
    rows = fishery.drop_nulls(["lon", "lat"])
    east, north = _cells(rows, default_cell_size(rows))
    return _unobserved(rows.with_columns(_place=east * _ROUND + north), _EVER)


def outside(fishery: pl.DataFrame) -> pl.DataFrame:
    """By year, the share of the logbooks' effort in a cell or area, or with a gear, that was never observed."""
    rows, names = fishery, [name for name in (*_OF_GEAR, "area") if name in fishery]
    if "lon" in rows and "lat" in rows:
        rows = rows.drop_nulls(["lon", "lat"])
        east, north = _cells(rows, default_cell_size(rows))
        rows, names = rows.with_columns(_place=east * _ROUND + north), [*names, _PLACE]
    observed = rows.filter(pl.col(SOURCE) == OBSERVER)
    is_new = [~pl.col(name).is_in(observed[name].unique().implode()) for name in names]
    is_new += [
        ~pl.col(name).is_between(observed[name].min(), observed[name].max()) for name in {"hbf"} & {*rows.columns}
    ]
    share = pl.col("effort").filter(pl.any_horizontal(False, *is_new)).sum() / pl.sum("effort")
    return rows.filter(pl.col(SOURCE) == LOGBOOK).group_by("year").agg(outside=share).sort("year")


def _cells(rows: pl.DataFrame, size: float) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = cell_centres(rows, size)
    return ((lon + 180) // size).astype(int), ((lat + 90) // size).astype(int) + 1


def _unobserved(rows: pl.DataFrame, years_apart: int, beside: list[pl.Expr] | None = None) -> pl.DataFrame:
    """`beside` gives the places that an observer at a place speaks for. Without it, each place of a trip is a draw."""
    logbook = rows.filter(pl.col(SOURCE) == LOGBOOK).group_by("year", _PLACE).agg(pl.sum("effort")).sort(pl.all())
    observed = rows.filter(pl.col(SOURCE) == OBSERVER).select("year", _PLACE, PAIR).unique()
    found = []
    for (year,), own in logbook.group_by("year", maintain_order=True):
        is_near = (pl.col("year") - year).abs() <= years_apart
        seen, fished = (
            pl.concat(table.filter(is_near).with_columns(each) for each in beside or [pl.col(_PLACE)])
            for table in (observed, logbook)
        )
        draws = fished.group_by(_PLACE).agg(_chance=pl.sum("effort") / logbook.filter(is_near)["effort"].sum())
        by_chance = (1 - pl.col("_chance")).clip(0) ** seen.n_unique(PAIR if beside else [PAIR, _PLACE])
        is_far = ~pl.col(_PLACE).is_in(seen[_PLACE].unique().implode())
        share, expected = ((pl.col("effort") * each).sum() / pl.sum("effort") for each in (is_far, by_chance))
        joined = own.join(draws, _PLACE, nulls_equal=True, maintain_order="left")
        found.append(joined.select(pl.first("year"), share=share.round(9), excess=(share - expected).round(9)))
    return pl.concat(found)

"""Stops a file whose west longitudes or south latitudes have no sign, before its mirror image is fitted."""

import numpy as np
import polars as pl

from cpueflow.config.reading import Source
from cpueflow.core.errors import UserError
from cpueflow.data.geography.coast import inland
from cpueflow.data.geography.coordinates import cell_centres

_AXES = {"lon": ("longitude", "east", "west"), "lat": ("latitude", "north", "south")}
_FEWEST_PLACES = 5
_SAMPLED_PLACES = 2000
_MOST_INLAND = 0.1
_APART = 20
"""The least gap in degrees to other years' rows. A fleet that crosses the equator or the date line has none."""


def require_hemispheres(rows: pl.DataFrame, source: Source) -> None:
    """`rows` are one source's, with their `file`."""
    if source.layout or not {"year", "lon", "lat"} <= set(rows.columns):
        return
    places = rows.select("file", "year", pl.col("lon", "lat").round(2)).unique().sort("lon", "lat", "year")
    unstated = [axis for axis, (word, *_) in _AXES.items() if getattr(source.reading, f"unsigned_{word}") is None]
    for file in sorted(places["file"].unique()):
        own, others = places.filter(file=file), places.filter(pl.col("file") != file)
        own = own.gather_every(1 + own.height // _SAMPLED_PLACES)
        unsigned = [axis for axis in unstated if (own[axis] >= 0).all()]
        if own.height < _FEWEST_PLACES or not unsigned:
            continue
        mirrors = [["lon"], ["lat"], unsigned] if len(unsigned) == 2 else [unsigned]
        if among := _among_other_years(own, others, mirrors):
            reason = "its positions lie far from those of the other years, and their mirror image lies among them"
            raise UserError(_question(file, reason, among))
        if (ashore := inland(own).mean()) < _MOST_INLAND:
            continue
        if at_sea := [axes for axes in mirrors if inland(own.with_columns(-pl.col(axes))).mean() < ashore / 5]:
            reason = f"{ashore:.0%} of its positions lie on land, and their mirror image lies at sea"
            raise UserError(_question(file, reason, at_sea))


def _among_other_years(own: pl.DataFrame, others: pl.DataFrame, mirrors: list[list[str]]) -> list[list[str]]:
    def squares(places: pl.DataFrame) -> np.ndarray:
        lon, lat = cell_centres(places, 5)
        return lon + 1j * lat

    if others.is_empty() or others["year"].is_in(own["year"].unique().implode()).any():
        return []  # Two grounds that are fished in the same year may well mirror each other.
    fished = np.unique(squares(others))
    gaps = np.unique(squares(own))[:, None] - fished
    if np.hypot((gaps.real + 180) % 360 - 180, gaps.imag).min() < _APART:
        return []
    return [axes for axes in mirrors if np.isin(squares(own.with_columns(-pl.col(axes))), fished).mean() > 0.8]


def _question(file: str, reason: str, mirrors: list[list[str]]) -> str:
    def line(axes: list[str], side: int) -> str:
        return "`reading: {" + ", ".join(f"unsigned_{_AXES[axis][0]}: {_AXES[axis][side]}" for axis in axes) + "}`"

    remedies = (
        f"If its {' and '.join(f'{_AXES[axis][0]}s are {_AXES[axis][2]}' for axis in axes)}, set {line(axes, 2)}."
        for axes in mirrors
    )
    doubted = [axis for axis in _AXES if any(axis in axes for axes in mirrors)]
    return f"{file}: {reason}. {' '.join(remedies)} If they are right as they stand, set {line(doubted, 1)}."

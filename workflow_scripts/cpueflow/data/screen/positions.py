"""Positions that stand for "not known", or that have lost a sign."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpueflow.core.frames import among
from cpueflow.data.geography.coordinates import on_sphere
from cpueflow.data.screen.slips import Cause, Slip, are_sets, mask

_CELL = 5
_FAR = 20
"""Degrees of arc between the centres of cells, beyond which they belong to different grounds."""
_LONE_ROWS = 3
_MIRRORED_SHARE = 0.05


def mistyped_positions(rows: pl.DataFrame) -> Iterator[Slip]:
    if "lon" not in rows or "lat" not in rows:
        return
    lon, lat = pl.col("lon"), pl.col("lat")
    places = rows.group_by("lon", "lat").len().drop_nulls()
    if len(places) < 2 * _LONE_ROWS:
        return
    on_whole_degrees = (lon % 1 == 0) & (lat % 1 == 0)
    # Where positions are corners of cells, 0°, 0° has been moved to its cell's centre too.
    near = (lon.abs() <= _CELL / 2) & (lat.abs() <= _CELL / 2)
    alone = near & (((lon.abs() <= 2 * _CELL) & (lat.abs() <= 2 * _CELL)).sum() == 1)
    exact = (lon == 0) & (lat == 0) & (on_whole_degrees.mean() < 0.5)
    zero = pl.any_horizontal((axis == 0) & ~((axis != 0) & (axis.abs() <= _CELL)).any() for axis in (lon, lat))
    wrong = mask(places, alone | exact | zero)
    if are_sets(rows):
        wrong = wrong | _off_the_grounds(places)
    yield Slip(Cause.POSITION, among(rows, places.filter(wrong).drop("len")))


def _off_the_grounds(places: pl.DataFrame) -> np.ndarray:
    """A few rows far from all others, or some more that would lie on the grounds with another sign."""
    cells = places.select(pl.col("lon", "lat") // _CELL * _CELL + _CELL / 2, "len")
    summed = cells.group_by("lon", "lat").agg(pl.sum("len")).sort("lon", "lat")
    points, sizes = on_sphere(summed), summed["len"].to_numpy()
    linked = points @ points.T > np.cos(np.radians(_FAR))
    ground = np.arange(len(summed))
    while ((joined := np.where(linked, ground, len(ground)).min(axis=1)) != ground).any():
        ground = joined
    size = np.bincount(ground, sizes)[ground]
    is_small = size < _MIRRORED_SHARE * sizes.sum()
    lon, lat = pl.col("lon"), pl.col("lat")
    images = (summed.select(lon=x, lat=y) for x, y in ((-lon, lat), (lon, -lat), (-lon, -lat), (lat, lon)))
    mirrors = (on_sphere(image) @ points[~is_small].T for image in images)
    mirrored = np.any([(it > np.cos(np.radians(1))).any(axis=1) for it in mirrors], axis=0)
    stray = is_small & ((size <= _LONE_ROWS) | (np.bincount(ground, sizes * mirrored)[ground] > 0.9 * size))
    return among(cells, summed.filter(stray).drop("len"))

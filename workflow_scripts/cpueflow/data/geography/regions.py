"""Boxes, polygons and the regions of an index, wherever the date line falls."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import shapely
from shapely.affinity import translate

from cpueflow.config.preparing import Region
from cpueflow.core.errors import UserError
from cpueflow.data.geography.coordinates import wrap
from cpueflow.data.geography.geojson import read_geojson

ELSEWHERE = "elsewhere"
_HAIR = 1e-7
_SLIVER = 1e-6
"""The share of a region by which two borders that were drawn as one may overlap."""


def inside(region: Region, rows: pl.DataFrame, place: str) -> pl.Series:
    """For each row, whether it is in the region or on its edge; null where it has no position."""
    lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
    shapely.prepare(shape := shape_of(region, place))
    found = shapely.intersects_xy(shape, wrap(lon, shape.bounds[0]), lat)
    return pl.Series(found).set(pl.Series(np.isnan(lon) | np.isnan(lat)), None)


def shape_of(region: Region, place: str) -> shapely.Polygon:
    """In longitudes that run on across the date line."""
    if not region.polygon:
        (west, east), (south, north) = region.lon or (-180, 180), region.lat or (-90, 90)
        return shapely.box(west, south, west + 360 if east - west >= 360 else float(wrap(np.array(east), west)), north)
    corner_lon, corner_lat = np.array([*region.polygon, region.polygon[0]]).T
    corner_lon = np.unwrap(corner_lon, period=360)
    polygon = shapely.Polygon(np.column_stack([corner_lon, corner_lat]))
    if abs(corner_lon[0] - corner_lon[-1]) > 1 or not polygon.is_valid:
        raise UserError(
            f"{place}: the polygon has no area, crosses itself or rings the globe. List its corners as [lon, lat] in "
            "order round the edge, and add a corner in any side that spans 180° of longitude or more."
        )
    return polygon


class Partition:
    """The regions of an index: shapes that may touch but not overlap."""

    def __init__(self, regions: str | Mapping[str, Region], files: Mapping[str, Path], key: str) -> None:
        if isinstance(regions, str):
            place, shapes = regions, read_geojson(files[regions], regions, key)
        else:
            place, shapes = "regions", {name: shape_of(it, f"regions.{name}") for name, it in regions.items()}
        if ELSEWHERE in shapes:
            raise UserError(f"{place}: '{ELSEWHERE}' is the name for what lies in no region. Rename that region.")
        # Each is repeated a turn to the east and to the west, so that any longitude finds it.
        around = {name: shapely.union_all([translate(it, x) for x in (-360, 0, 360)]) for name, it in shapes.items()}
        for first, second in combinations(shapes, 2):
            both = shapes[first].intersection(around[second])
            if both.area > _SLIVER * min(shapes[first].area, shapes[second].area):
                west, south, east, north = both.bounds
                raise UserError(
                    f"{place}: {first} and {second} overlap, from lon {west:g} to {east:g} and lat {south:g} to "
                    f"{north:g}, so the fish there would count twice. Move a border; regions may share one."
                )
        shapely.prepare(list(around.values()))
        self.shapes = around

    def names_at(self, table: pl.DataFrame) -> pl.Series:
        """A position on a border belongs to the region north or east of it, as it does to that cell."""
        lon, lat = wrap(table["lon"].to_numpy()), table["lat"].to_numpy()
        codes = np.full(table.height, len(self.shapes))
        for nudge in (_HAIR, 0):
            for code, shape in enumerate(self.shapes.values()):
                open_ = np.flatnonzero(codes == len(self.shapes))
                codes[open_[shapely.intersects_xy(shape, lon[open_] + nudge, lat[open_] + nudge)]] = code
        return pl.Series([*self.shapes, ELSEWHERE]).gather(codes).set(pl.Series(np.isnan(lon + lat)), None)

    def shares(self, cells: pl.DataFrame, names: pl.Series, size: float) -> np.ndarray:
        """How much of each square lies in the region that is named for it."""
        lon, lat, half = cells["cell_lon"].to_numpy(), cells["cell_lat"].to_numpy(), size / 2
        squares = shapely.box(lon - half, lat - half, lon + half, lat + half)
        own = [self.shapes.get(name, shapely.Polygon()) for name in names]
        return np.round(shapely.area(shapely.intersection(squares, own)) / size**2, 9)

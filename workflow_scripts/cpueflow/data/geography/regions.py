"""Whether positions lie in a box or a polygon, wherever the date line falls."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cpueflow.config.preparing import Region
from cpueflow.core.errors import UserError
from cpueflow.data.geography.coordinates import wrap

if TYPE_CHECKING:
    import shapely

ELSEWHERE = "elsewhere"


def inside(region: Region, rows: pl.DataFrame, place: str) -> pl.Series:
    """For each row, whether it is in the region or on its edge; null where it has no position."""
    lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
    found = _in_polygon(region.polygon, lon, lat, place) if region.polygon else _in_box(region, lon, lat)
    return pl.Series(found).set(pl.Series(np.isnan(lon) | np.isnan(lat)), None)


def _in_box(box: Region, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    found = np.ones(len(lon), bool)
    if box.lat:
        found &= (lat >= box.lat[0]) & (lat <= box.lat[1])
    if box.lon and box.lon[1] - box.lon[0] < 360:
        west, east = box.lon
        found &= wrap(lon, west) <= wrap(np.array(east), west)
    return found


def shape_of(region: Region, place: str) -> "shapely.Polygon":
    """In longitudes that run on across the date line."""
    import shapely

    if region.polygon:
        return _polygon(region.polygon, place)
    (west, east), (south, north) = region.lon or (-180, 180), region.lat or (-90, 90)
    return shapely.box(west, south, west + 360 if east - west >= 360 else float(wrap(np.array(east), west)), north)


def _in_polygon(corners: list[tuple[float, float]], lon: np.ndarray, lat: np.ndarray, place: str) -> np.ndarray:
    import shapely

    shapely.prepare(polygon := _polygon(corners, place))
    return shapely.intersects_xy(polygon, wrap(lon, polygon.bounds[0]), lat)


def _polygon(corners: list[tuple[float, float]], place: str) -> "shapely.Polygon":
    import shapely

    corner_lon, corner_lat = np.array([*corners, corners[0]]).T
    corner_lon = np.unwrap(corner_lon, period=360)
    polygon = shapely.Polygon(np.column_stack([corner_lon, corner_lat]))
    if abs(corner_lon[0] - corner_lon[-1]) > 1 or not polygon.is_valid:
        raise UserError(
            f"{place}: the polygon has no area, crosses itself or rings the globe. List its corners as [lon, lat] in "
            "order round the edge, and add a corner in any side that spans 180° of longitude or more."
        )
    return polygon

"""Whether positions lie in a box or a polygon, wherever the date line falls."""

import numpy as np
import polars as pl

from cpueflow.config.preparing import Region
from cpueflow.core.errors import UserError
from cpueflow.data.geography.coordinates import wrap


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


def _in_polygon(corners: list[tuple[float, float]], lon: np.ndarray, lat: np.ndarray, place: str) -> np.ndarray:
    import shapely

    corner_lon, corner_lat = np.array([*corners, corners[0]]).T
    corner_lon = np.unwrap(corner_lon, period=360)
    polygon = shapely.Polygon(np.column_stack([corner_lon, corner_lat]))
    if abs(corner_lon[0] - corner_lon[-1]) > 1 or not polygon.is_valid:
        raise UserError(
            f"{place}: the polygon has no area, crosses itself or rings the globe. List its corners as [lon, lat] in "
            "order round the edge, and add a corner in any side that spans 180° of longitude or more."
        )
    shapely.prepare(polygon)
    return shapely.intersects_xy(polygon, wrap(lon, corner_lon.min()), lat)

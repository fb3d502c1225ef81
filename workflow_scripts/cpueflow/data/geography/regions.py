"""Whether positions lie in a box or a polygon, wherever the date line falls."""

import numpy as np
import polars as pl
import shapely

from cpueflow.config.preparing import Region
from cpueflow.core.errors import UserError
from cpueflow.data.geography.coordinates import wrap

ELSEWHERE = "elsewhere"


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

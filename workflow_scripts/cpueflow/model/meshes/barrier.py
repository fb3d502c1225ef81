"""Which of a mesh's triangles are on land."""

from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from cpueflow.core.errors import UserError

_WANTED = (
    "A barrier must be polygons: a shapely geometry, a GeoDataFrame, a table of a ring's x and y, or a list of those"
)
_MISSING = "A barrier's polygons have missing or infinite coordinates. Give each ring as a table of its own."


def on_land(centres: np.ndarray, polygons: Any) -> np.ndarray:
    """As in sdmTMBextra, a triangle is on land if its centre is in a polygon or on its edge."""
    try:
        land = _polygons(polygons)
    except UserError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise UserError(f"{_WANTED}. This {type(polygons).__name__} could not be read as any of them.") from error
    if not np.isfinite(shapely.get_coordinates(land)).all():
        raise UserError(_MISSING)
    found = np.zeros(len(centres), dtype=bool)
    found[shapely.STRtree(shapely.points(centres)).query(np.array(land, dtype=object), "intersects")[1]] = True
    return found


def _polygons(given: Any) -> list[shapely.Polygon]:
    if isinstance(given, shapely.Polygon):
        return [given]
    if isinstance(given, shapely.MultiPolygon | shapely.GeometryCollection):
        return _polygons(list(given.geoms))
    if isinstance(given, shapely.LinearRing):
        return [shapely.Polygon(given)]
    if given is None or isinstance(given, shapely.Geometry | str | bytes):
        raise UserError(f"{_WANTED}, not a {type(given).__name__}.")
    given = getattr(given, "__geo_interface__", given)
    if isinstance(given, dict):
        if given["type"] == "FeatureCollection":
            return _polygons(given["features"])
        return _polygons(given["geometry"] if given["type"] == "Feature" else shape(given))
    items = list(given.to_numpy() if hasattr(given, "to_numpy") else given)
    if not items or not _is_point(items[0]):
        return [polygon for item in items for polygon in _polygons(item)]
    ring = np.array(items, dtype=float)
    if not np.isfinite(ring).all():
        raise UserError(_MISSING)
    return [shapely.Polygon(ring)]


def _is_point(item: Any) -> bool:
    return isinstance(item, list | tuple | np.ndarray) and len(item) == 2 and all(np.isscalar(each) for each in item)

"""Named regions from a GeoJSON file."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cpueflow.core.charsets import decoded
from cpueflow.core.errors import UserError, listing

_EDGES = ((-360, -180, 0, 180, 360), (-90, 90))
_ROUNDING = 1e-4
"""Degrees, or 11 m. In single precision, a polygon cut at the date line or a pole may miss it by nearly as much."""


def read_geojson(path: Path, name: str, key: str) -> dict[str, shapely.Geometry]:
    """Features are named by their property `key`, or else by `region` or `name`. Those of one name are one region."""
    with path.open("rb") as file, decoded(file, name) as content:
        text = content.read()
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UserError(f"{name} is not a GeoJSON file ({error}). In R, sf::st_write writes one.") from None
    features = document.get("features", [document]) if isinstance(document, dict) else None
    if not features or not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise UserError(f"{name} holds no features. It needs a FeatureCollection with a polygon for each region.")
    pieces = defaultdict(list)
    for number, feature in enumerate(features, 1):
        place = f"{name}, feature {number}"
        pieces[_name_of(feature, key, place)].append(_polygons(feature.get("geometry"), place))
    return {region: shapely.union_all(own) for region, own in pieces.items()}


def _name_of(feature: dict[str, Any], key: str, place: str) -> str:
    given = feature.get("properties")
    properties = {name.casefold(): value for name, value in given.items()} if isinstance(given, dict) else {}
    wanted = list(dict.fromkeys([key.casefold(), "region", "name"]))
    value = next((properties[name] for name in wanted if name in properties), None)
    if not isinstance(value, str | int | float) or not str(value).strip():
        raise UserError(
            f"{place}: it has no name. Give it the property {' or '.join(wanted)}, or set index.by to the property "
            f"that names the regions. It has {listing(properties) or 'none'}."
        )
    return value.strip() if isinstance(value, str) else f"{value:.15g}"


def _polygons(geometry: Any, place: str) -> shapely.Geometry:
    shape = shapely.from_geojson(json.dumps(geometry), on_invalid="ignore")
    if shape is None or shape.is_empty or shape.geom_type not in ("Polygon", "MultiPolygon"):
        raise UserError(f"{place}: its geometry is no Polygon or MultiPolygon whose rings end where they start.")
    drawn, shape = shape, shapely.transform(shape, _snapped)
    west, south, east, north = shape.bounds
    if not (west >= -360 and east <= 360 and south >= -90 and north <= 90):
        raise UserError(
            f"{place}: its corners are not [lon, lat] in degrees. In R, sf::st_transform(x, 4326) makes them so."
        )
    for ring in shapely.get_rings(shapely.get_parts(shape)):
        sides = np.abs(np.diff(shapely.get_coordinates(ring)[:, 0]))
        if ((sides > 180) & (sides != 360)).any():
            raise UserError(
                f"{place}: a side spans over 180° of longitude, so it could run either way round the globe. Cut the "
                "polygon at the date line, write longitudes from 0 to 360, or add a corner in that side."
            )
    if shape.is_valid:
        return shape
    if not drawn.is_valid:
        raise UserError(f"{place}: the polygon is not sound ({shapely.is_valid_reason(shape)}). Redraw it.")
    # Snapping has flattened a sliver that lay past the edge.
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _snapped(corners: np.ndarray) -> np.ndarray:
    for degrees, edges in zip(corners.T, _EDGES, strict=True):
        for edge in edges:
            degrees[np.abs(degrees - edge) < _ROUNDING] = edge
    return corners

"""Longitudes across the date line, squares of the globe, and one map projection for a whole basin."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl

if TYPE_CHECKING:
    from pyproj import Proj

EARTH_RADIUS_KM = 6371.0088
XY = ("x_km", "y_km")
"""The columns that hold a position on the projection."""


def wrap(lon: np.ndarray, west: float = -180) -> np.ndarray:
    """Longitudes from `west` up to a turn later. Rounding keeps 200.1 and -159.9 the same number."""
    return np.round(np.round(np.asarray(lon, float) - west, 9) % 360 + west, 9)


def unwrap(lon: np.ndarray) -> np.ndarray:
    """Longitudes that run on without a jump, the globe being cut in the widest gap between them."""
    distinct = np.unique(wrap(lon))
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    return wrap(lon, distinct[np.argmax(np.round(gaps, 6))])


def extent(table: pl.DataFrame) -> str:
    return " and ".join(f"{column} {table[column].min()!s} to {table[column].max()!s}" for column in ("lon", "lat"))


def cell_centres(table: pl.DataFrame, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the square that holds each position. A square holds its south and west edges."""

    def centre(degrees: np.ndarray) -> np.ndarray:
        return np.round((np.floor(np.round(degrees / size, 7)) + 0.5) * size, 9)

    return centre(wrap(table["lon"].to_numpy())), centre(np.minimum(table["lat"].to_numpy(), 90 - 1e-4))


def default_cell_size(rows: pl.DataFrame) -> float:
    """5°, or the largest smaller side that puts eight cells across the data.

    Positions that are already the centres of cells are not given smaller ones.
    """
    places = rows.select("lon", "lat").unique()
    lon, lat = places.to_numpy().T
    span = max(np.ptp(unwrap(lon)), np.ptp(lat))
    for size in (5, 2, 1, 0.5, 0.25, 0.1, 0.05, 0.02):
        east, north = cell_centres(places, size)
        if span + size >= 8 * size or np.hypot(east - wrap(lon), north - lat).max() < 1e-6:
            return size
    return 0.01


@dataclass(frozen=True)
class MapProjection:
    """Positions as kilometres east and north of a centre."""

    kind: Literal["aeqd", "merc"]
    """Azimuthal equidistant suits a patch or a ring round a pole; Mercator, a long belt of latitude."""
    lon: float
    lat: float
    """The centre's latitude, or for Mercator the one at which distances are true."""

    @classmethod
    def around(cls, lon: np.ndarray, lat: np.ndarray) -> "MapProjection":
        """The projection that distorts distances least at these positions."""
        east = unwrap(lon)
        middle = float(wrap((east.min() + east.max()) / 2))
        # Mercator stretches by 1/cos(latitude): make it true half-way between the least and the greatest stretch.
        stretch = np.cos(np.radians([np.abs(lat).min(), np.abs(lat).max()]))
        candidates = [cls("aeqd", middle, round(float(lat.min() + lat.max()) / 2, 9))]
        if np.abs(lat).max() < 85:
            candidates.append(cls("merc", middle, round(float(np.degrees(np.arccos(np.sqrt(stretch.prod())))), 9)))
        if np.ptp(east) > 180:
            candidates.append(cls("aeqd", middle, float(np.copysign(90, lat.min() + lat.max()))))
        # Mercator has a seam, which would part neighbours in data that ring the globe.
        seam = 2 if np.ptp(east) > 330 else 1
        return min(candidates, key=lambda one: one.distortion(lon, lat) * (seam if one.kind == "merc" else 1))

    def forward(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """An (n, 2) array of kilometres, to the nearest metre."""
        return np.round(np.column_stack(self._proj()(wrap(lon - self.lon), lat)), 3) + 0.0

    def inverse(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes, which stay within half a turn of the centre's, and latitudes."""
        lon, lat = self._proj()(xy[:, 0].tolist(), xy[:, 1].tolist(), inverse=True)
        return np.array(lon) + self.lon, np.array(lat)

    def distortion(self, lon: np.ndarray, lat: np.ndarray) -> float:
        """The largest share by which a short distance at any of these positions is stretched or shrunk."""
        squares = np.unique(np.round(wrap(lon - self.lon) + 1j * np.clip(lat, -89, 89)))
        factors = self._proj().get_factors(squares.real.tolist(), squares.imag.tolist())
        scales = np.concatenate([factors.tissot_semimajor, factors.tissot_semiminor])
        return float(np.abs(scales - 1).max()) if np.isfinite(scales).all() else np.inf

    def _proj(self) -> "Proj":
        from pyproj import Proj

        latitude = "lat_0" if self.kind == "aeqd" else "lat_ts"
        return Proj({"proj": self.kind, "R": EARTH_RADIUS_KM * 1000, "units": "km", latitude: self.lat})


def on_sphere(table: pl.DataFrame) -> np.ndarray:
    """Each row's position as a point on the unit sphere, where no date line comes between neighbours."""
    lon, lat = np.radians(table.select("lon", "lat").to_numpy().T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

"""Maps of cells over an offline coastline. Longitudes run on past 180, so the date line is no edge."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
import polars as pl
import shapely
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from cpueflow.config.preparing import Region
from cpueflow.data.geography.coast import land
from cpueflow.data.geography.coordinates import unwrap
from cpueflow.data.geography.regions import shape_of
from cpueflow.report import charts, style

Scale = Literal["log", "backdrop", "linear", "signed"]
"""A backdrop is a log scale in pale greys, for lines to be drawn over."""
_TALLEST = 8.3
_DEGREE_STEPS = (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90, 180)
# Grey in the middle, so that a cell of zero does not look like a blank one.
_SIGNED = LinearSegmentedColormap.from_list("signed", ["#053061", "#4393C3", "#E2E2E2", "#E08214", "#7F3B08"])
_LOG = colormaps["viridis"].with_extremes(bad="#9A9A9A")
_PALE = LinearSegmentedColormap.from_list("pale", ["#EDF1F5", "#7C8B99"])


@dataclass(frozen=True)
class Extent:
    west: float
    east: float
    south: float
    north: float

    @classmethod
    def around(cls, cells: pl.DataFrame, margin: float) -> "Extent":
        """Wide enough to show some of the coast that a reader finds their way by, but never over a whole turn."""
        lon, lat = unwrap(cells["lon"].to_numpy()), cells["lat"].to_numpy()
        margin = min(max(margin, 0.12 * max(np.ptp(lon), np.ptp(lat))), max(margin, (360 - np.ptp(lon)) / 2))
        return cls(lon.min() - margin, lon.max() + margin, max(lat.min() - margin, -90), min(lat.max() + margin, 90))

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south

    @property
    def stretch(self) -> float:
        """How much longer a degree of latitude is than one of longitude, in the middle of the map."""
        return 1 / max(np.cos(np.radians((self.south + self.north) / 2)), 0.2)

    def place(self, lon: Any) -> np.ndarray:
        """Longitudes in the turn of the globe that the map shows."""
        middle = (self.west + self.east) / 2
        return (np.asarray(lon) - middle + 180) % 360 - 180 + middle

    def corners(self, region: Region) -> np.ndarray:
        """A region's corners in the map's longitudes. A box that is open on a side runs to the map's edge."""
        closed = region.but(lon=region.lon or (self.west, self.east), lat=region.lat or (self.south, self.north))
        lon, lat = shapely.get_coordinates(shape_of(closed, "filters")).T
        middle = (lon.min() + lon.max()) / 2
        return np.column_stack([lon + self.place(middle) - middle, lat])


@cache
def _land(extent: Extent) -> np.ndarray:
    return shapely.get_parts(shapely.get_parts(land(extent.west, extent.east, extent.south, extent.north)))


@cache
def _coast(extent: Extent, columns: int) -> Path:
    """The coast takes most of a map's time, so it is simplified to a pixel, and small maps leave out tiny islands."""
    pixel, shapes = extent.width * columns / 700, _land(extent)
    if columns > 1:
        shapes = shapes[shapely.area(shapes) > pixel**2]
    rings = shapely.get_rings(shapely.orient_polygons(shapely.simplify(shapes, pixel)))
    return Path.make_compound_path(*(Path(np.asarray(ring.coords), closed=True) for ring in rings))


def longitude_name(lon: float) -> str:
    lon = round((lon + 180) % 360 - 180, 6)
    return f"{abs(lon):g}°{'' if lon in (0, -180) else 'E' if lon > 0 else 'W'}"


def latitude_name(lat: float) -> str:
    return f"{abs(lat):g}°{'' if lat == 0 else 'N' if lat > 0 else 'S'}"


class Atlas:
    """One map or many of the same extent, row by row.

    They are tiles of a single axes, since thirty axes would take several seconds to lay out and draw.
    """

    def __init__(self, extent: Extent, titles: list[str], key_width: float = 1.3) -> None:
        self.extent, self.count = extent, len(titles)
        room = style.WIDTH - key_width
        shape = extent.height * extent.stretch / extent.width
        self._rows = rows = -(-self.count // min(self.count, int(np.ceil(np.sqrt(self.count * shape * 1.2)))))
        self.columns = -(-self.count // rows)
        title_room = 0.19 * self.columns / room * extent.width / extent.stretch if any(titles) else 0
        self.step = (extent.width * 1.03, extent.height + title_room)
        width, height = self.step[0] * (self.columns - 0.029), self.step[1] * rows
        tall = min(room * height * extent.stretch / width, 3.2 if self.count == 1 else _TALLEST)
        self.figure: Figure = style.canvas(max(tall, 1.4) + 0.35)
        self.figure.set_layout_engine("compressed")
        self.axes: Axes = self.figure.add_subplot(aspect=extent.stretch)
        self.axes.set(xlim=(extent.west, extent.west + width), ylim=(extent.south, extent.south + height))
        self._draw_tiles(titles)
        self._name_degrees()

    def offset(self, tile: Any) -> np.ndarray:
        row, column = np.divmod(tile, self.columns)
        return np.stack([column * self.step[0], (self._rows - 1 - row) * self.step[1]], axis=-1)

    def _draw_tiles(self, titles: list[str]) -> None:
        extent, outline = self.extent, _coast(self.extent, self.columns)
        for tile, title in enumerate(titles):
            shift = self.offset(tile)
            coast = Path(np.add(outline.vertices, shift), outline.codes)
            self.axes.add_artist(PathPatch(coast, facecolor=style.LAND, edgecolor="#8C8A84", linewidth=0.3, zorder=3))
            corner = (extent.west + shift[0], extent.south + shift[1])
            frame = Rectangle(corner, extent.width, extent.height, fill=False, linewidth=0.5, zorder=4, clip_on=False)
            self.axes.add_artist(frame)
            top_left = (corner[0], corner[1] + extent.height)
            self.axes.annotate(title, top_left, (0, 2.5), textcoords="offset points", size=7.5, annotation_clip=False)

    def _name_degrees(self) -> None:
        """Along the bottom row and the left column."""
        extent = self.extent

        def ticks(low: float, high: float, most: int) -> list[float]:
            margin = (high - low) * (0.1 if self.count > 1 else 0)
            low, high = low + margin, high - margin
            by_step = (np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step for step in _DEGREE_STEPS)
            return next((list(values) for values in by_step if len(values) <= most), [])

        lons = ticks(extent.west, extent.east, max(2, min(7, 10 // self.columns)))
        lats = ticks(extent.south, extent.north, 6 if self.count == 1 else 3)
        columns = range(self.count - (self._rows - 1) * self.columns)
        self.axes.set_xticks(
            [lon + column * self.step[0] for column in columns for lon in lons],
            [longitude_name(lon) for _ in columns for lon in lons],
        )
        self.axes.set_yticks(
            [lat + row * self.step[1] for row in range(self._rows) for lat in lats],
            [latitude_name(lat) for _ in range(self._rows) for lat in lats],
        )
        self.axes.tick_params(labelsize=7.5 if self.count == 1 else 6, length=2)
        self.axes.spines[:].set_visible(False)
        self.axes.grid(False)

    def cells(self, table: pl.DataFrame, size: float, tiles: Any = 0, **paint: Any) -> Any:
        """Squares centred on `lon` and `lat`."""
        x, y = (np.column_stack([self.extent.place(table["lon"]), table["lat"]]) + self.offset(tiles)).T
        squares = charts.rectangles(x, size, y - size / 2, y + size / 2, linewidth=0, antialiased=False, **paint)
        squares.set_rasterized(table.height > 3000)
        return self.axes.add_collection(squares, autolim=False)

    def outline(self, region: Region, **paint: Any) -> Artist:
        return self.axes.add_artist(Polygon(self.extent.corners(region), fill=False, zorder=3.5, **paint))

    def colour_bar(self, colours: ScalarMappable, name: str) -> None:
        height = self.figure.get_figheight()
        bar = self.figure.colorbar(colours, ax=self.axes, label=name, shrink=min(1, 3 / height), pad=0.02)
        if isinstance(norm := colours.norm, LogNorm):
            decades = np.log10(np.divide(*norm.inverse(np.array([1.0, 0.0]))))
            steps = (1,) if decades > 3 else (1, 2, 5) if decades > 1.4 else (1, 1.5, 2, 3, 5, 7)
            bar.ax.yaxis.set_major_locator(LogLocator(subs=steps) if decades > 0.5 else MaxNLocator(5))
            bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z,.6g}".replace("-", "−")))


def colour_scale(values: np.ndarray, scale: Scale) -> dict[str, Any]:
    """Values beyond the 1st and 99th percentiles take the end colours, so that one cell cannot wash out the rest."""
    if scale == "signed":
        reach = max(float(np.quantile(np.abs(values), 0.99)), 0.01)
        return {"cmap": _SIGNED, "norm": Normalize(-reach, reach)}
    if scale != "linear" and (values > 0).any():
        low, high = np.quantile(values[values > 0], [0.01, 0.99])
        return {"cmap": _LOG if scale == "log" else _PALE, "norm": LogNorm(low / 1.01, high * 1.01)}
    return {"cmap": "viridis", "norm": Normalize(0, max(float(values.max()), 1e-9))}


def cell_maps(table: pl.DataFrame, value: str, name: str, size: float, scale: Scale, by: str | None = None) -> Atlas:
    """A map of `value` for each level of `by`. On a log scale, cells of zero are grey."""
    levels = charts.in_order(table[by]) if by else [""]
    titles = [f"Quarter {level}" if by == "quarter" else style.label(level) for level in levels]
    atlas = Atlas(Extent.around(table, size), titles)
    tiles = np.array([levels.index(level) for level in table[by]]) if by else np.zeros(table.height, int)
    values = table[value].to_numpy()
    squares = atlas.cells(table, size, tiles, array=values, **colour_scale(values, scale))
    atlas.colour_bar(squares, name)
    return atlas


def class_map(cells: pl.DataFrame, classes: pl.Expr, size: float, paints: Mapping[str, dict[str, Any]]) -> Figure:
    """Each cell in the paint of its class. A class with no cell is left out of the legend."""
    atlas = Atlas(Extent.around(cells, size), [""], 0.3)
    tables = {name: cells.filter(classes == name) for name in paints}
    key = {name: atlas.cells(own, size, **paints[name]) for name, own in tables.items() if own.height}
    charts.legend(atlas.figure, key)
    return atlas.figure

import numpy as np
import polars as pl
import pytest
from matplotlib.colors import to_rgb

from cpueflow.config.preparing import Region
from cpueflow.report import maps, style


def colour_at(atlas, lon, lat, tile=0):
    atlas.figure.canvas.draw()
    pixels = np.asarray(atlas.figure.canvas.buffer_rgba())
    x, y = atlas.axes.transData.transform(np.array([atlas.extent.place(lon), lat]) + atlas.offset(tile))
    return tuple(pixels[len(pixels) - 1 - int(y), int(x), :3] / 255)


@pytest.mark.parametrize("origin", [-180, 0])
def test_a_map_runs_across_the_date_line_with_its_land_in_place(origin):
    lon = (np.array([132.5, 177.5, 182.5, 212.5]) - origin) % 360 + origin
    cells = pl.DataFrame({"lon": lon, "lat": [-42.5, -7.5, -7.5, 67.5], "cpue": [2.0, 1, 4, 2]})
    with style.styled():
        atlas = maps.cell_maps(cells, "cpue", "CPUE", 5, "linear")
        west, east = colour_at(atlas, 179, -7.5), colour_at(atlas, -179, -7.5)
        australia, alaska, sea = (colour_at(atlas, *place) for place in [(135, -24), (-155, 65), (-165, 35)])
    assert 110 < atlas.extent.west < 130 and 215 < atlas.extent.east < 235
    assert east == pytest.approx(to_rgb("#FDE725"), abs=0.01)  # the top of viridis
    assert west == pytest.approx(to_rgb("#3B528B"), abs=0.01)  # a quarter of the way up
    assert australia == alaska == pytest.approx(to_rgb(style.LAND))
    assert sea == (1, 1, 1)
    assert {"180°", "160°W"} <= {label.get_text() for label in atlas.axes.get_xticklabels()}


def test_each_cell_lands_in_its_own_years_map():
    cells = pl.DataFrame({"year": [2002, 2000, 2001], "lon": [-122.5, -137.5, -127.5], "lat": -22.5, "cpue": 1.0})
    with style.styled():
        atlas = maps.cell_maps(cells, "cpue", "CPUE", 5, "log", "year")
        filled = [[colour_at(atlas, lon, -22.5, tile) != (1, 1, 1) for lon in cells["lon"]] for tile in range(3)]
    assert filled == [[False, True, False], [False, False, True], [True, False, False]]


@pytest.mark.parametrize(
    ("region", "west", "east"),
    [
        (Region(lon=(170, -160)), 170, 200),
        (Region(lat=(-10, 0)), 140, 220),
        (Region(polygon=[(-170, 0), (175, 0), (175, 10)]), 175, 190),
    ],
)
def test_a_region_is_outlined_across_the_date_line(region, west, east):
    lon = maps.Extent(140, 220, -30, 30).corners(region)[:, 0]
    assert (lon.min(), lon.max()) == (west, east)

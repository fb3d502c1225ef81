"""Simulated files under the names that the manual's examples use."""

import numpy as np
import polars as pl
import xarray as xr

from cpueflow.config.preparing import Simulate
from cpueflow.data.simulate import simulate
from manual.pages import blocks

COLUMNS = {"catch": "BSH", "effort": "hooks", "targets": ["SBT", "YFT", "BET", "ALB"], "swordfish": "SWO"}
COLUMNS |= {name: name for name in ("date", "lon", "lat", "vessel", "trip", "hbf", "area", "gear", "lightsticks")}
COLUMNS |= {"tunas": ["YFT", "BET"]}


def logbook():
    """Six years in the Indian Ocean, in which the true index roughly halves."""
    settings = Simulate(scenario="plain", years=(2012, 2017), vessels=8, trips=4, sets=5, catch_rate=2)
    sets, number = simulate(settings, np.random.default_rng(0)).sets, pl.int_range(pl.len())
    return sets.with_columns(
        area=pl.col("area").replace_strict({"SW": 5, "SE": 6, "NW": 7, "NE": 56}),
        side=pl.when(pl.col("lon") < 80).then(pl.lit("west")).otherwise(pl.lit("east")),
        flag=pl.when(pl.col("vessel") < "V005").then(pl.lit("JP")).otherwise(pl.lit("KR")),
        bait=pl.when(number % 3 == 0).then(pl.lit("mackerel")).otherwise(pl.lit("squid")),
        depth=1000 + 30 * pl.col("lon") + 20 * pl.col("lat") + number % 7,
        pacific_lon=pl.col("lon") + 100,
        tropical_lat=pl.col("lat") + 20,
    )


def write_files(folder):
    sets = logbook()
    for name in ("logbooks", "last_year/logbooks", "japan"):
        (folder / name).mkdir(parents=True)
    for name in ("logbooks/sets.csv", "logbooks.csv"):
        sets.write_csv(folder / name)
    sets.filter(pl.col("trip").rank("dense") % 3 == 0).write_csv(folder / "observers.csv")
    sets.write_excel(folder / "logbooks/sets.xlsx")
    sets.filter(pl.col("date").dt.year() < 2017).write_csv(folder / "last_year/logbooks/sets.csv")
    sets.with_columns(lat="tropical_lat").write_csv(folder / "sets.csv")
    sets.filter(flag="JP").rename({"hbf": "floats"}).write_csv(folder / "japan/sets.csv")
    sets.filter(flag="KR").rename({"ALB": "albacore", "vessel": "call_sign"}).write_excel(folder / "korea.xlsx")
    in_parts = {"BSH kept": "BSH", "BSH dead": 0, "BSH released": 0, "set date": "date", "bait code": "bait"}
    in_parts |= {"lon deg": pl.col("lon") // 1, "lon min": 30, "E/W": pl.lit("E"), "Surface temperature": "depth"}
    sets.select("hooks", "lat", **in_parts).write_csv(folder / "in_parts.csv")
    pl.DataFrame({"year": range(2012, 2017), "index": [1.3, 1.2, 1.0, 0.8, 0.7]}).write_csv(folder / "previous.csv")
    (folder / "northern_survey.yaml").write_text(blocks("docs/recipes/README.md", "yaml")[0], encoding="utf-8")
    _write_sea(folder)


def _write_sea(folder):
    lon, lat = np.arange(61.0, 100, 2), np.arange(-34.0, -9, 2)
    cells = pl.DataFrame({"lon": lon}).join(pl.DataFrame({"lat": lat}), how="cross")
    for name in ("grid.csv", "stock_area.csv"):
        cells.write_csv(folder / name)
    cells.with_columns(depth=1000 + 30 * pl.col("lon")).write_csv(folder / "depth_by_cell.csv")
    months = np.arange("2012-01", "2018-01", dtype="datetime64[M]").astype("datetime64[ns]")
    warmth = 30 + np.sin(np.arange(len(months)))[:, None, None] + lat[:, None] / 2 + 0 * lon
    sst = xr.DataArray(warmth, {"time": months, "lat": lat, "lon": lon}, name="sst")
    sst.to_netcdf(folder / "oisst_monthly.nc")
    (sst[0].drop_vars("time") * 8).expand_dims(depth=[0.0, 200]).rename("o2").to_netcdf(folder / "oxygen.nc")

"""Covariates from NetCDF files, against what the CF conventions say that each file means.

Unless a test gives other values, the covariate is the number of the month that it describes.
"""

from datetime import datetime, timedelta

import cftime
import netCDF4
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpueflow.config.preparing import Filters
from cpueflow.config.reading import Environment
from cpueflow.core.errors import UserError
from cpueflow.data.calendar import in_fishing_years
from cpueflow.data.prepare.environment import with_environment
from cpueflow.data.prepare.filters import apply_filters
from cpueflow.data.read.file_patterns import find_files, found_by

DAYS = "days since 2000-01-01"
MONTHS = [(year, month) for year in (2011, 2012) for month in range(1, 13)]
TWELVE = list(range(1, 13))
SETS = pl.DataFrame(MONTHS, ["year", "month"], orient="row").with_columns(
    quarter=(pl.col("month") + 2) // 3, lon=-149.4, lat=20.6
)
ONE = SETS.filter(year=2011, month=6)


def day(year, month, day=1, units=DAYS, calendar="standard"):
    when = cftime.datetime(year + (month - 1) // 12, (month - 1) % 12 + 1, day, calendar=calendar)
    return cftime.date2num(when, units, calendar)


def write(path, values, times=None, time=None, *, lon=(-150.5, -149.5), lat=(20.5, 21.5), dimension="time", **more):
    """`time` has the axis's attributes, with the bounds themselves in place of their variable's name."""
    path.parent.mkdir(exist_ok=True)
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(more.pop("of_file", {}))
        axes = ({} if times is None else {dimension: times}) | {"depth": [0.5], "lat": lat, "lon": lon}
        for name, points in axes.items():
            file.createDimension(name, len(points))
            is_text = isinstance(points[0], str)
            file.createVariable(name, str if is_text else "f8", (name,))[:] = np.array(
                points, object if is_text else float
            )
        for key, value in ({"units": DAYS} if time is None and times is not None else time or {}).items():
            if key in ("bounds", "climatology") and not isinstance(value, str):
                file.createDimension("ends", 2)
                file.createVariable("spans", "f8", (dimension, "ends"))[:] = value
            file[dimension].setncattr(key, value if isinstance(value, str) else "spans")
        variable = file.createVariable("sst", more.pop("type", "f4"), tuple(axes), fill_value=more.pop("fill", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(more)
        values = np.asarray(values)
        variable[:] = np.broadcast_to(values.reshape(-1, 1, 1, 1) if values.ndim == 1 else values, variable.shape)


def joined(folder, rows=SETS, start=1, file="*.nc", **keys):
    environment = {"sst": Environment(file=file, **keys)}
    rows = in_fishing_years(rows, start, "sets")
    return with_environment(rows, environment, find_files([file], folder), start)["sst"].to_list()


SPANS = [[day(year, month), day(year, month + 1)] for year, month in MONTHS]
SERIES = {
    "dated at the end": ([end for _, end in SPANS], {"units": DAYS, "bounds": SPANS}),
    "dated at the start": ([start for start, _ in SPANS], {"units": DAYS}),
    "dated on the last day": ([end - 1 for _, end in SPANS], {"units": DAYS}),
    "bounds to the last day": ([a for a, _ in SPANS], {"units": DAYS, "bounds": [[a, b - 1] for a, b in SPANS]}),
    "capitals": ([start for start, _ in SPANS], {"units": "Days Since 2000-01-01 00:00:00 UTC"}),
    "bounds never written": ([a + 14 for a, _ in SPANS], {"units": DAYS, "bounds": np.full((24, 2), np.nan)}),
    "months since": (np.arange(24) + 612.5, {"units": "months since 1960-01-01", "calendar": "360"}),
    "whole months since": (np.arange(24) + 1332, {"units": "months since 1900-1-1 00:00:00"}),
    "years since": (np.round(np.arange(24) / 12 + 11, 4), {"units": "years since 2000"}),
    "decimal years": (np.round(np.arange(24) / 12 + 2011.04, 2), {"units": "year"}),
    **{
        f"{units}, {calendar}": (
            [day(*it, 1, units, calendar) for it in MONTHS],
            {"units": units, "calendar": calendar},
        )
        for units, calendar in [
            ("days since 0001-01-01", "noleap"),
            ("days since 1850-01-01", "360_day"),
            ("days since 1850-01-01", "all_leap"),
            ("days since 1900-01-01", "julian"),
            ("hours since 1-1-1 00:00:0.0", "standard"),
            ("seconds since 1970-01-01T00:00:00Z", "proleptic_gregorian"),
        ]
    },
}
THIRTY_YEARS = [[day(1991, month), day(2020, month + 1)] for month in TWELVE]
CLIMATOLOGIES = {
    "CF": ([day(2005, month, 15) for month in TWELVE], {"units": DAYS, "climatology": THIRTY_YEARS}, "time"),
    "cdo ymonmean": ([day(2020, month, 15) for month in TWELVE], {"units": DAYS, "bounds": THIRTY_YEARS}, "time"),
    "one span for all": (
        [day(2005, month, 15) for month in TWELVE],
        {"units": DAYS, "climatology": [[day(1991, 1), day(2021, 1)]] * 12},
        "time",
    ),
    "COARDS": (366 + 730.485 * np.arange(12), {"units": "hour since 0000-01-01 00:00:00"}, "time"),
    "months in year 0": (np.arange(12) + 0.5, {"units": "months since 0000-01-01 00:00:00"}, "time"),
    "year 1": ([day(1, month) for month in TWELVE], {"units": DAYS}, "time"),
    "year 1900": ([day(1900, month, 15) for month in TWELVE], {"units": DAYS}, "time"),
    "month": (TWELVE, {}, "month"),
    "month from 0": (np.arange(12), {}, "month"),
    "time in months": (TWELVE, {"units": "months"}, "time"),
}


@pytest.mark.parametrize(("times", "attributes"), SERIES.values(), ids=SERIES)
def test_each_month_gets_its_own_mean(tmp_path, times, attributes):
    write(tmp_path / "a.nc", range(24), times, attributes)
    assert joined(tmp_path) == pytest.approx(range(24))


@pytest.mark.parametrize(("times", "attributes", "dimension"), CLIMATOLOGIES.values(), ids=CLIMATOLOGIES)
def test_a_climatology_serves_every_year(tmp_path, times, attributes, dimension):
    write(tmp_path / "a.nc", TWELVE, times, attributes, dimension=dimension)
    assert joined(tmp_path) == pytest.approx(TWELVE * 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dimension", "attributes"), [("dayofyear", {}), ("day", {}), ("time", {"units": "day of year"})]
)
def test_a_climatology_by_day_of_the_year(tmp_path, dimension, attributes):
    months = [(datetime(2001, 1, 1) + timedelta(min(n, 364))).month for n in range(366)]
    write(tmp_path / "a.nc", months, range(1, 367), attributes, dimension=dimension)
    assert joined(tmp_path) == TWELVE * 2


def test_winter_runs_across_the_new_year(tmp_path):
    spans = [[day(1960, month), day(1990, month + 3)] for month in (3, 6, 9, 12)]
    write(tmp_path / "a.nc", [1, 2, 3, 4], [it + 45 for it, _ in spans], {"units": DAYS, "climatology": spans})
    write(tmp_path / "b.nc", [4, 2, 1, 3], ["DJF", "JJA", "MAM", "SON"], {}, dimension="season")
    assert joined(tmp_path, file="a.nc") == joined(tmp_path, file="b.nc") == [4, 4, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4] * 2


def test_a_mean_of_all_seasons_serves_always(tmp_path):
    write(tmp_path / "a.nc", [7], [day(1975, 7)], {"units": DAYS, "climatology": [[day(1961, 1), day(1991, 1)]]})
    assert joined(tmp_path) == [7] * 24


def test_a_real_year_serves_others_only_on_request(tmp_path):
    write(tmp_path / "a.nc", TWELVE, [day(2000, month, 15) for month in TWELVE])
    with pytest.raises(UserError, match="every_year: true"):
        joined(tmp_path)
    assert joined(tmp_path, every_year=True) == TWELVE * 2


@pytest.mark.parametrize("where", ["axis", "scalar", "attributes"])
def test_one_days_file_serves_only_its_month(tmp_path, where):
    coverage = {"time_coverage_start": "2011-06-30T00:10:00.000Z", "time_coverage_end": "2011-07-01T02:55:00Z"}
    if where == "axis":
        write(tmp_path / "a.nc", [6], [day(2011, 6, 15)])
    else:
        write(tmp_path / "a.nc", 6, of_file=coverage if where == "attributes" else {})
    if where == "scalar":
        with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
            file.createVariable("time", "f8")[...] = day(2011, 6, 15)
            file["time"].units = DAYS
    assert joined(tmp_path) == [None] * 5 + [6] + [None] * 18
    assert joined(tmp_path, every_year=True) == [6] * 24


def test_lost_bounds_are_asked_about(tmp_path):
    write(tmp_path / "a.nc", range(24), [end for _, end in SPANS], {"units": DAYS, "bounds": "time_bound"})
    with pytest.raises(UserError, match="dated_at: end"):
        joined(tmp_path)
    assert joined(tmp_path, dated_at="end") == list(range(24))


def test_a_mean_over_eight_days_counts_for_the_days_that_it_has_in_a_month(tmp_path):
    spans = [[day(2011, 5, 26), day(2011, 6, 3)], [day(2011, 6, 3), day(2011, 6, 11)]]
    write(tmp_path / "a.nc", [10, 20], np.mean(spans, 1), {"units": DAYS, "bounds": spans})
    assert joined(tmp_path, ONE) == pytest.approx([(2 * 10 + 8 * 20) / 10], rel=1e-5)


def test_yearly_means_are_of_calendar_years_whenever_the_fishing_year_starts(tmp_path):
    write(tmp_path / "a.nc", [1, 2], [day(2011, 7), day(2012, 7)])
    assert joined(tmp_path) == joined(tmp_path, start=10) == joined(tmp_path, start=5) == [1] * 12 + [2] * 12


def test_a_few_months_are_no_mean_for_a_year(tmp_path):
    write(tmp_path / "a.nc", [*TWELVE, 1, 2, 3], [start for start, _ in SPANS[:15]])
    assert joined(tmp_path, SETS.filter(month=1).drop("month", "quarter")) == [6.5, None]


def test_a_time_that_gives_no_dates_is_refused(tmp_path):
    write(tmp_path / "a.nc", [1], [1], {"units": "unknown"})
    with pytest.raises(UserError, match="give no dates"):
        joined(tmp_path)


@pytest.mark.parametrize(
    ("good", "bad", "attributes"),
    [
        (20, -999, {"valid_range": np.float32([-5, 40])}),
        (20, -999, {"valid_min": -5.1}),
        (20, 99, {"valid_max": np.float32(40)}),
        (20, netCDF4.default_fillvals["f4"], {}),
        (20, -99.9, {"missing_value": -99.9}),
        (20, -98, {"missing_value": np.float32([-99, -98]), "fill": -1e30}),
        (20, -32767, {"type": "i2"}),
        (1000, 4001, {"type": "i2", "scale_factor": 0.01, "add_offset": 10.0, "valid_range": np.int16([-500, 4000])}),
        (2000, 4001, {"type": "i2", "scale_factor": 0.01, "valid_range": np.float32([-5, 40])}),
        (-56, -1, {"type": "i1", "scale_factor": 0.1, "_Unsigned": "true", "fill": -1}),
    ],
)
def test_a_missing_value_is_no_value(tmp_path, good, bad, attributes):
    write(tmp_path / "a.nc", [good, bad], [day(2011, 1, 15), day(2011, 2, 15)], **attributes)
    assert joined(tmp_path, SETS.head(2)) == [pytest.approx(20), None]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.sampled_from([-32767, -999, -500, 77, 3000, 3001]), min_size=23, max_size=23), st.data())
def test_values_are_those_of_netcdf4_where_the_attributes_have_the_right_type(tmp_path_factory, packed, data):
    folder = tmp_path_factory.mktemp("packed")
    possible = {"valid_min": -500, "valid_max": 3000, "missing_value": 77, "fill": -999}
    attributes = {key: np.int16(value) for key, value in possible.items() if data.draw(st.booleans())}
    write(folder / "a.nc", [0, *packed], [it for it, _ in SPANS], type="i2", scale_factor=0.01, **attributes)
    with netCDF4.Dataset(folder / "a.nc") as file:
        assert joined(folder) == pytest.approx(file["sst"][:, 0, 0, 0].tolist())


@pytest.mark.parametrize("west", [-180, 0, 20, -280])
@pytest.mark.parametrize("order", [1, -1])
def test_any_span_and_order_of_the_axes(tmp_path, west, order):
    lon, lat = np.arange(west, west + 361, 10)[::order], np.array([-10, 0, 10])[::order]
    write(tmp_path / "a.nc", lon % 360 + 1000 * lat[:, None], lon=lon, lat=lat)
    sets = pl.DataFrame({"year": 2011, "lon": [-179.0, 179, -1, 21, 81], "lat": [9.0, -9, 1, 1, 1]})
    assert joined(tmp_path, sets) == [10_180, -9820, 0, 20, 80]


def test_a_curvilinear_grid_with_longitude_first(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("i", 2), file.createDimension("j", 3)
        lon, lat = np.meshgrid([179.0, 181], [10.0, 12, 14], indexing="ij")
        for name, values, units in (("TLONG", lon + lat / 100, "degrees_east"), ("TLAT", lat, "degrees_north")):
            file.createVariable(name, "f8", ("j", "i"))[:] = values.T
            file[name].units = units
        file["TLAT"][0, 0] = np.ma.masked
        file.createVariable("sst", "f8", ("i", "j"))[:] = lon + lat
    assert joined(tmp_path, pl.DataFrame({"year": 2011, "lon": [-179.0, 179], "lat": [12.0, 14]})) == [193, 193]


def test_files_by_month_and_by_side_of_the_date_line_are_one_covariate(tmp_path):
    for month in (1, 2, 3):
        for lon in ((178.5, 179.5), (-179.5, -178.5)):
            write(tmp_path / f"sst/{month}_{lon[0]}.nc", [month * np.sign(lon[0])], [day(2011, month)], lon=lon)
    sets = pl.concat(SETS.head(4).with_columns(lon=lon) for lon in (179.4, -179.4))
    assert joined(tmp_path, sets, file="sst/*.nc") == [1, 2, 3, None, -1, -2, -3, None]


@pytest.mark.parametrize(("times", "units", "message"), [([4000], "K", "same `units`"), (None, "Celsius", "no times")])
def test_files_that_do_not_go_together_are_refused(tmp_path, times, units, message):
    write(tmp_path / "a.nc", 20, times, units="degC")
    write(tmp_path / "b.nc", 293, times, units=units)
    with pytest.raises(UserError, match=message):
        joined(tmp_path)


def test_a_pattern_takes_only_its_own_files():
    files = dict.fromkeys(["a.nc", "o2/a.nc", "o2/2011/b.nc", "grid.csv"])
    assert [*found_by("*.nc", files)] == ["a.nc"]
    assert [*found_by("o2/**/*.nc", files)] == ["o2/a.nc", "o2/2011/b.nc"]


def test_tables_by_date_are_averaged_to_their_months(tmp_path):
    header = "time,longitude,latitude,sst,flag,flag\nUTC,degrees_east,degrees_north,degree_C,,\n"
    for month, days in (("06", (1, 2)), ("07", (1,))):
        rows = (f"2011-{month}-0{n}T12:00:00Z,{lon},20.5,{n},x,{n}\n" for n in days for lon in ("149.5W", "210"))
        (tmp_path / f"{month}.csv").write_text(header + "".join(rows))
    assert joined(tmp_path, SETS[4:7], file="*.csv") == [None, 1.5, 1]


def test_a_range_in_celsius_is_not_applied_to_kelvin(tmp_path):
    write(tmp_path / "a.nc", np.arange(24) + 283.15, [it for it, _ in SPANS], type="f8", units="kelvin")

    def kept(limit, **keys):
        rows = SETS.with_columns(sst=pl.Series(joined(tmp_path, **keys)), catch=1.0, effort=1.0)
        return apply_filters(rows, Filters(ranges={"sst": (limit, None)})).rows.height

    with pytest.raises(UserError, match=r"288\.65 instead.*celsius: true"):
        kept(15.5)
    assert kept(288.65) == kept(15.5, celsius=True) == 18

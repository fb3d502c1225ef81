"""Dates, keys and tables as databases, R and spreadsheets export them."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest

from cpueflow.config.reading import Source
from cpueflow.core.errors import UserError
from cpueflow.data.geography.geojson import read_geojson
from cpueflow.data.geography.hemispheres import require_hemispheres
from cpueflow.data.read.formats import read_frame
from cpueflow.data.read.ingest import read_source
from cpueflow.report.earlier_indices import read_indices
from data.samples import ROWS, changed, read, text, values
from data.test_values import one_column

PLAIN = {"catch": "c", "effort": "e", "year": "y"}
DATES = {
    "Oracle": ["25-MAR-19 11.08.00.000000000 PM", "25-MAR-19 11.08.00 PM +09:00", "25-MAR-19 11.08.00,0 ASIA/TOKYO"],
    "Postgres": ["2019-03-25 23:08:00+09", "2019-03-25 23:08:00.5 -0330", "Mon Mar 25 23:08:00 2019 PST"],
    "SQL Server": ["Mar 25 2019 11:08PM", "Mar 25 2019 11:08:00:000PM", "2019-03-25 23:08:00.0000000 +09:00"],
    "Access": ["#3/25/2019#", "#3/25/2019 23:08:00#", "3/25/2019 0:00:00"],
    "SAS": ["25MAR2019:23:08:00.000", "25MAR19:23:08", "25MAR2019:23", "20190325T230800+0900"],
    "DB2": ["2019-03-25-23.08.00.000000"],
    "a dash": ["25/03/2019-23:08:00", "2019-03-25-03:08", "25 Mar 2019 - 23:08", "25-03-2019-2308", "20190325-230800"],
    "other marks": ["2019-03-25:23:08:00", "2019-03-25_23-08-00", "2019-03-25T23Z", "25.03.2019 23.08", "2019-03-25Z"],
    "spreadsheets": ["25/03/2019 11:08:00 p. m.", "2019/3/25 下午 11:08:00", "2019年3月25日 23時08分"],
    "the time first": ["23:08 25/03/2019", "23:08:00 2019-03-25"],
    "in words": ["Mon Mar 25 2019 23:08:00 GMT+0900 (JST)", "March 25, 2019 at 11:08 PM", "2019:03:25 23:08:00"],
}  # fmt: skip


@pytest.mark.parametrize("cells", DATES.values(), ids=DATES)
def test_a_date_is_read_however_its_time_is_joined_to_it(tmp_path, cells):
    assert one_column(tmp_path, "date", cells) == [date(2019, 3, 25)] * len(cells)


def test_two_dates_and_a_databases_blanks_are_no_date(tmp_path):
    cells = ["25.03.2019-12.04.2019", "1753-01-01 00:00:00", "0000-00-00", "9999-12-31", "(null)"]
    assert one_column(tmp_path, "date", [*cells, *["2019-03-25"] * 6]) == [date(2019, 3, 25)] * 6


@pytest.mark.parametrize(
    ("role", "cells", "expected"),
    [
        ("year", ["1999", "2e3", "2E3", "2000.0", "2000.000", "2.000", "FY"], [1999, *[2000] * 5]),
        ("month", ["3.000", "12.000"], [3, 12]),
        ("quarter", ["1.000", "4"], [1, 4]),
        ("vessel", ["1e5", "100000", "15e3", "1E12", "7."], ["100000", "100000", "15000", "1000000000000", "7"]),
        ("trip", ["100000.000", "7.000"], ["100000", "7"]),
        ("trip", ["1.000", "999"], ["1.000", "999"]),
        ("area", ["37e9", "37f1"], ["37e9", "37f1"]),
        ("date", ["44e3", "43999"], [date(2020, 6, 18), date(2020, 6, 17)]),
        ("lightsticks", ["t", "f"], [1, 0]),
        ("lightsticks", ["-1", "0"], [1, 0]),
    ],
)
def test_numbers_in_every_role(tmp_path, role, cells, expected):
    assert one_column(tmp_path, role, cells, ";") == expected


def test_a_year_among_the_parts_of_a_date(tmp_path):
    columns = {"catch": "c", "effort": "e", "date": ["y", "m", "d"]}
    assert read(tmp_path, "y,m,d,c,e\n2e3,3,25,1,1\n", columns=columns)[0].rows["date"][0] == date(2000, 3, 25)


@pytest.mark.parametrize("last", ["(4 rows)", "(4 rows affected)", "4 rows selected."])
def test_what_a_databases_console_adds_is_no_row(tmp_path, last):
    header, rows = text().split("\n", 1)
    records, _ = read(tmp_path, f"{header}\n--------,------,---,---,-----,---\n{rows}\n{last}\n")
    assert values(records) == ROWS and records.rejected.is_empty()


@pytest.mark.parametrize(
    ("in_sets", "in_catches"),
    [
        (["99999", "1e5"], ["99999.0", "100000.0"]),
        (["007", "012"], ["7", "12"]),
        (["Hope 1", "Hope 2"], ["HOPE1", "HOPE2"]),
        (["2019-03-25", "2019-03-26"], ["25-MAR-19", "26/03/2019 0:00:00"]),
        (["20190325", "20190326"], ["25MAR2019", "26MAR2019"]),
        (["2019-03-25T06:30:00Z", "2019-03-25T18:30:00Z"], ["3/25/2019 6:30 AM", "3/25/2019 6:30 PM"]),
    ],
)
def test_a_key_finds_its_catch_however_each_program_wrote_it(tmp_path, in_sets, in_catches):
    sets = text([[key, 2019, 1] for key in in_sets], ["id", "y", "e"])
    catches = text([[key, "c", n] for n, key in enumerate(in_catches, 2)], ["id", "sp", "n"])
    table = {"data": "catches.csv", "key": "id", "species": "sp", "amount": "n"}
    assert read(tmp_path, sets, catches=catches, columns=PLAIN, catch_table=table)[0].rows["catch"].to_list() == [2, 3]


def test_keys_that_the_sets_tell_apart_stay_apart(tmp_path):
    table = {"data": "catches.csv", "key": "id", "species": "sp", "amount": "n"}
    sets, catches = "id,y,e\n007,2019,1\n7,2019,1\n", "id,sp,n\n007,c,2\n7,c,3\n07,c,9\n"
    assert read(tmp_path, sets, catches=catches, columns=PLAIN, catch_table=table)[0].rows["catch"].to_list() == [2, 3]


def test_twin_headers_in_a_catch_tables_files_matter_only_if_they_are_used(tmp_path):
    table = {"key": "id", "species": "sp", "amount": "n"}
    files = ("id,y,e,sp,x,x,n\n1,2019,1,c,1,1,2\n1,2019,1,c,1,2,2\n", "id,y,e,sp,x,n\n2,2019,1,c,1,3\n")
    records, _ = read(tmp_path, *files, columns=PLAIN, catch_table=table, reading={"duplicates": "drop"})
    assert records.rows["catch"].to_list() == [4, 3]
    with pytest.raises(UserError, match="all called 'x'"):
        read(tmp_path, *files, columns=PLAIN, catch_table=table, covariates=["x"])


def test_a_grid_as_r_writes_it_with_columns_that_nothing_reads(tmp_path):
    (path := tmp_path / "grid.csv").write_text(
        '"",lon,lat,year,month,area,note,note,remark\n1,170W,5S,2e3,Jan,1e5,a,b,1\n2,-165,-5,2001,2,2,a,c,see log\n'
    )
    assert read_frame(path).rows() == [(-170, -5, 2000, 1, 1e5, None, None), (-165, -5, 2001, 2, 2, None, None)]
    path.write_text("lon,lat,area,area\n1,2,3,4\n")
    with pytest.raises(UserError, match="all called 'area'"):
        read_frame(path)


def test_rs_row_numbers_are_no_earlier_index(tmp_path):
    (path := tmp_path / "old.csv").write_text('"",year,north\n1,1999,1.5\n2,2e3,0.5\n')
    assert {name: it.rows() for name, it in read_indices(path, "old").items()} == {"north": [(1999, 1.5), (2000, 0.5)]}
    path.write_text("year,north,north\n1999,1.5,2\n")
    with pytest.raises(UserError, match="all called 'north'"):
        read_indices(path, "old")


@pytest.mark.parametrize("error", [3e-14, 2e-5, -2e-5])
def test_a_polygon_may_miss_the_date_line_and_the_poles_by_a_rounding_error(tmp_path, error):
    east, north = 180 + error, 90 + error
    ring = [[-east, -north], [east, -north], [east, north], [-east, north], [-east, -north]]
    feature = {"properties": {"name": "Açores"}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    (path := tmp_path / "all.json").write_text(json.dumps(feature, ensure_ascii=False), "cp1252")
    assert read_geojson(path, "all.json", "region")["Açores"].bounds == (-180, -90, 180, 90)


def test_a_setting_gives_unsigned_positions_their_hemisphere(tmp_path):
    cells = ["70.5", "-70.5", "70 30", "70.5E", "185"]
    assert one_column(tmp_path, "lon", cells, unsigned_longitude="West") == [-70.5, -70.5, -70.5, 70.5, 175]
    assert one_column(tmp_path, "lat", ["35", "5N"], unsigned_latitude="south") == [-35, 5]


def fished(folder, *grounds, **reading):
    """The rows of a file for each year, in squares of 3° with these corners, once their hemispheres are checked."""
    rng, files = np.random.default_rng(1), {}
    for year, (lon, lat) in enumerate(grounds, 2011):
        sets = pl.DataFrame({"x": rng.uniform(lon, lon + 3, 30), "z": rng.uniform(lat, lat + 3, 30)})
        sets.with_columns(c=1, e=1, y=year).write_csv(files.setdefault(f"{year}.csv", folder / f"{year}.csv"))
    source = Source(columns=PLAIN | {"lon": "x", "lat": "z"}, reading=reading)
    require_hemispheres((rows := read_source(source, files).rows), source)
    return rows


def test_a_mirror_image_on_land_stops_the_run(tmp_path):
    with pytest.raises(UserError, match="unsigned_longitude: west"):
        fished(tmp_path, (66, 38))  # Off New England, or in Uzbekistan.
    assert fished(tmp_path, (66, 38), unsigned_longitude="west")["lon"].max() < -66
    assert fished(tmp_path, (66, 38), unsigned_longitude="east", unsigned_latitude="north")["lon"].min() > 66


def test_one_year_that_mirrors_the_others_stops_the_run(tmp_path):
    with pytest.raises(UserError, match=r"2012\.csv.*unsigned_longitude: west"):
        fished(tmp_path, (-159, 25), (156, 25))
    assert fished(tmp_path, (-179, 25), (176, 25), (143, 35)).height == 90


def test_a_file_that_declares_its_encoding_is_believed_beside_others_that_need_the_setting(tmp_path):
    rows = changed("vessel", lambda _: "海王")
    files = text(rows[:2]).encode("cp932"), text(rows[2:]).encode("utf-8-sig")
    assert values(read(tmp_path, *files, reading={"encoding": "shift_jis"})[0]) == rows


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_at_the_end_of_a_long_file(tmp_path, encoding):
    rows = [*ROWS * 2000, *changed("vessel", lambda _: "Peña", ROWS[:1])]
    assert read(tmp_path, text(rows).encode(encoding))[0].rows["vessel"][-1] == "Peña"

"""Numbers and times as R, Excel and SAS write them, in each role.

R's spellings are those of write.csv and write.csv2; as.numeric(as.Date("2019-03-25")) is 17980.
"""

import io
from datetime import date, timedelta

import polars as pl
import pytest
import xlsxwriter

from cpueflow.config.preparing import Filters
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.prepare.filters import apply_filters
from data.samples import read, text
from data.test_values import one_column

DAY = date(2019, 3, 25)
PLAIN = {"catch": "c", "effort": "e", "year": "y"}


@pytest.mark.parametrize(
    ("role", "cells", "expected"),
    [
        ("effort", ["1e+05", "2.500E+03", "  1200", "1.5E3", "2,500.00", "'950"], [1e5, 2500, 1200, 1500, 2500, 950]),
        ("effort", ["1,5e+05", "2,500E+03"], [150_000, 2500]),
        ("catch", ["TRUE", "FALSE", "0003", "(2)", ".A"], [1, 0, 3]),
        ("year", ["2e+03", "2.019e+03", "2.0180E+03", "2.02E+03"], [2000, 2019, 2018]),
        ("year", ["2,019.00", "2,020.00"], [2019, 2020]),
        ("month", ["1.0E+01", "3.", "4,00"], [10, 3, 4]),
        ("lat", ["-1,25E+01", " 5e-04", "(12.5)", "12.5-", "-.5"], [-12.5, 0.0005, -12.5, -12.5, -0.5]),
        ("vessel", ["1e+05", "100001", "1.2E+01"], ["100000", "100001", "12"]),
        ("vessel", ["7.00", "12.00", "."], ["7", "12", None]),
        ("trip", ["999", "1,000", "1 234 567"], ["999", "1000", "1234567"]),
        ("area", ["37E9", "1E5", "4.10", "4.0"], ["37E9", "1E5", "4.10", "4.0"]),
        ("date", ["2.0190325e+07", "20190325.00", "4.3549E+04"], [DAY] * 3),
        ("date", ["20,190,325", "43,549"], [DAY] * 2),
    ],
)
def test_numbers_in_every_role(tmp_path, role, cells, expected):
    assert one_column(tmp_path, role, cells, ";") == expected


def test_parts_of_dates_and_positions_with_decimals(tmp_path):
    content = "y;m;d;deg;min;c;e\n2019,00;3,00;25,00;12,000;37,500;1;1\n"
    columns = {"catch": "c", "effort": "e", "date": ["y", "m", "d"], "lat": ["deg", "min"]}
    assert read(tmp_path, content, columns=columns)[0].rows.select("date", "lat").row(0) == (DAY, 12.625)


def covariate(folder, content, **settings):
    records, found = read(folder, content, columns=PLAIN, covariates={"x": settings})
    return records.rows["x"].to_list(), found


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12.5%", "100%"], [0.125, 1]),
        (["$1,234.50", "($2.00)", "-$3.25"], [1234.5, -2, -3.25]),
        (["6:30", "06:30:36", "6:30:00 PM", "12:15 AM", "30:00:00"], [6.5, 6.51, 18.5, 0.25, 30]),
        (["1899-12-31 06:30:00", "1899-12-31T18:00:00Z"], [6.5, 18]),
    ],
)
def test_shares_prices_and_times_as_covariates(tmp_path, cells, expected):
    assert covariate(tmp_path, text([[1, 1, 2020, cell] for cell in cells], "ceyx"))[0] == pytest.approx(expected)


def test_a_key_that_r_wrote_as_a_power_of_ten_finds_its_catch(tmp_path):
    table = {"data": "catches.csv", "key": "id", "species": "sp", "amount": "n"}
    sets, catches = "id,y,e\n99999,2020,1\n1e+05,2020,1\n", "id,sp,n\n99999,c,2\n100000,c,3\n"
    assert read(tmp_path, sets, catches=catches, columns=PLAIN, catch_table=table)[0].rows["catch"].to_list() == [2, 3]


def test_a_filter_may_spell_a_name_as_the_file_does(tmp_path):
    rows = read(tmp_path, "c,e,y,v\n1,1,2020,7.00\n2,1,2020,8.00\n", columns=PLAIN | {"vessel": "v"})[0].rows
    assert apply_filters(rows, Filters(drop={"vessel": ["7.00"]})).rows["vessel"].to_list() == ["8"]


def test_codes_that_excel_rounded_withhold_the_index(tmp_path):
    _, found = read(tmp_path, "c,e,y,t\n1,1,2020,1.23457E+11\n2,1,2020,1.23457E+11\n", columns=PLAIN | {"trip": "t"})
    assert found[Kind.CODES_ROUNDED].withholds and found[Kind.CODES_ROUNDED].facts["column"] == "t"


@pytest.mark.parametrize(
    ("origin", "count"), [("r", 17980), ("sas", 17980 + 3653), ("SAS", 21633 * 86400 + 7200), ("excel_1904", 42087)]
)
def test_dates_counted_from_each_programs_origin(tmp_path, origin, count):
    assert one_column(tmp_path, "date", [count], date_origin=origin) == [DAY]


def test_a_count_of_days_that_may_be_any_programs_is_not_guessed(tmp_path):
    with pytest.raises(UserError, match=r"1959 in Excel, 2019 in SAS and 2029 in R.*reading\.date_origin"):
        one_column(tmp_path, "date", [21633])


def sheet(cells, form, date_1904=False):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"date_1904": date_1904}) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, "ceyx")
        for row, cell in enumerate(cells, 1):
            page.write_row(row, 0, [row, 1, 2020])
            page.write(row, 3, cell, book.add_format({"num_format": form}))
    return buffer.getvalue()


@pytest.mark.parametrize("date_1904", [False, True])
@pytest.mark.parametrize("form", ["hh:mm", "[h]:mm:ss"])
def test_excels_times_and_durations_are_hours(tmp_path, form, date_1904):
    hours = [0, 6.5, 23.75, 30, 1700]
    values, found = covariate(tmp_path, sheet([each / 24 for each in hours], form, date_1904))
    assert values == hours and Kind.TIMES_AS_HOURS in found


def test_excels_times_in_other_roles(tmp_path):
    content = sheet([6.5 / 24, 170.5 / 24], "[h]:mm")
    assert covariate(tmp_path, content, type="factor")[0] == ["06:30:00", "170:30:00"]
    for role in ("effort", "lon"):
        assert read(tmp_path, content, columns=PLAIN | {role: "x"})[0].rows[role].to_list() == [6.5, 170.5]


def test_small_numbers_in_a_workbook_keep_their_digits(tmp_path):
    cells = [1.7046e-08, 3e-12, 0.25, 0]
    assert covariate(tmp_path, sheet(cells, "General"))[0] == cells


def test_a_duration_in_parquet_is_hours(tmp_path):
    pl.DataFrame({"c": 1, "e": 1, "y": 2020, "x": [timedelta(minutes=90)]}).write_parquet(buffer := io.BytesIO())
    assert covariate(tmp_path, buffer.getvalue())[0] == [1.5]

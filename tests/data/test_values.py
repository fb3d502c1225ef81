import re
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpueflow.config.reading import Reading
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.read.positions import read_degrees
from data.samples import COLUMNS, HEADER, ROWS, changed, read, text, values

DATES = [
    "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d.%m.%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %d %B %Y", "%d%b%Y",
    "%Y%m%d", "%d%m%Y", "%Y-%m-%dT23:30:00-09:00", "%m/%d/%Y 6:05 PM", "%Y年%m月%d日",
]  # fmt: skip


def one_column(folder, role, cells, delimiter=",", **reading):
    """The values that `role` takes from these cells."""
    columns = {"catch": "c", "effort": "e", "year": "y", role: "x"} | ({"year": None} if role == "date" else {})
    content = text([[1, 1, 2020, cell] for cell in cells], "ceyx", delimiter=delimiter)
    return read(folder, content, columns=columns, reading=reading)[0].rows[role].to_list()


@pytest.mark.parametrize("spelling", DATES)
def test_spellings_of_dates(tmp_path, spelling):
    assert values(read(tmp_path, text(changed("set date", lambda day: day.strftime(spelling))))[0]) == ROWS


@pytest.mark.parametrize(
    ("cell", "day"),
    [("43831", (2020, 1, 1)), ("43831.75", (2020, 1, 1)), ("109/03/04", (2020, 3, 4)), ("2020-03", (2020, 3, 1)),
     ("3 de agosto de 1998", (1998, 8, 3)), ("1st Sept 2001", (2001, 9, 1)), ("04/04/2020", (2020, 4, 4))],
)  # fmt: skip
def test_other_dates(tmp_path, cell, day):
    assert one_column(tmp_path, "date", [cell]) == [date(*day)]


def test_an_ambiguous_date_names_the_setting(tmp_path):
    with pytest.raises(UserError, match=r"line 3.*4 March 2020 or 3 April 2020.*reading\.date_order"):
        one_column(tmp_path, "date", ["01/01/2020", "03/04/2020"])
    assert one_column(tmp_path, "date", ["03/04/2020"], date_order="mdy") == [date(2020, 3, 4)]
    with pytest.raises(UserError, match="date_order"):
        one_column(tmp_path, "date", ["25/04/2020", "04/26/2020", "03/04/2020"])


@pytest.mark.parametrize("spelling", ["%d/%m/%y", "%y/%m/%d", "%m/%d/%y"])
def test_years_of_two_digits_are_told_from_days(tmp_path, spelling):
    days = [date(2008, 1, 1) + timedelta(17 * n) for n in range(150)]
    assert one_column(tmp_path, "date", [day.strftime(spelling) for day in days]) == days


def test_dates_and_positions_in_parts(tmp_path):
    content = "y,m,d,deg,min,ns,hooks,n\n2020,3,4,12,30,S,1000,1\n"
    columns = {"date": ["y", "m", "d"], "lat": ["deg", "min", "ns"], "effort": "hooks", "catch": "n"}
    rows = read(tmp_path, content, columns=columns)[0].rows
    assert rows.select("date", "year", "month", "quarter", "lat").row(0) == (date(2020, 3, 4), 2020, 3, 1, -12.5)


def test_months_and_quarters(tmp_path):
    assert one_column(tmp_path, "month", ["03", "Apr", "december", "7.0", "13"]) == [3, 4, 12, 7]
    assert one_column(tmp_path, "quarter", ["Q1", "4", "NA"]) == [1, 4, None]


@pytest.mark.parametrize(
    ("cells", "delimiter", "numbers"),
    [
        (["1,234", "2,5"], ";", [1.234, 2.5]),
        (["1.234", "2.000,5"], ";", [1234, 2000.5]),
        (["2.500", "950"], ";", [2500, 950]),
        (["1.234", "2.500"], ",", [1.234, 2.5]),
        (["1,234", "2,500"], ",", [1234, 2500]),
        (["1'234", "１２", "1e3", " 7 "], ",", [1234, 12, 1000, 7]),
    ],
)
def test_numbers(tmp_path, cells, delimiter, numbers):
    assert one_column(tmp_path, "effort", cells, delimiter) == numbers


@pytest.mark.parametrize("cells", [["1.234"], ["1,234"], ["1,5", "2.5", "1,234"]])
def test_an_ambiguous_number_names_the_setting(tmp_path, cells):
    with pytest.raises(UserError, match=r"may be 1\.234 or 1234.*reading\.decimal"):
        one_column(tmp_path, "effort", cells, ";")
    assert one_column(tmp_path, "effort", cells, ";", decimal=",")[-1] == (1234 if "." in cells[-1] else 1.234)


def test_thousands_points_beside_decimal_points_are_not_guessed(tmp_path):
    with pytest.raises(UserError, match=r"reading\.decimal"):
        read(tmp_path, text(changed("hooks", lambda hooks: f"{hooks:,}".replace(",", "."))))


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(1, 10**10), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_number_in_any_style(tmp_path_factory, cents, marks):
    cells = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    assert one_column(tmp_path_factory.getbasetemp(), "effort", cells, ";") == [cent / 100 for cent in cents]


@pytest.mark.parametrize(
    "cell",
    ["-12.5", "−12,5", "12.5S", "S 12.5", "12.5° s", "12°30'S", "12º30´ S", "12 30 S", "-12:30", "12-30S", "12S30",
     "1230S", "12° 30′ 00″ S", "12d30m South"],
)  # fmt: skip
def test_spellings_of_positions(cell):
    assert read_degrees(pl.Series([cell]), "lat", Reading()).to_list() == [-12.5]


@pytest.mark.parametrize("cell", ["12.5E", "12°75'S", "-12N", "12.5 30S", "N12S", "east"])
def test_impossible_spellings_of_a_latitude(cell):
    assert read_degrees(pl.Series([cell]), "lat", Reading()).is_nan().all()


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(-180 * 3600, 180 * 3600 - 1), min_size=1, max_size=6))
def test_the_origin_and_spelling_of_longitude_leave_no_trace(tmp_path_factory, seconds):
    spellings = (
        [repr(each / 3600) for each in seconds],
        [repr(each / 3600 % 360) for each in seconds],
        [f"{abs(each) // 3600}°{abs(each) // 60 % 60:02}'{abs(each) % 60}\"{'EW'[each < 0]}" for each in seconds],
    )
    for cells in spellings:
        assert one_column(tmp_path_factory.getbasetemp(), "lon", cells) == [round(each / 3600, 8) for each in seconds]


def test_cell_corners_move_to_the_centre(tmp_path):
    assert one_column(tmp_path, "lon", ["175", "180"], cell_corner="south_west") == [177.5, -177.5]
    assert one_column(tmp_path, "lat", ["0"], cell_corner="north_east", cell_size=1) == [-0.5]


def test_labels(tmp_path):
    assert one_column(tmp_path, "vessel", ["007", " A  B ", "N/A", "1.10"]) == ["007", "A B", None, "1.10"]
    assert one_column(tmp_path, "gear", ["3.0", "12.0", "NA"]) == ["3", "12", None]
    assert one_column(tmp_path, "area", ["NA", "SA"]) == ["NA", "SA"]
    assert one_column(tmp_path, "lightsticks", ["yes", "No", "250"]) == [1, 0, 250]


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("BSH", -1, "negative catch"),
        ("BSH", "many", "unreadable catch"),
        ("BSH", "inf", "unreadable catch"),
        ("BSH", "NA", "no catch recorded"),
        ("BSH", -999, "no catch recorded"),
        ("hooks", 0, "no effort"),
        ("hooks", "n/a", "no effort"),
        ("hooks", -5, "negative effort"),
        ("lat", 91, "position off the globe"),
        ("lon", 361, "position off the globe"),
        ("lon", "", "no position"),
        ("set date", "2019-02-30", "unreadable date"),
        ("set date", "", "no date"),
    ],
)
def test_an_impossible_row_is_set_aside_with_its_place(tmp_path, column, cell, reason):
    records, found = read(tmp_path, text([*ROWS, *changed(column, lambda _: cell, ROWS[:1])]))
    assert values(records) == ROWS
    assert records.rejected.select("file", "line", "reason").rows() == [("a.csv", 6, reason)]
    assert found[Kind.ROWS_SET_ASIDE].facts["count"] == 1


@pytest.mark.parametrize("blank", ["", "-", "NA"])
def test_a_blank_catch_needs_a_decision(tmp_path, blank):
    content = text(changed("BSH", lambda catch: catch or blank))
    with pytest.raises(UserError, match=r"a\.csv, line 3: BSH is blank.*reading\.blank_catch"):
        read(tmp_path, content)
    assert values(read(tmp_path, content, reading={"blank_catch": "zero"})[0]) == ROWS
    assert values(read(tmp_path, content, reading={"blank_catch": "missing"})[0]) == [ROWS[0], *ROWS[2:]]


def test_a_code_for_unknown_is_never_a_zero(tmp_path):
    content = text(changed("BSH", lambda catch: {3: -999, 41: 99, 0: ""}.get(catch, catch)))
    assert values(read(tmp_path, content, reading={"blank_catch": "zero", "missing": 99})[0]) == ROWS[1::2]


def test_sums_multipliers_and_covariates(tmp_path):
    content = text([[*row, 0.6, "08", "1.5"] for row in ROWS], [*HEADER, "dead", "bait", "^depth$"])
    columns = COLUMNS | {"catch": ["BSH", "dead"], "targets": ["dead"]}
    reading = {"round_catch": True, "effort_multiplier": 1000}
    records, _ = read(tmp_path, content, columns=columns, covariates={"bait": None, "z": "^depth$"}, reading=reading)
    assert records.rows.select("catch", "effort", "species_dead", "bait", "z").row(0) == (4, 2_500_000, 0.6, "08", 1.5)


def test_all_of_a_files_problems_come_at_once(tmp_path):
    with pytest.raises(UserError, match=r"(?s)must be a date.*must be a number"):
        read(tmp_path, text(), columns=COLUMNS | {"date": "lat", "effort": "set date"})


def test_a_covariate_has_one_type_in_all_files(tmp_path):
    first, second, blank = (
        text([[*row, cell]], [*HEADER, "bait"]) for row, cell in zip(ROWS, (1, "squid", ""), strict=False)
    )
    with pytest.raises(UserError, match=r"numbers in a\.csv and text in b\.csv.*covariates\.bait\.type"):
        read(tmp_path, first, second, covariates=["bait"])
    assert read(tmp_path, blank, second, covariates=["bait"])[0].rows["bait"].to_list() == [None, "squid"]


def test_duplicates_and_overlaps_are_reported(tmp_path):
    reordered = text([row[::-1] for row in ROWS[2:]], HEADER[::-1])
    records, found = read(tmp_path, text([*ROWS[:3], ROWS[0]]), reordered)
    assert records.rows.height == 6
    within, between = (re.findall(r"\w\.csv|\d+", it) for it in found[Kind.DUPLICATE_ROWS].facts["found"])
    assert (within, between[:3]) == (["1", "a.csv", "5", "2"], ["b.csv", "a.csv", "1"])
    records, _ = read(tmp_path, text([*ROWS[:3], ROWS[0]]), reordered, reading={"duplicates": "drop"})
    assert values(records) == ROWS and records.rejected.height == 2
    assert Kind.FILES_OVERLAP in read(tmp_path, text(), text(changed("BSH", lambda catch: catch + 1)))[1]
    assert read(tmp_path, text(ROWS[:2]), reordered)[1] == {}


def test_names_that_look_alike_are_reported(tmp_path):
    alike = text(changed("vessel", lambda name: name.rstrip("A")))
    assert read(tmp_path, alike, reading={"exact_vessels": True})[1][Kind.LOOK_ALIKES].facts["count"] == 2
    joined, apart = (read(tmp_path, alike, reading={"exact_vessels": it})[0].rows["vessel"] for it in (False, True))
    assert joined.n_unique() == apart.n_unique() - 1


@pytest.mark.parametrize(
    "form",
    [
        "%d%b%Y:13:05:00",
        "%d-%b-%y 01.05.00.000000 PM",
        "%Y-%m-%d 13:05:00 JST",
        "%d/%m/%Y 13h05",
        "%Y%m%d1305",
        "%Y%m%dT130500",
    ],
)
def test_dates_from_databases(tmp_path, form):
    assert values(read(tmp_path, text(changed("set date", lambda day: day.strftime(form))))[0]) == ROWS


def test_six_digits_are_a_date_once_their_order_is_stated(tmp_path):
    content = text(changed("set date", "{:%y%m%d}".format))
    assert values(read(tmp_path, content, reading={"date_order": "YMD"})[0]) == ROWS
    with pytest.raises(UserError, match="must be a date"):
        read(tmp_path, content)


def test_a_spreadsheets_empty_date_is_no_date(tmp_path):
    empty = [[day, *ROWS[0][1:]] for day in ("1899-12-30", "1900-01-01", "0000-00-00")]
    assert values(read(tmp_path, text(ROWS + empty))[0]) == ROWS


@pytest.mark.parametrize(
    "spelled",
    [
        ("170.5O", "179.75E", "20.5E", "0.25O"),
        ("170.5W", "179.75O", "20.5O", "0.25W"),
        ("170W30", "179E45", "20E30", "0W15"),
        ("西経170度30分", "東経179度45分", "東經20度30分", "西經0度15分"),
        ("170d 30m 0s W", "179d 45m 0s E", "20d 30m 0s E", "0d 15m 0s W"),
    ],
)
def test_longitudes_in_other_languages(tmp_path, spelled):
    rows = [[*row[:2], lon, *row[3:]] for row, lon in zip(ROWS, spelled, strict=True)]
    assert values(read(tmp_path, text(rows))[0]) == ROWS


@pytest.mark.parametrize("word", ["unknown", "ND", "?", "#N/A"])
def test_a_word_for_unknown_is_never_a_zero(tmp_path, word):
    records, _ = read(tmp_path, text([*ROWS, [*ROWS[0][:5], word]]), reading={"blank_catch": "zero"})
    assert values(records) == ROWS and records.rejected["reason"].to_list() == ["no catch recorded"]

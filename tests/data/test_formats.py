import bz2
import csv
import gzip
import io
import lzma
import zipfile
from datetime import date

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from cpueflow.config.reading import Reading
from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.read import delimited
from cpueflow.data.read.file_patterns import find_files
from cpueflow.data.read.formats import open_tables, read_frame
from data.samples import COLUMNS, HEADER, ROWS, changed, frame, read, text, values


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(top=0, date_1904=False, **sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yyyy", "date_1904": date_1904}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for n, row in enumerate(rows):
                sheet.write_row(top + n, top, row)
    return buffer.getvalue()


def parquet(table):
    table.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


TABLE = [HEADER, *ROWS]
ORDINARY = {
    "plain": text(),
    "tabs": text(delimiter="\t"),
    "pipes": text(delimiter="|"),
    "spaces": text(delimiter=" "),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "Windows lines": text(lineterminator="\r\n"),
    "old Mac lines": text(lineterminator="\r"),
    "European": text(delimiter=";").replace(".", ","),
    "European thousands": text(changed("hooks", "{:_}".format), delimiter=";").replace(".", ",").replace("_", "."),
    "thousands commas": text(changed("hooks", "{:,}".format)),
    "thousands spaces": text(changed("hooks", lambda hooks: f"{hooks:,}".replace(",", "\u202f"))),
    "UTF-8 mark": text().encode("utf-8-sig"),
    "UTF-16": text(delimiter="\t").encode("utf-16"),
    "UTF-16 with no mark": text().encode("utf-16-be"),
    "titles": "Logbook, 2019 to 2021\nConfidential\n\n" + text(),
    "Excel's separator line": "sep=;\n" + text(delimiter=";"),
    "empty rows": text([ROWS[0], [], [""] * 6, *ROWS[1:], []]),
    "trailing separators": text().replace("\n", ",\n"),
    "totals": text([*ROWS, ["Total", "", "", "", 17250, 45]]),
    "totals that could be a set": text([*ROWS, ["2021-12-31", "TOTAL", 0, 0, 17250, 45]]),
    "headers spelled otherwise": text(header=["Set\nDate", " VESSEL ", "Lon.", "LAT", "Hooks", "bsh"]),
    "another order": text([row[::-1] for row in ROWS], HEADER[::-1]),
    "gzip": gzip.compress(text().encode()),
    "R's write.table": text([[n, *row] for n, row in enumerate(ROWS, 1)], delimiter=" "),
    "R's row names, commas": text([[str(n), *row] for n, row in enumerate(ROWS, 1)], quoting=csv.QUOTE_NONNUMERIC),
    "last blanks left off": text([[*ROWS[0], "calm"], *ROWS[1:]], [*HEADER, "remark"]),
    "names guarded from Excel": text(changed("vessel", '="{}"'.format)),
    "files pasted together": text(ROWS[:2]) + text(ROWS[2:]),
    "bzip2": bz2.compress(text().encode(), 1),
    "zip of gzip": zipped(**{"sets.csv.gz": gzip.compress(text().encode()), "Thumbs.db": b"\xd0\xcf\x11\xe0"}),
    "xz": lzma.compress(text().encode()),
    "zip with notes": zipped(**{"sets.csv": text(), "readme.txt": "About these data", "__MACOSX/._sets.csv": "\0"}),
    "zip of years": zipped(**{"2019.csv": text(ROWS[:2]), "2020.csv": text(ROWS[2:])}),
    "zipped workbook": zipped(**{"sets.xlsx": workbook(sets=TABLE)}),
    "Excel": workbook(sets=TABLE),
    "Excel for Mac": workbook(date_1904=True, sets=TABLE),
    "Excel with notes first": workbook(3, notes=[["About"], ["these data"]], sets=[["A title"], *TABLE]),
    "Excel in gzip": gzip.compress(workbook(sets=TABLE), 0),
    "Parquet": parquet(frame()),
    "zipped Parquet": zipped(**{"sets.parquet": parquet(frame())}),
    "Parquet of other types": parquet(
        frame().cast({"set date": pl.Datetime, "vessel": pl.Categorical, "lon": pl.Float32})
    ),
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_files_give_the_same_rows(tmp_path, content):
    assert values(read(tmp_path, content)[0]) == ROWS
    assert (tmp_path / "a.csv").read_bytes() == (content.encode() if isinstance(content, str) else content)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Peña Mágica"),
        ("cp1252", "Éowyn"),
        ("cp1252", "São João"),
        ("cp1252", "Conceição"),
        ("shift_jis", "第八福栄丸"),
        ("shift_jis", "まぐろ丸"),
        ("shift_jis", "海王"),
        ("big5", "漁滿號"),
        ("big5", "大西洋一號"),
        ("big5", "金發"),
    ],
)
def test_one_name_is_enough_to_tell_the_encoding(tmp_path, encoding, name):
    rows = changed("vessel", lambda vessel: name if vessel == "7A" else vessel)
    records, found = read(tmp_path, text(rows).encode(encoding))
    assert values(records) == rows
    assert list(found) == [Kind.ENCODING_GUESSED]


@pytest.mark.parametrize(("encoding", "header"), [("shift_jis", "鈎数"), ("big5", "鉤數"), ("cp1252", "Nº hameçons")])
def test_headers_in_other_scripts(tmp_path, encoding, header):
    content = text(header=[*HEADER[:4], header, "BSH"]).encode(encoding)
    assert values(read(tmp_path, content, columns=COLUMNS | {"effort": header})[0]) == ROWS


def test_a_stated_encoding_is_obeyed(tmp_path):
    rows = changed("vessel", lambda _: "동원")
    assert values(read(tmp_path, text(rows).encode("euc_kr"), reading={"encoding": "euc_kr"})[0]) == rows


def test_a_stated_encoding_that_does_not_fit_is_refused(tmp_path):
    with pytest.raises(UserError, match="not utf-8 text throughout"):
        read(tmp_path, text(changed("vessel", lambda _: "Peña")).encode("cp1252"), reading={"encoding": "utf8"})


def test_a_long_remark_is_a_cell_like_any_other(tmp_path):
    assert values(read(tmp_path, text([[*row, "x" * 200_000] for row in ROWS], [*HEADER, "remark"]))[0]) == ROWS


def test_a_quote_that_never_closes_is_placed_in_a_large_file(tmp_path):
    with pytest.raises(UserError, match="line 202: a quote opens"):
        read(tmp_path, text(ROWS * 50) + '"' + text(ROWS * 20_000))


def test_sheets_that_all_fit_need_a_choice(tmp_path):
    content = workbook(old=TABLE[:3], new=[HEADER, *ROWS[2:]])
    with pytest.raises(UserError, match=r"'old', 'new'.*reading\.sheet"):
        read(tmp_path, content)
    for sheet, rows in (("New", ROWS[2:]), (1, ROWS[:2]), (["old", "new"], ROWS)):
        assert values(read(tmp_path, content, reading={"sheet": sheet})[0]) == rows


def test_lines_are_the_files_own(tmp_path):
    rows = [[*ROWS[0], "two\nlines"], [], [*ROWS[1][:5], -1, ""], [*ROWS[2], "a", "stray cell"], [*ROWS[3], ""]]
    records, _ = read(tmp_path, "Title\n" + text(rows, [*HEADER, "remark"]))
    assert records.rows["line"].to_list() == [3, 8]
    assert records.rejected.select("line", "reason").rows() == [(6, "negative catch"), (7, delimited.RAGGED)]
    assert read(tmp_path, workbook(3, sets=TABLE))[0].rows["line"].to_list() == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (text([]), "only their headers"),
        (gzip.compress(text().encode())[:-12], "damaged or cut short"),
        (workbook(sets=TABLE)[:-40], "damaged or cut short"),
        (parquet(frame())[:-20], "damaged Parquet"),
        (bytes(range(128)) * 3 + bytes(64), "not text"),
        ("<html><body>Not found</body></html>", "not a table"),
        (text().replace(",012,", ',"012,'), "line 3: a quote opens"),
        (text(header=[*HEADER[:4], "hoks", "SWO"]), r"(?s)columns.catch.*columns.effort.*Did you mean 'hoks'"),
        (text([[*row, 9] for row in ROWS], [*HEADER, "BSH"]), "columns 6 and 7"),
        (
            text() + text([[*row[:4], row[5], row[4]] for row in ROWS], [*HEADER[:4], "BSH", "hooks"]),
            "6: a second",
        ),
        (text([[n, *row] for n, row in enumerate(ROWS, 1)]), "more or fewer cells"),
        (workbook(sets=[HEADER, [*ROWS[0][:5], 1.125], [*ROWS[1][:5], "1,5"]]), "may be 1.125 or 1125"),
    ],
    ids=range(13),
)
def test_a_broken_file_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, content)


def test_an_error_in_a_workbook_is_never_a_zero(tmp_path):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet()
        for n, row in enumerate(TABLE):
            sheet.write_row(2 + n, 1, row)
        sheet.write_formula(3, 6, "=1/0", value="#DIV/0!")
        sheet.write_formula(6, 6, "=NA()", value="#N/A")
    records, _ = read(tmp_path, buffer.getvalue(), reading={"blank_catch": "zero"})
    assert values(records) == ROWS[1:3]
    assert records.rejected.select("line", "reason").rows() == [(4, "unreadable catch"), (7, "no catch recorded")]


def test_a_year_under_other_headers_in_an_archive_is_a_warning(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped(**{"2019.csv": text(), "2020.csv": text(header=list("abcdef"))}))
    with findings.collecting() as found:
        open_tables(tmp_path / "a.zip", "a.zip", Reading(), HEADER)
    assert [finding.kind for finding in found] == [Kind.MEMBERS_PASSED_OVER]


def test_decimal_commas_are_not_taken_for_the_delimiter(tmp_path):
    (tmp_path / "grid.csv").write_text("lon;lat;area\n-147,5;-42,5;0,73\n-147,5;-37,5;0,79\n")
    assert read_frame(tmp_path / "grid.csv").rows() == [(-147.5, -42.5, 0.73), (-147.5, -37.5, 0.79)]


def test_other_tables_are_typed(tmp_path):
    (tmp_path / "grid.csv").write_text("name;area;code\nx;1,5;01\ny;NA;02\n")
    assert read_frame(tmp_path / "grid.csv").rows() == [("x", 1.5, "01"), ("y", None, "02")]


def test_files_are_found_once_and_literally(tmp_path):
    for name in ("a[1].csv", "b.csv", "~$b.csv"):
        (tmp_path / name).touch()
    assert list(find_files(["a[1].csv"], tmp_path)) == ["a[1].csv"]
    assert list(find_files(["*.csv", "./b.csv"], tmp_path)) == ["a[1].csv", "b.csv"]
    with pytest.raises(UserError, match=r"Did you mean 'b\.csv'"):
        find_files(["B.CSV"], tmp_path)


CELLS = st.text('ab1 ,;"\né魚', max_size=4).map(lambda cell: f"x{cell}y")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.lists(CELLS, min_size=8, max_size=8), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-16"]),
    st.integers(1, 6),
)
def test_what_the_csv_module_writes_is_read_back_in_blocks_of_any_size(
    tmp_path_factory, rows, delimiter, ending, encoding, block
):
    path, header = tmp_path_factory.getbasetemp() / "any.csv", list("ABCDEFGH")
    path.write_bytes(text(rows, header, delimiter=delimiter, lineterminator=ending).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "SEARCHED_ROWS", 2)
        patch.setattr(delimited, "_BLOCK_CELLS", 8 * block)
        (table,) = open_tables(path, "any", Reading(), header)
    assert [list(row) for row in table.cells.collect().rows()] == rows
    heights = [1 + "".join(row).count("\n") for row in rows]
    assert table.origin["line"].to_list() == [2 + sum(heights[:n]) for n in range(len(rows))]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 10_000), st.binary(max_size=3)), min_size=1, max_size=4), st.integers(0, 4))
def test_damage_gives_possible_rows_or_a_message(tmp_path_factory, edits, kind):
    content = [text().encode(), text(quoting=csv.QUOTE_ALL).encode(), *map(ORDINARY.get, ("UTF-16", "Excel", "gzip"))][
        kind
    ]
    for at, insert in edits:
        at %= len(content)
        content = content[:at] + insert + content[at + 1 :]
    try:
        records, _ = read(tmp_path_factory.getbasetemp(), content)
    except UserError:
        return
    for day, _, lon, lat, effort, catch in values(records):
        assert day > date(1799, 1, 1) and -180 <= lon < 180 and abs(lat) <= 90 and effort > 0 and catch >= 0

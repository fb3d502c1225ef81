import csv
import time
from xml.etree import ElementTree

import docx
import polars as pl
import pytest

from cpueflow.core.errors import UserError
from cpueflow.report import charts, style
from cpueflow.report.document import Bullets, Chapter, Equation, Figure, Heading, Paper, Paragraph, located
from cpueflow.report.earlier_indices import read_indices
from cpueflow.report.page import write_page
from cpueflow.report.tables import for_reading
from cpueflow.report.word import write_word
from cpueflow.report.writer import Writer

NAMES = ["<script>alert(1)</script>", "=1+1", "$x_1$", r"$\broken{$", "_first", '"&amp;{{ 7*7 }}']
CITING = f"{NAMES[0]} (Figure\u00a01, Table\u00a01)."


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A paper with those names in every place that takes text, and the folder of its files."""
    writer = Writer(tmp_path_factory.mktemp("awkward"))
    table = pl.DataFrame(
        [{"series": n, "year": y, "index": i - y % 2} for i, n in enumerate(NAMES) for y in (2000, 2001)]
    )
    with style.styled():
        figure, (axes,) = style.panels()
        charts.legend(figure, charts.lines(axes, table, "index", "series"))
        writer.figure("names", " ".join(NAMES), figure, table)
    writer.table("names", NAMES[0], table.rename({"index": "=cmd"}))
    blocks = [*(Heading(name, 1) for name in NAMES), Paragraph("a\x00b"), Bullets(NAMES), *writer.take()]
    blocks += [Equation(NAMES[0]), Paragraph(f"{NAMES[0]}.", see=["figures/names", "tables/*", "figures/absent"])]
    return Paper(NAMES[0], NAMES, located(blocks, writer.folder)), writer.folder


def test_names_stay_text_in_the_page(awkward, tmp_path, open_page):
    write_page(awkward[0], tmp_path / "report.html")
    page, problems = open_page(tmp_path / "report.html")
    assert page.locator("h2").all_text_contents() == page.locator("li").all_text_contents() == NAMES
    assert page.locator("tbody td:first-child").all_text_contents()[::2] == NAMES
    assert page.locator("main p").all_text_contents()[-2:] == [f"{NAMES[0]}(1)", CITING]
    assert page.locator("img").get_attribute("alt") == " ".join(NAMES)
    assert (page.title(), page.locator("script").count(), problems) == (NAMES[0], 0, [])


def test_names_stay_text_in_a_word_file_with_real_parts(awkward, tmp_path):
    write_word(awkward[0], tmp_path / "report.docx")
    document = docx.Document(tmp_path / "report.docx")
    assert [p.text for p in document.paragraphs if p.style.name == "Heading 1"] == NAMES
    assert [cell.text for cell in document.tables[0].columns[0].cells][1::2] == NAMES
    captions = [p._p.xml for p in document.paragraphs if p.style.name == "Caption"]
    assert "SEQ Figure" in captions[0] and "SEQ Table" in captions[1]
    assert len(document.inline_shapes) == 1
    last = document.paragraphs[-1]._p
    assert "".join(last.xpath(".//w:t/text()")) == CITING
    cited = [instruction.split()[1] for instruction in last.xpath(".//w:fldSimple/@w:instr")]
    assert cited == document.element.xpath("//w:bookmarkStart/@w:name")


def test_the_word_file_does_not_depend_on_the_clock(awkward, tmp_path, monkeypatch):
    write_word(awkward[0], tmp_path / "first.docx")
    monkeypatch.setattr(time, "time", lambda: 2e9)
    write_word(awkward[0], tmp_path / "second.docx")
    assert (tmp_path / "first.docx").read_bytes() == (tmp_path / "second.docx").read_bytes()


def test_names_stay_text_in_a_figure(awkward):
    svg = ElementTree.parse(awkward[1] / "figures/names.svg")
    assert set(NAMES) <= {text.text for text in svg.iter("{http://www.w3.org/2000/svg}text")}


def test_no_cell_of_a_csv_is_a_formula_and_numbers_keep_their_sign(awkward):
    with (awkward[1] / "tables/names.csv").open(encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert (rows[0][2], rows[2][2], rows[3][0]) == ("'=cmd", "-1", "'=1+1")


def test_tables_are_rounded_for_reading():
    frame = pl.DataFrame(
        {"year": [2001, 2002], "aic": [12345.678, None], "p_value": [1e-9, 0.25], "none": [None, None]}
    )
    table = for_reading(frame.with_columns(share=pl.Series([-0.000001, 0.125])), "", percent=("share",))
    assert table.header == ["Year", "AIC", "p", "Share (%)"]
    assert table.rows == [["2001", "12,345.7", "<0.001", "0.0"], ["2002", "", "0.250", "12.5"]]


def test_a_range_in_kilometres_does_not_round_the_coefficients_away():
    table = for_reading(pl.DataFrame({"estimate": [0.0123, 1234.56, 2e-5]}), "")
    assert table.rows == [["0.012"], ["1,234.6"], ["2.0e−05"]]


def test_a_long_table_keeps_both_ends():
    table = for_reading(pl.DataFrame({"row": range(1, 301)}), "Rows.")
    assert [row[0] for row in table.rows] == [*map(str, range(1, 81)), "…", *map(str, range(281, 301))]
    assert "of 300 lines" in table.caption


def test_flags_are_letters_that_the_caption_explains():
    table = for_reading(pl.DataFrame({"flag": ["thin", None, "odd; thin"]}), "Index.")
    assert (table.rows, table.caption) == ([["a"], [""], ["b, a"]], "Index. Flags: (a) thin; (b) odd.")


def test_a_writer_may_save_pdf_alone_and_leave_the_appendix_undrawn(tmp_path):
    paper = Writer.with_appendix(tmp_path / "results", ["pdf"], draws_all=False)
    for own, name in ((paper, "main"), (paper.appendix, "other")):
        own.figure(name, "", style.panels()[0], pl.DataFrame({"x": [1]}))
    assert sorted(path.name for path in (tmp_path / "results").rglob("*.*")) == ["main.csv", "main.pdf"]
    assert (paper.folder / paper.take()[0].path).read_bytes().startswith(b"\x89PNG") and not paper.appendix.take()


def test_a_line_breaks_at_a_year_with_no_row():
    _, (axes,) = style.panels()
    line = charts.line(axes, pl.DataFrame({"year": [2003, 2000, 2001], "index": [3.0, 1, 2]}), "index")
    assert line.get_ydata() == pytest.approx([1, 2, float("nan"), 3], nan_ok=True)


def test_levels_are_in_a_readers_order():
    assert charts.in_order(["≥15", "10–14", "<5", "5–9"]) == ["<5", "5–9", "10–14", "≥15"]


def test_a_chapter_is_stored_whole_and_a_newer_one_is_refused(tmp_path):
    Chapter([Paragraph("a")], [Figure("b", "figures/b.png")], [{"year": 2000, "index": 1}]).save(tmp_path)
    assert Chapter.load(tmp_path).body == [Figure("b", str(tmp_path / "results/figures/b.png"))]
    (tmp_path / "chapter.json").write_text('{"format": 2}')
    with pytest.raises(UserError, match="newer"):
        Chapter.load(tmp_path)


def test_earlier_indices_are_read_long_or_wide(shared):
    long = read_indices(shared / "data/assessment/north_atlantic_blue_shark_indices.csv", "long.csv")
    assert len(long) == 10 and long["US-Log"].row(0) == (1986, 19.622)
    path = shared / "data/assessment/jabba_cpueSWO_SA.csv"
    wide, expected = read_indices(path, "wide.csv"), pl.read_csv(path)
    assert {name: rows.rows() for name, rows in wide.items()} == {
        name: expected.select("Year", name).drop_nulls().rows() for name in expected.columns[1:]
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("yr,index\n2000,1\n2001,2\n", "no column `year`"),
        ("year,index\n2000,1\n2000,2\n", "several rows for 2000"),
        ("year,index\n2000,1\n2001,-2\n", "index of zero or more"),
        ("year,value,cv\n2000,1,0.1\n2001,2,0.1\n", "not clear which"),
    ],
)
def test_doubtful_earlier_indices_are_refused(tmp_path, text, message):
    (tmp_path / "old.csv").write_text(text)
    with pytest.raises(UserError, match=f"old.csv: .*{message}"):
        read_indices(tmp_path / "old.csv", "old.csv")

"""The paper as a Word file with real headings, numbered captions and tables that can be edited."""

import io
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Emu, Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph as WordParagraph

from cpueflow.report.document import Bullets, Figure, Heading, Paper, Paragraph, Table, numbered, printable

_TEXT_WIDTH = Mm(170)
_FIGURE_WIDTH, _TALLEST_FIGURE = Mm(155), Mm(215)
_LONGEST_UNBROKEN = 20
_W = nsdecls("w")
# Every system has Arial or a font of its widths, so that columns which fit here fit anywhere.
_FONT = "Arial"
_RULE = 'w:val="single" w:sz="6" w:color="1C2329"'
_TABLE_STYLE = f"""<w:style {_W} w:type="table" w:customStyle="1" w:styleId="PaperTable">
<w:name w:val="Paper Table"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders><w:top {_RULE}/><w:bottom {_RULE}/></w:tblBorders>
<w:tblCellMar><w:left w:w="57" w:type="dxa"/><w:right w:w="57" w:type="dxa"/></w:tblCellMar></w:tblPr>
<w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr>
<w:tcPr><w:tcBorders><w:bottom {_RULE}/></w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr></w:tblStylePr>
</w:style>"""


def write_word(paper: Paper, path: Path) -> None:
    document = _blank_document()
    document.core_properties.title = printable(paper.title)[:255]
    document.add_heading(printable(paper.title), 0)
    for line in paper.byline:
        document.add_paragraph(printable(line), "Subtitle")
    for kind, number, block in numbered(paper.blocks):
        match block:
            case Heading(text, level):
                heading = document.add_heading(printable(text), level)
                heading.paragraph_format.page_break_before = level == 1 and number > 1
            case Paragraph(text):
                document.add_paragraph(printable(text))
            case Bullets(items, warning):
                for item in items:
                    document.add_paragraph(printable(item), "Warning" if warning else "List Bullet")
            case Figure(caption):
                _add_figure(document, block)
                _add_caption(document, kind, number, caption)
            case Table(caption):
                _add_caption(document, kind, number, caption).paragraph_format.keep_with_next = True
                _add_table(document, block)
    _save_undated(document, path)


def _blank_document() -> Document:
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    section = document.sections[0]
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Mm(20)
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(footer, "PAGE", "1")

    styles = document.styles
    styles.element.append(parse_xml(_TABLE_STYLE))
    styles["Normal"].font.name, styles["Normal"].font.size = _FONT, Pt(10)
    styles["Normal"].paragraph_format.space_after = Pt(6)
    for name in ("Title", "Subtitle", "Heading 1", "Heading 2", "Heading 3"):
        styles[name].element.get_or_add_rPr()._remove_rFonts()  # the theme's font, which would override ours
        styles[name].font.name = _FONT
        styles[name].font.color.rgb = RGBColor.from_string("0B3C5D")
    caption = styles["Caption"]
    caption.font.bold, caption.font.color.rgb = False, RGBColor.from_string("39444D")
    caption.paragraph_format.space_before = Pt(6)
    warning = styles.add_style("Warning", WD_STYLE_TYPE.PARAGRAPH)
    warning.base_style, warning.font.color.rgb = styles["List Bullet"], RGBColor.from_string("8A3B00")
    for name, alignment in (("CellText", WD_ALIGN_PARAGRAPH.LEFT), ("CellNumber", WD_ALIGN_PARAGRAPH.RIGHT)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(8)
        style.paragraph_format.alignment = alignment
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1)
        style.paragraph_format.line_spacing = 1
    return document


def _add_field(paragraph: WordParagraph, instruction: str, value: str) -> None:
    field = f'<w:fldSimple {_W} w:instr="{instruction}"><w:r><w:t>{value}</w:t></w:r></w:fldSimple>'
    paragraph._p.append(parse_xml(field))


def _add_caption(document: Document, kind: str, number: int, text: str) -> WordParagraph:
    """Numbered by a field, so that Word renumbers when the analyst adds or removes one."""
    paragraph = document.add_paragraph(f"{kind} ", "Caption")
    _add_field(paragraph, rf"SEQ {kind} \* ARABIC", str(number))
    paragraph.add_run(f". {printable(text)}")
    return paragraph


def _add_figure(document: Document, figure: Figure) -> None:
    paragraph = document.add_paragraph()
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    picture = paragraph.add_run().add_picture(figure.path)
    scale = min(_FIGURE_WIDTH / picture.width, _TALLEST_FIGURE / picture.height)
    picture.width, picture.height = Emu(int(picture.width * scale)), Emu(int(picture.height * scale))
    picture._inline.docPr.set("descr", printable(figure.caption))


def _add_table(document: Document, table: Table) -> None:
    """Rows are written as XML: python-docx takes about a millisecond a cell, and a paper has tens of thousands."""
    widths = _column_widths(table)
    added = document.add_table(0, len(widths), "Paper Table")
    added.autofit = False
    for column, width in zip(added.columns, widths, strict=True):
        column.width = width
    for number, row in enumerate([table.header, *table.rows]):
        # A short table stays on one page, and a long one's header never stands alone at the foot of one.
        keep = "<w:keepNext/>" if number < (len(table.rows) if len(table.rows) <= _LONGEST_UNBROKEN else 3) else ""
        cells = "".join(
            f'<w:tc><w:tcPr><w:tcW w:type="dxa" w:w="{width.twips}"/></w:tcPr>'
            f'<w:p><w:pPr><w:pStyle w:val="{"CellNumber" if numeric else "CellText"}"/>{keep}</w:pPr>'
            f'<w:r><w:t xml:space="preserve">{escape(printable(text))}</w:t></w:r></w:p></w:tc>'
            for text, width, numeric in zip(row, widths, table.numeric, strict=True)
        )
        header = "" if number else "<w:tblHeader/>"
        added._tbl.append(parse_xml(f"<w:tr {_W}><w:trPr><w:cantSplit/>{header}</w:trPr>{cells}</w:tr>"))
    document.add_paragraph(style="CellText")


def _column_widths(table: Table) -> list[Emu]:
    """Every column holds its longest word; the room left goes to the columns whose text would otherwise wrap."""
    letter, padding = Mm(1.65), Mm(3)
    least, wanted = [], []
    for name, *cells in zip(table.header, *table.rows, strict=True):
        word = max((len(word) for text in (name, *cells) for word in text.split()), default=1)
        least.append(padding + letter * min(word, 22))
        wanted.append(max(least[-1], padding + letter * max(min(len(name), 14), *map(len, cells), 6)))
    spare, lacking = _TEXT_WIDTH - sum(least), sum(wanted) - sum(least)
    if spare < 0:
        return [Emu(int(width * _TEXT_WIDTH / sum(least))) for width in least]
    share = min(1, spare / lacking) if lacking else 0
    return [Emu(int(low + share * (high - low))) for low, high in zip(least, wanted, strict=True)]


def _save_undated(document: Document, path: Path) -> None:
    """The same paper gives the same bytes, so that an audit can recompute it."""
    buffer = io.BytesIO()
    document.save(buffer)
    with zipfile.ZipFile(buffer) as dated, zipfile.ZipFile(path, "w") as undated:
        for name in dated.namelist():
            method = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), method)

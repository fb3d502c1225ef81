"""The paper as a Word file with real headings, numbered captions and tables that can be edited."""

import io
import itertools
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Emu, Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph as WordParagraph

from cpueflow.report.document import Bullets, Equation, Figure, Heading, Numbered, Paper, Paragraph, Table, printable

_TEXT_WIDTH = Mm(170)
_FIGURE_WIDTH, _TALLEST_FIGURE = Mm(155), Mm(205)
_LONGEST_UNBROKEN = 20
_W = nsdecls("w")
_FOLDED = '<w15:collapsed xmlns:w15="http://schemas.microsoft.com/office/word/2012/wordml"/>'
_ROLES = {"text": "Normal", "verdict": "Verdict", "explanation": "Explanation", "reference": "Reference"}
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
    if paper.alert:
        _add_paragraph(document, paper.alert, "Warning")
    for place, each in enumerate(itertools.chain(*paper.numbered)):
        match block := each.block:
            case Heading(text, level):
                heading = _add_paragraph(document, text, f"Heading {level}")
                if level == 1 and place >= len(paper.blocks):
                    heading.paragraph_format.page_break_before = True
                    heading._p.get_or_add_pPr().append(parse_xml(_FOLDED))
            case Paragraph():
                _add_text(document, block, paper.cited(block))
            case Equation():
                _add_equation(document, block, each.number)
            case Bullets(items, warning):
                for item in items:
                    _add_paragraph(document, item, "Warning" if warning else "List Bullet")
            case Figure(caption):
                _add_figure(document, block)
                _add_caption(document, each, caption, place)
            case Table(caption):
                _add_caption(document, each, caption, place).paragraph_format.keep_with_next = True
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
    _add_text_styles(document)
    for name, alignment in (("CellText", WD_ALIGN_PARAGRAPH.LEFT), ("CellNumber", WD_ALIGN_PARAGRAPH.RIGHT)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(8)
        style.paragraph_format.alignment = alignment
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1)
        style.paragraph_format.line_spacing = 1
    return document


def _add_text_styles(document: Document) -> None:
    names = ("Verdict", "Explanation", "Reference", "Equation")
    verdict, explanation, reference, equation = added = [
        document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH) for name in names
    ]
    for style in added:
        style.base_style = document.styles["Normal"]
    verdict.font.bold = explanation.font.italic = True
    explanation.font.size, explanation.font.color.rgb = Pt(9), RGBColor.from_string("4C5963")
    explanation.paragraph_format.left_indent = reference.paragraph_format.left_indent = Mm(6)
    reference.paragraph_format.first_line_indent = equation.paragraph_format.first_line_indent = Mm(-6)
    equation.font.name, equation.font.size = "Times New Roman", Pt(11)
    equation.paragraph_format.left_indent, equation.paragraph_format.right_indent = Mm(12), Mm(10)
    equation.paragraph_format.tab_stops.add_tab_stop(_TEXT_WIDTH, WD_TAB_ALIGNMENT.RIGHT)


def _add_paragraph(document: Document, text: str, style: str) -> WordParagraph:
    """The style is set by its id: python-docx would search all the styles for its name, each time."""
    paragraph = document.add_paragraph(printable(text))
    paragraph._p.style = style.replace(" ", "")
    return paragraph


def _add_text(document: Document, block: Paragraph, cited: list[Numbered]) -> None:
    text = block.text.removesuffix(".") + " (" if cited else block.text
    paragraph = _add_paragraph(document, text, _ROLES[block.role])
    for place, each in enumerate(cited, 1):
        _add_field(paragraph, rf"REF {_bookmark(each)} \h", f"{each.kind}\u00a0{each.number}")
        paragraph.add_run(")." if place == len(cited) else ", ")


def _add_equation(document: Document, equation: Equation, number: str) -> None:
    """As text with subscripts, which can be edited, and which runs on to the next line in every program."""
    paragraph = _add_paragraph(document, "", "Equation")
    for text, is_subscript in equation.pieces:
        paragraph.add_run(printable(text)).font.subscript = is_subscript or None
    paragraph.add_run(f"\t({number})")


def _bookmark(numbered: Numbered) -> str:
    return f"_Ref{numbered.kind}{numbered.number}"


def _add_field(paragraph: WordParagraph, instruction: str, value: str) -> None:
    field = f'<w:fldSimple {_W} w:instr="{instruction}"><w:r><w:t>{value}</w:t></w:r></w:fldSimple>'
    paragraph._p.append(parse_xml(field))


def _add_caption(document: Document, numbered: Numbered, text: str, place: int) -> WordParagraph:
    """Numbered and cited by fields, so that Word renumbers when the analyst adds or removes one."""
    series = numbered.number.rstrip("0123456789")
    paragraph = _add_paragraph(document, "", "Caption")
    paragraph._p.append(parse_xml(f'<w:bookmarkStart {_W} w:id="{place}" w:name="{_bookmark(numbered)}"/>'))
    paragraph.add_run(f"{numbered.kind} {series}")
    _add_field(paragraph, rf"SEQ {numbered.kind}{series} \* ARABIC", numbered.number.removeprefix(series))
    paragraph._p.append(parse_xml(f'<w:bookmarkEnd {_W} w:id="{place}"/>'))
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
    _add_paragraph(document, "", "CellText")


def _column_widths(table: Table) -> list[Emu]:
    """Every column holds its longest word; the room left goes to the columns whose text would otherwise wrap."""
    letter, padding = Mm(1.65), Mm(3)
    least, wanted = [], []
    for name, *cells in zip(table.header, *table.rows, strict=True):
        longest = [max(map(len, text.split()), default=1) for text in (name, *cells)]
        word = max(longest[0] * 9 // 8, *longest)  # The header is bold.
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

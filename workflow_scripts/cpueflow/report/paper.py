"""The whole paper: every fleet's summary, the fleets together, a chapter a fleet, and an appendix for each."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from cpueflow.config.reporting import Report
from cpueflow.core.files import folder_name
from cpueflow.core.findings import first_line
from cpueflow.report import style
from cpueflow.report.comparison import compare
from cpueflow.report.document import Block, Bullets, Chapter, Heading, Paper, Paragraph, located
from cpueflow.report.glossary import explained
from cpueflow.report.references import references
from cpueflow.report.writer import Writer

_NO_INDEX = (
    "This fleet is missing from the report, because one of its steps failed. The reason is left out here, as it may "
    "quote confidential records."
)
_NO_FIGURES = "The figures of this appendix were not drawn."
_INDEX_TYPES = {"year": pl.Int64, "index": pl.Float64}


def assemble(
    settings: Report,
    chapters: Mapping[str, Chapter | None],
    results: Path,
    stocks: Mapping[str, list[str]] | None = None,
) -> Paper:
    """A fleet that failed has no chapter. The figures and tables of all fleets are saved under `results`.

    Fleets are compared within each of the `stocks`. By default they are all of one.
    """
    finished = {name: chapter for name, chapter in chapters.items() if chapter}
    blocks: list[Block] = [Heading("Summary", 1)]
    appendix: list[Block] = []
    for name, chapter in chapters.items():
        blocks += [Heading(name, 2), *(chapter.summary if chapter else [Bullets([_NO_INDEX], warning=True)])]
    for stock, names in (stocks or {"": list(chapters)}).items():
        if len(own := {name: finished[name] for name in names if name in finished}) > 1:
            title = f"The fleets of {stock or 'no named stock'}" if len(names) < len(chapters) else "All fleets"
            folder = results / "all_fleets" / (stock and folder_name(stock))
            blocks += _together(title, own, Writer(folder, settings.formats))
    for name, chapter in finished.items():
        blocks += [Heading(name, 1), *chapter.body]
        undrawn = [Paragraph(_NO_FIGURES)] if settings.figures == "main" else []
        appendix += [Heading(f"Appendix: {name}", 1), *undrawn, *chapter.appendix]
    blocks += [Heading("Discussion", 1), Paragraph("To be written by the authors.")]
    blocks, appendix = explained(blocks, appendix)
    blocks += references([*blocks, *appendix], [chapter.source for chapter in finished.values() if chapter.source])
    byline = list(filter(None, [", ".join(settings.authors), settings.meeting]))
    withheld = [name for chapter in finished.values() for name in chapter.withheld]
    return Paper(settings.title, byline, blocks, appendix, first_line(withheld) if withheld else "")


def _together(title: str, chapters: Mapping[str, Chapter], paper: Writer) -> list[Block]:
    paper.heading(f"{title} together", 1)
    paper.text("Indices of one stock should rise and fall together. Fleets that fish different stocks need not.")
    indices = {name: pl.DataFrame(chapter.index, _INDEX_TYPES) for name, chapter in chapters.items()}
    with style.styled():
        compare(paper, "agreement", f"The standardised indices of {title[0].lower()}{title[1:]}", indices)
    return located(paper.take(), paper.folder)

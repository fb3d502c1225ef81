"""What a reader needs first: the index, the model and the warnings, in plain words."""

from collections.abc import Iterator

import polars as pl

from cpueflow.comparison.trends import common_years, yearly_change
from cpueflow.core import notices
from cpueflow.core.errors import listing
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import regions
from cpueflow.report.sections.index import headline
from cpueflow.report.wording import model_in_words
from cpueflow.report.writer import Writer


def write(fleet: FleetRun, paper: Writer, findings: list[str]) -> None:
    grave = fleet.result("notices").filter(level="warning", topic=notices.GRAVE)["message"].to_list()
    paper.bullets(grave, warning=True)
    paper.text(*_trend(fleet.index))
    headline(fleet, paper)
    regions.headline(fleet, paper)
    origin = "stated" if fleet.settings.selection.strategy == "none" else "selected"
    paper.text(f"The {'pinned' if fleet.settings.pin else origin} model is {model_in_words(fleet.model, plain=True)}.")
    paper.bullets(findings)
    warnings = [warning for warning in fleet.notices("warning") if warning not in grave]
    if fleet.rule.confidential and not fleet.rule.applies:
        warnings.append(fleet.rule.statement)
    if warnings or not grave:
        paper.text("Other warnings:" if grave else "Warnings:" if warnings else "There are no warnings.")
    paper.bullets(warnings, warning=True)


def _trend(index: pl.DataFrame) -> Iterator[str]:
    years = common_years([index])
    if (change := yearly_change(index)) is not None:
        yield f"From {years[0]} to {years[-1]}, the standardised index's trend is {change:+z.1%} a year."
        if (
            nominal := yearly_change(index.filter(pl.col("year").is_in(years)).select("year", index="nominal"))
        ) is not None:
            yield f"The nominal index's is {nominal:+z.1%}."
        if zeros := index.filter(index=0)["year"].to_list():
            yield f"Trends are on the log scale, so they leave out {listing(zeros)}, when the index was zero."
    last = index.drop_nulls("index").sort("year").row(-1, named=True)
    limits = "no interval" if last["lower"] is None else f"a 95% interval of {last['lower']:.2f} to {last['upper']:.2f}"
    yield f"The index for {last['year']} is {last['index']:.2f}, with {limits}."

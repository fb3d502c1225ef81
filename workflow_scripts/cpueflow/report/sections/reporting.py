"""The two indices of a fleet whose records may or may not be under-reported."""

import polars as pl

from cpueflow.diagnostics import trends
from cpueflow.report import charts, style
from cpueflow.report.comparison import long_table
from cpueflow.report.fleet import FleetRun
from cpueflow.report.wording import signed
from cpueflow.report.writer import Writer


def both_indices(fleet: FleetRun, paper: Writer) -> str | None:
    corrected = next(iter(fleet.series("reporting").values()), None)
    if corrected is None or len(years := trends.common_years([fleet.index, corrected])) < 2:
        return None
    paper.heading("Under-reporting", 3)
    both = {"At face value": fleet.index, "Corrected for under-reporting": corrected}
    at_face_value, if_corrected = (signed(trends.yearly_change(index, years) or 0) for index in both.values())
    sentence = (
        "Some records may be under-reported, and the data cannot show whether they are. The index takes them at face "
        f"value, and its trend is {at_face_value} a year; if they are corrected, it is {if_corrected}."
    )
    paper.text(sentence, see=["figures/reporting"])
    both = {name: trends.rescaled(it, years).select("year", "index", "lower", "upper") for name, it in both.items()}
    figure, (axes,) = style.panels()
    for index, colour in zip(both.values(), style.COLOURS, strict=False):
        charts.band(axes, index, colour)
    charts.legend(figure, charts.lines(axes, long_table(both), "index", "series"))
    charts.index_axis(axes)
    table = pl.concat(index.select(pl.lit(name).alias("series"), pl.all()) for name, index in both.items())
    caption = "The index if the records are true and if they are under-reported, with 95% intervals and a mean of 1."
    paper.figure("reporting", caption, figure, table)
    return sentence

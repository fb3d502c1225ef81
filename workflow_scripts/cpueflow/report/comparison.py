"""Several indices side by side: the fleets of one paper, or a fleet's index and earlier ones."""

from collections.abc import Mapping

import polars as pl
from matplotlib.figure import Figure

from cpueflow.core.errors import listing
from cpueflow.diagnostics import agreement
from cpueflow.report import charts, style
from cpueflow.report.writer import Writer

_MOST_NAMED = 15


def long_table(indices: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(
        index.select(series=pl.lit(name), year=pl.col("year").cast(pl.Int64), index=pl.col("index").cast(pl.Float64))
        for name, index in indices.items()
    )


def index_chart(indices: Mapping[str, pl.DataFrame], main: str = "", with_intervals: bool = True) -> Figure:
    """A line for each index. The `main` one is black, and has no interval."""
    figure, (axes,) = style.panels(height=3.0)
    key = {main: charts.line(axes, indices[main], "index", **style.LEADING)} if main else {}
    for number, name in enumerate(name for name in indices if name != main):
        key[name] = charts.line(axes, indices[name], "index", **style.pen(number))
        if with_intervals:
            charts.band(axes, indices[name], style.pen(number)["color"])
    charts.index_axis(axes)
    charts.legend(figure, key)
    return figure


def compare(
    paper: Writer, name: str, subject: str, indices: Mapping[str, pl.DataFrame], lead: str | None = None
) -> None:
    """Add the figure, the correlations and a sentence on conflicts. With a `lead`, the others are set against it."""
    scaled, years = agreement.on_one_scale(indices)
    pairs = agreement.pairs(indices)
    if lead is not None:
        pairs = pairs.filter((pl.col("first") == lead) | (pl.col("second") == lead))
    paper.text(_verdict(pairs), see=[f"figures/{name}", f"tables/{name}"])
    if not scaled:
        return
    table = long_table(scaled)
    figure, (axes,) = style.panels()
    others = table if lead is None else table.filter(pl.col("series") != lead)
    key = charts.lines(axes, others, "index", "series", first=0 if lead is None else 1)
    if lead in scaled:
        charts.band(axes, scaled[lead])
        key = {lead: charts.line(axes, scaled[lead], "index", linewidth=2.6, zorder=3), **key}
    charts.index_axis(axes)
    charts.legend(figure, key)
    scaling = (
        f"Each has a mean of 1 over the {len(years)} years that all share."
        if years
        else "Too few years are shared by all, so each is scaled to lie closest to the others where they overlap."
    )
    paper.figure(name, f"{subject}. {scaling}", figure, table)
    paper.table(
        name,
        "Correlation of the log indices, and the trend of each, over the years that each pair shares. A conflict is a "
        "negative correlation; it is weak if p is 0.05 or more. The p-value treats years as independent.",
        pairs,
        {"first_trend": "First's trend a year", "second_trend": "Second's trend a year"},
        percent=("first_trend", "second_trend"),
    )


def _verdict(pairs: pl.DataFrame) -> str:
    compared = pairs.drop_nulls("correlation").sort("correlation", maintain_order=True)
    if compared.is_empty():
        return f"No two indices vary over {agreement.LEAST_OVERLAP} shared years, so their agreement cannot be judged."
    agreeing = compared.filter(verdict="agree").height
    sentences = [f"Pairs of indices that clearly agree: {agreeing} of the {compared.height} that can be compared."]
    for verdict, opening in (("conflict", "In conflict"), ("weak conflict", "In weak conflict, which may be chance")):
        if found := compared.filter(verdict=verdict).select("first", "second", "correlation").rows():
            named = (f"{first} with {second} (r = {correlation:.2f})" for first, second, correlation in found)
            sentences.append(f"{opening}: {listing(named, _MOST_NAMED)}.")
    return " ".join(sentences if len(sentences) > 1 else [*sentences, "No pair is in conflict."])

"""The lengths and ages of the catch, and the index of each size class."""

import numpy as np
import polars as pl

from cpueflow.config.modelling import PER_YEAR
from cpueflow.config.sizes import Sizes
from cpueflow.core.folders import WHOLE
from cpueflow.data.sizes.cells import GROUP
from cpueflow.data.sizes.reading import BOTH
from cpueflow.report import charts, style
from cpueflow.report.comparison import long_table
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer

_LEAST_DRAWN = 0.02
"""A sex with less of the fish than this, as the unsexed usually have, gets no panel."""
_HEADERS = {"n_measured": "Fish measured", "n_resampled": "Trips or sets", "n_effective": "Effective sample size"}
_HEADERS |= {"borrowed": "Share borrowed"}


def write(fleet: FleetRun, paper: Writer) -> None:
    if not (sizes := fleet.settings.sizes) or "compositions" not in fleet.inputs:
        return
    table = fleet.result("compositions")
    paper.heading("Which fish the index counts", 3)
    paper.text(*_method(sizes), see=["figures/compositions_*", "figures/index_classes", "tables/samples_*"])
    if (shown := table.filter(weighted_by="index")).is_empty():
        paper.withheld("The composition of the index")
    for (measure,), rows in shown.group_by("measure", maintain_order=True):
        _compositions(fleet, paper, rows, measure)
        caption = (
            f"The samples behind each {measure} composition of the index. The effective sample size is that of a "
            "random sample of fish with the same variance. The share borrowed is that of the index in unsampled cells."
        )
        steps = rows.select(*GROUP, *_HEADERS).unique(maintain_order=True)
        idle = tuple(name for name in ("region", "period") if steps[name].n_unique() == 1)
        paper.appendix.table(f"samples_{measure}", caption + fleet.omission, steps, _HEADERS, ("borrowed",), idle)
    _classes(fleet, paper, sizes)
    caption = f"What became of the rows of measured fish.{fleet.omission}"
    paper.appendix.table("sizes", caption, fleet.result("sizes").drop("vessels"))


def _method(sizes: Sizes) -> list[str]:
    raised = "Each sample was raised to the catch of its set." if sizes.columns.set else ""
    weighted = (
        "The samples of each cell were pooled, and each cell was weighted by its share of the index in that step. "
        "A cell with no sample, or with very few fish, borrowed from its neighbours. Standard errors come from a "
        "jackknife of whole trips, or of samples where the trip is not known. They include the errors of the weights "
        "and of borrowing from afar."
    )
    modelled = (
        "The numbers in each bin were fitted as one category of a model with spatial and spatio-temporal "
        "fields, and summed over the cells of the index. Standard errors are by the delta method."
    )
    key = "Lengths were turned into ages by an age-length key for each step." if sizes.has_key else ""
    return [raised, modelled if sizes.method == "model" else weighted, key]


def _compositions(fleet: FleetRun, paper: Writer, table: pl.DataFrame, measure: str) -> None:
    steps, edges = PER_YEAR[fleet.settings.index.step], table["bin"].unique().sort().to_numpy()
    middles = edges if measure == "age" else edges + np.diff(edges, append=2 * edges[-1] - edges[-2]) / 2
    share = pl.col("proportion")
    drawn = table.filter(share.sum().over("sex") >= _LEAST_DRAWN * share.sum()).with_columns(
        time=pl.col("year") + ((pl.col("period") - 0.5) / steps).fill_null(0),
        size=pl.col("bin").replace_strict(edges, middles),
    )
    panels = drawn.partition_by("region", "sex", maintain_order=True)
    figure, axes = style.panels(len(panels), 2, 3.0, sharex=True, sharey=True)
    times = 1 + steps * np.ptp(drawn["time"].to_numpy())
    widest = max(4, min(300 / len(edges), 640 / min(len(panels), 2) / times, 20))
    for panel, rows in zip(axes, panels, strict=True):
        areas = widest**2 * rows["proportion"].to_numpy() / drawn["proportion"].to_numpy().max()
        panel.scatter(rows["time"], rows["size"], areas, color=style.BLUE, alpha=0.45, linewidths=0)
        means = rows.group_by("time").agg(mean=pl.col("size").dot(share) / share.sum()).sort("time")
        (line,) = panel.plot(means["time"], means["mean"], "_", color=style.RED, markersize=widest / 2, mew=1.5)
        region, sex = rows.select("region", "sex").row(0)
        names = ["" if region == WHOLE else region, "" if sex == BOTH else sex if sex.isalpha() else f"sex {sex}"]
        panel.set(title=style.label(", ".join(filter(None, names))), ylabel=measure.capitalize())
        charts.year_axis(panel)
        panel.label_outer()
    charts.legend(figure, {f"Mean {measure}": line})
    caption = (
        f"The {measure} composition of the index. A circle's area is its bin's share of all fish in that step, and the "
        f"last bin is a plus group.{fleet.omission}"
    )
    paper.figure(f"compositions_{measure}", caption, figure, table)


def _classes(fleet: FleetRun, paper: Writer, sizes: Sizes) -> None:
    if not (series := fleet.series("size")):
        return
    figure, axes = style.panels(len(series), 2, 2.6, sharex=True)
    for panel, (name, index) in zip(axes, series.items(), strict=True):
        key = {
            "The size class": charts.line(panel, index, "index"),
            "95% confidence interval": charts.band(panel, index),
            "All sizes": charts.line(panel, fleet.index, "index", **style.MUTED),
        }
        low, high = sizes.classes.get(name, (None, None))
        span = [f"from {low:g}" if low is not None else "", f"below {high:g}" if high is not None else ""]
        panel.set_title(", ".join(filter(None, [style.label(name), *span])))
        charts.index_axis(panel)
    charts.legend(figure, key)
    caption = (
        f"The index of each class of {sizes.measure}, which is the index of all sizes times the class's share of it. "
        f"Each has a mean of 1.{fleet.omission}"
    )
    paper.figure("index_classes", caption, figure, long_table(series))

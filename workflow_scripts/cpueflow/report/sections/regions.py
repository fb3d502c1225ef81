"""The index of each region and step, and the regions' relative abundance."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from cpueflow.config.modelling import PER_YEAR
from cpueflow.core.folders import WHOLE
from cpueflow.data.calendar import period
from cpueflow.data.geography.grid import REGION
from cpueflow.index.ground import WHOLE_AREA
from cpueflow.report import charts, maps, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer

_COLUMNS = ("region", "year", "period", "index", "lower", "upper", "nominal", "n", "flag", "relative")
_SHARES = {"area": "Share of the area", "share": "Share of the stock", "lower": "Lower", "upper": "Upper"}


def headline(fleet: FleetRun, paper: Writer) -> None:
    settings = fleet.settings.index
    if not (settings.by or settings.step != "year"):
        return
    if (table := _shown(fleet))["index"].is_null().all():
        paper.withheld(f"The index by {settings.step}")
        return
    regions = table.partition_by("region", maintain_order=True)
    figure, axes = style.panels(
        len(regions), 2 if len(regions) > 4 else 1, 1.7 if len(regions) > 1 else 2.8, sharex=True
    )
    keys = [_draw(panel, rows) for panel, rows in zip(axes, regions, strict=True)]
    charts.legend(figure, keys[0])
    where = " in each region" if settings.by else ""
    caption = (
        f"The index by {settings.step}{where}, with its 95% confidence interval and "
        f"nominal CPUE, each scaled to a mean of 1. An interval may run off the top.{fleet.omission}"
    )
    paper.figure("indices", caption, figure, table.select(_COLUMNS))


def write(fleet: FleetRun, paper: Writer) -> None:
    if not fleet.settings.index.by:
        return
    paper.heading("The regions", 3)
    paper.text(
        "Each region has an index of its own, and a share of the stock.",
        see=["figures/indices", "figures/map_regions", "tables/regions", "figures/indices_relative"],
    )
    _map(fleet, paper)
    table = _shown(fleet).drop_nulls("relative")
    if table.height:
        yearly = table.group_by("region", "year", maintain_order=True).agg(pl.mean("relative"))
        figure, (axes,) = style.panels(height=2.8)
        charts.legend(figure, charts.lines(axes, yearly, "relative", "region"))
        axes.set(ylabel="Relative abundance", ylim=(0, axes.get_ylim()[1] * 1.03))
        caption = "The regions on one scale: catch rate times area, as the mean of each year's steps."
        paper.appendix.figure("indices_relative", caption + fleet.omission, figure, yearly)
    shares = fleet.table("intervals", "shares")
    if shares is not None and (steps := shares["steps"][0]):
        caption = (
            f"Each region's share of the stock, with 95% limits, over the {steps:,} {fleet.settings.index.step}s in "
            "which all have an estimate. It assumes that a hook catches the same share of the fish everywhere."
        )
        grid = fleet.table("domain", "grid")
        if grid is not None and WHOLE_AREA in grid:  # The cells that count then stand for more than their own area.
            areas = grid.group_by(region=pl.col(REGION).cast(pl.String)).agg(
                area=pl.sum(WHOLE_AREA) / grid[WHOLE_AREA].sum()
            )
            shares = shares.update(areas, on="region")
        paper.table("regions", caption, shares.drop("steps"), _SHARES, tuple(_SHARES))


def _shown(fleet: FleetRun) -> pl.DataFrame:
    """indices.csv with a `time`, and blank where fewer than three vessels fished."""
    settings, keys = fleet.settings.index, ["_region", "year", "_period"]
    table = fleet.result("indices").with_columns(_region="region", _period=pl.col("period").fill_null(1))
    region, step = settings.by or pl.lit(WHOLE), period(settings.step, settings.year_start)
    enough = fleet.rule.restrict(table.select(keys), fleet.rows.with_columns(_region=region, _period=step), keys)
    table = table.join(enough.with_columns(_shown=True), keys, "left", maintain_order="left")
    blank = pl.when(pl.col("_shown") | (pl.col("n") == 0)).then(pl.col(_COLUMNS[3:]))
    within = 0 if settings.step == "year" else (pl.col("_period") - 0.5) / PER_YEAR[settings.step]
    return table.with_columns(blank, time=pl.col("year") + within)


def _draw(axes: Axes, rows: pl.DataFrame) -> charts.Key:
    time, index, lower, upper, nominal = rows.select("time", "index", "lower", "upper", "nominal").to_numpy().T
    flagged = rows["flag"].is_not_null().to_numpy()
    key = {
        "Standardised": axes.plot(time, index, color=style.BLUE, linewidth=1, marker=".", markersize=2, zorder=3)[0],
        "95% confidence interval": axes.fill_between(time, lower, upper, color=style.BLUE, alpha=0.2, linewidth=0),
        "Nominal": axes.plot(time, nominal, ".", color=style.GREY, markersize=2)[0],
        "Flagged": axes.plot(time[flagged], index[flagged], "o", color=style.RED, ms=3.5, mfc="none", mew=0.5)[0],
    }
    name = "" if (region := rows["region"][0]) == WHOLE else style.label(region)
    top = np.nanmax(index) if np.isfinite(index).any() else 0
    axes.set(title=name if top else f"{name} (no index)", ylabel=charts.INDEX_AXIS, ylim=(0, 1.3 * top or 1))
    charts.year_axis(axes, 10)
    axes.label_outer()
    return key


def _map(fleet: FleetRun, paper: Writer) -> None:
    grid = fleet.table("domain", "grid")
    assert grid is not None, "regions are sums over a grid"
    cells = fleet.in_cells(grid.filter(pl.col("area") > 0)).select("lon", "lat", region=pl.col(REGION)).unique()
    if not fleet.settings.grid.file:  # The cells are those that were fished.
        cells = fleet.rule.restrict(cells, fleet.in_cells(fleet.rows), ["lon", "lat"])
    if paper.withholds(cells, "The map of the regions"):
        return
    cells = cells.sort("region", "lon", "lat").cast({"region": pl.String})
    regions = enumerate(cells["region"].unique(maintain_order=True))
    paints = {name: {"facecolor": style.pen(number)["color"], "alpha": 0.6} for number, name in regions}
    figure = maps.class_map(cells, pl.col("region"), fleet.cell_size, paints)
    paper.figure("map_regions", "The cells over which each region's index is summed.", figure, cells)

"""The ground that the index sums, beside the whole ground and its core."""

import polars as pl

from cpueflow.core.findings import Kind
from cpueflow.diagnostics import trends
from cpueflow.index.ground import WHOLE_AREA
from cpueflow.report import charts, maps, style
from cpueflow.report.comparison import long_table
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer

_CELL = ["lon", "lat"]


def write(fleet: FleetRun, paper: Writer) -> None:
    grid, series = fleet.table("domain", "grid"), fleet.series("ground")
    if grid is None or not series:
        return
    is_cut = WHOLE_AREA in grid
    paper = paper.main_if(is_cut)
    paper.heading("The ground that counts", 3)
    paper.text(
        *(fleet.messages(Kind.GROUND_CUT) if is_cut else ["The index sums the whole ground."]),
        "The core is the cells that were fished in at least two thirds of the years.",
        see=["figures/index_ground", "figures/map_ground"],
    )
    matched = {name.capitalize(): trends.matched(index, fleet.index) for name, index in series.items()}
    figure, (axes,) = style.panels(height=3.0)
    key = {"The index": charts.line(axes, fleet.index, "index", color="black", marker="", linewidth=2)}
    key |= charts.lines(axes, long_table(matched), "index", "series")
    charts.index_axis(axes)
    charts.legend(figure, key)
    caption = "The index, beside the same model's sums over the whole ground and over its core."
    paper.figure("index_ground", caption, figure, long_table({"The index": fleet.index, **matched}))
    if is_cut:
        _map(fleet, grid, paper)


def _map(fleet: FleetRun, grid: pl.DataFrame, paper: Writer) -> None:
    cells = fleet.in_cells(grid).group_by(_CELL).agg(counts=(pl.col("area") > 0).any()).sort(_CELL)
    if (cells := fleet.rule.restrict(cells, fleet.in_cells(fleet.rows), _CELL)).is_empty():
        paper.withheld("The map of the ground that counts")
        return
    atlas = maps.Atlas(maps.Extent.around(cells["lon"].to_numpy(), cells["lat"].to_numpy(), fleet.cell_size), [""], 0.3)
    kinds = {"In the index": (True, style.BLUE), "Fished, but not known throughout": (False, style.GREY)}
    key = {
        name: atlas.cells(own, fleet.cell_size, facecolor=colour, alpha=0.9 if counts else 0.35)
        for name, (counts, colour) in kinds.items()
        if (own := cells.filter(counts=counts)).height
    }
    charts.legend(atlas.figure, key)
    paper.figure("map_ground", f"The cells that the index sums.{fleet.omission}", atlas.figure, cells)

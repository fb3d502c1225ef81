"""The ground that the index sums, beside the whole ground and its core."""

import polars as pl

from cpueflow.core.findings import Kind
from cpueflow.diagnostics import trends
from cpueflow.index.ground import WHOLE_AREA
from cpueflow.report import maps, style
from cpueflow.report.comparison import index_chart, long_table
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer

_CELL = ["lon", "lat"]
_COUNTED, _UNKNOWN = "In the index", "Fished, but not known throughout"
_PAINTS = {_COUNTED: {"facecolor": style.BLUE, "alpha": 0.9}, _UNKNOWN: {"facecolor": style.GREY, "alpha": 0.35}}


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
    indices = {"The index": fleet.index, **matched}
    caption = "The index, beside the same model's sums over the whole ground and over its core."
    paper.figure("index_ground", caption, index_chart(indices, "The index", with_intervals=False), long_table(indices))
    if is_cut:
        _map(fleet, grid, paper)


def _map(fleet: FleetRun, grid: pl.DataFrame, paper: Writer) -> None:
    cells = fleet.in_cells(grid).group_by(_CELL).agg(counts=(pl.col("area") > 0).any()).sort(_CELL)
    cells = fleet.rule.restrict(cells, fleet.in_cells(fleet.rows), _CELL)
    if not paper.withholds(cells, "The map of the ground that counts"):
        classes = pl.when("counts").then(pl.lit(_COUNTED)).otherwise(pl.lit(_UNKNOWN))
        figure = maps.class_map(cells, classes, fleet.cell_size, _PAINTS)
        paper.figure("map_ground", f"The cells that the index sums.{fleet.omission}", figure, cells)

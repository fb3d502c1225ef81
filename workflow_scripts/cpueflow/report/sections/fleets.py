"""Where and when the fleets of a joint analysis overlap."""

import polars as pl

from cpueflow.data.prepare.overlap import with_company
from cpueflow.report import charts, maps, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer

_HEADERS = {"first": "First year", "last": "Last year", "effort": "Share of the effort", "shared": "Records in company"}


def write(fleet: FleetRun, paper: Writer) -> None:
    if not fleet.settings.is_joint or fleet.rows["fleet"].n_unique() < 2:
        return
    paper.heading("The fleets", 3)
    rows, shared = with_company(fleet.rows), pl.col("_shared").mean()
    place = "cell and " if fleet.has_positions else "area and " if "area" in rows else ""
    stratum = place + ("quarter" if "quarter" in rows else "year")
    paper.text(
        f"A record is in company if another fleet fished in the same {stratum}. Only such records tell a difference "
        "in catchability from one in abundance.",
        see=["tables/fleets", "figures/fleets", "figures/map_fleets"],
    )
    effort = pl.sum("effort") / rows["effort"].sum()
    years = {"first": pl.min("year").cast(pl.String), "last": pl.max("year").cast(pl.String)}
    table = fleet.rule.summarise(rows, ["fleet"], **years, rows=pl.len(), effort=effort, shared=shared)
    paper.table("fleets", f"The fleets.{fleet.omission}", table, _HEADERS, ("effort", "shared"))
    if (yearly := fleet.rule.summarise(rows, ["fleet", "year"], shared=shared)).is_empty():
        paper.withheld("The figure of the fleets' years")
    else:
        _when(yearly, fleet, paper.appendix)
    if fleet.has_positions:
        steps = pl.col("_time").filter("_shared").n_unique().cast(pl.Float64)
        if (cells := fleet.rule.summarise(fleet.in_cells(rows), ["lon", "lat"], steps=steps)).height:
            atlas = maps.cell_maps(cells, "steps", f"{stratum.split()[-1].capitalize()}s", fleet.cell_size, "log")
            caption = "How often two or more fleets fished each cell together. In grey cells they never did."
            paper.appendix.figure("map_fleets", caption + fleet.omission, atlas.figure, cells)


def _when(yearly: pl.DataFrame, fleet: FleetRun, paper: Writer) -> None:
    names = yearly.group_by("fleet").agg(pl.min("year")).sort("year", "fleet", descending=True)["fleet"]
    place = yearly["fleet"].replace_strict(names, range(len(names))).to_numpy()
    figure, (axes,) = style.panels(height=min(1.2 + 0.2 * len(names), 8))
    shares = 100 * yearly["shared"].to_numpy()
    bars = charts.rectangles(yearly["year"].to_numpy(), 0.9, place - 0.4, place + 0.4, array=shares, clim=(0, 100))
    figure.colorbar(axes.add_collection(bars), label="Records in company (%)", pad=0.02)
    axes.autoscale_view()
    axes.set_yticks(range(len(names)), [style.label(name) for name in names])
    axes.grid(False)
    charts.year_axis(axes, 10)
    paper.figure("fleets", f"When each fleet fished, and how much of it in company.{fleet.omission}", figure, yearly)

"""What was fished and caught, and what the filters removed."""

import numpy as np
import polars as pl

from cpueflow.core import findings
from cpueflow.core.findings import Kind
from cpueflow.data.prepare.accounts import KEPT
from cpueflow.data.prepare.derived import derive
from cpueflow.report import charts, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.levels import boxes_by
from cpueflow.report.wording import counted
from cpueflow.report.writer import Writer

CPUE = 1000 * pl.col("catch").sum() / pl.col("effort").sum()
_ROW_CPUE = (1000 * pl.col("catch") / pl.col("effort")).alias("cpue")
_YEARS_LEFT_OUT = " A year is left out where it, or what was filtered from it, rests on fewer than three vessels."
_OF_SUSPECTS = (Kind.SUSPECT_CHOICE, Kind.SUSPECT_ROWS)
_YEARLY = {
    "rows": "Records",
    "effort": "Effort (thousands)",
    "catch": "Catch",
    "nominal_cpue": "Nominal CPUE",
    "positive_rows": "Positive records",
    "zeros": "Proportion of zero catches",
}
_HEADERS = {**_YEARLY, "zeros": "Zeros"}
_SUMS = {
    "rows": pl.len(),
    "effort": pl.col("effort").sum() / 1000,
    "catch": pl.col("catch").sum(),
    "nominal_cpue": CPUE,
}


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Data")
    rows, accounts = fleet.rows, fleet.filters
    read, kept = accounts["rows"].sum(), accounts.filter(filter=KEPT)["rows"].sum()
    vessels = f" by {rows['vessel'].n_unique():,} vessels" if "vessel" in rows else ""
    thin = fleet.rule.thin(rows, "year")
    zeros = rows.select(pl.when(fleet.rule.enough).then((pl.col("catch") == 0).mean())).item()
    paper.text(
        f"Of {read:,} records read, {'all' if kept == read else f'{kept:,}'} were kept.",
        f"The models were fitted to {rows.height:,} {fleet.unit}{vessels} in {rows['year'].n_unique()} years.",
        f"Catch per unit effort (CPUE) is the catch per {fleet.effort_unit}.",
        f"The catch is zero in {zeros:.1%} of the {fleet.unit}." if zeros else "",
        see=["figures/data_by_year", "tables/filters", "tables/data_by_year"],
    )
    gaps = f"In {counted(len(thin), 'year')} the whole fleet had fewer than three vessels, which leaves gaps."
    paper.text(fleet.rule.statement, gaps if thin else "")
    paper.text(*fleet.notices.filter(pl.col("kind").is_in([kind.label for kind in _OF_SUSPECTS]))["statement"])
    _before_and_after(fleet, paper)
    _filters(fleet, paper)
    for part in (_reporting_rates, _nominal_cpue, _dropped_areas):
        part(fleet, paper.appendix)
    _bars_by_area(fleet, paper.appendix, rows, "catch_by_area", "Catch and effort by area and year.")
    _hooks_between_floats(fleet, paper.appendix)


def _before_and_after(fleet: FleetRun, paper: Writer) -> None:
    before, lines = fleet.table("filter", "before"), fleet.result("filters")
    if before is not None:  # Subtracting the rows after filtering would reveal what filters.csv leaves blank.
        before = before.filter(~pl.col("year").is_in(lines.filter(pl.col("rows").is_null())["year"].implode()))
    stages = {"Before filtering": before, "After filtering": fleet.kept}
    measures = {
        **_SUMS,
        "positive_rows": (pl.col("catch") > 0).sum(),
        "zeros": (pl.col("catch") == 0).mean(),
        "variance_to_mean": pl.col("catch").var() / pl.col("catch").mean(),
    }

    def summed(by: list[str]) -> pl.DataFrame:
        return pl.concat(
            fleet.rule.summarise(rows.with_columns(stage=pl.lit(stage)), by, **measures)
            for stage, rows in stages.items()
            if rows is not None
        )

    totals, yearly = summed(["stage"]), summed(["stage", "year"])
    if paper.withholds(yearly, "The summary by year"):
        return
    caption = "The data in all years, with the ratio of the catch's variance to its mean (1 for a Poisson count)."
    caption += _YEARS_LEFT_OUT if lines["rows"].has_nulls() else ""
    paper.appendix.table("data_summary", caption, totals, _HEADERS, percent=("zeros",))
    figure, axes = style.panels(len(_YEARLY), 3, 2.0)
    pens = dict(zip(stages, (style.MUTED, style.pen(0)), strict=True))
    for panel, (column, title) in zip(axes, _YEARLY.items(), strict=True):
        key = {stage: charts.line(panel, yearly.filter(stage=stage), column, **pen) for stage, pen in pens.items()}
        charts.year_axis(panel, 4)
        panel.set(title=title, ylim=(0, panel.get_ylim()[1] * 1.05))
    charts.legend(figure, key)
    caption = f"The data by year, before and after filtering. CPUE is catch per {fleet.effort_unit}."
    paper.figure("data_by_year", caption, figure, yearly)
    after = yearly.filter(stage="After filtering").drop("stage")
    paper.appendix.table("data_by_year", "The filtered data by year.", after, _HEADERS, ("zeros",))


def _filters(fleet: FleetRun, paper: Writer) -> None:
    values = ("rows", "effort", "catch")
    removed = fleet.result("filters").filter(pl.col("filter") != KEPT)
    if removed.is_empty():
        return
    sums = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in values)
    note = pl.when(pl.col("rows").has_nulls()).then(pl.lit("Less the years with fewer than three vessels."))
    totals = removed.group_by("filter", maintain_order=True).agg(*sums, note=note)
    paper.table("filters", "What each filter removed, in the order in which they were applied.", totals)


def _reporting_rates(fleet: FleetRun, paper: Writer) -> None:
    rates = fleet.table("filter", "reporting_rates")
    if not paper.draws or rates is None or rates.is_empty():
        return
    threshold = fleet.record("filter", "filtered").get("threshold")
    labelled = pl.concat(rates.with_columns(level=level) for level in (pl.col("year").cast(pl.String), pl.lit("All")))
    table = fleet.rule.summarise(labelled, ["source", "level"], *charts.box_summary("rate"), sets=pl.col("sets").sum())
    if paper.withholds(table, "The figure of reporting rates"):
        return
    sources = table.partition_by("source", as_dict=True)
    figure, axes = style.panels(len(sources), 1, 2.3)
    for panel, ((source,), part) in zip(axes, sources.items(), strict=True):
        charts.boxes(panel, part, room=170)
        panel.set(title=f"{source} records".capitalize(), xlabel="Year", ylabel="Share of sets with a catch")
        panel.set_ylim(-0.02, 1.02)
        if threshold is not None:
            panel.axhline(threshold, color=style.RED, linestyle="--", linewidth=1)
    line = "No threshold was applied." if threshold is None else f"The dashed line is the threshold, {threshold:.3g}."
    caption = f"Reporting rates of trips or vessel-years. {charts.BOXES} {line}"
    paper.figure("reporting_rates", caption, figure, table)


def _nominal_cpue(fleet: FleetRun, paper: Writer) -> None:
    if not paper.draws:
        return
    summaries = boxes_by(fleet, fleet.rows.with_columns(_ROW_CPUE), fleet.covariates, "cpue", CPUE, nominal_cpue=CPUE)
    if not summaries:
        if fleet.rule.applies:
            paper.text("Nominal CPUE by covariate is withheld: too few levels have three vessels.")
        return
    figure, axes, table = charts.box_panels(summaries, "CPUE")
    for panel, part in zip(axes, summaries.values(), strict=True):
        panel.plot(np.arange(part.height), part["nominal_cpue"], "D", color=style.RED, markersize=2.5)
    caption = (
        f"Nominal CPUE (per {fleet.effort_unit}) of the modelled {fleet.unit}, by covariate. {charts.BOXES} "
        "Diamonds are total catch over total effort. Groups are ranked by CPUE."
    )
    paper.figure("nominal_cpue", caption, figure, table)


def _dropped_areas(fleet: FleetRun, paper: Writer) -> None:
    """What the areas that the filters left with no row held, beside the areas that were modelled."""
    read, kept = fleet.table("filter", "before"), fleet.sets
    if read is None or "area" not in fleet.rows:
        return
    if "area" not in read:
        factor = fleet.settings.derived.get("area")
        if not factor or factor.kind not in ("cell", "region"):
            return
        read = read.drop_nulls(["lon", "lat"])
        with findings.collecting():
            read, kept = (
                rows.with_columns(derive(rows, "area", factor)[0]) for rows in (read, kept.drop_nulls(["lon", "lat"]))
            )
    modelled = pl.col("area").is_in(kept["area"].unique().implode())
    if read.select(modelled.all()).item():
        return
    table = fleet.rule.summarise(read, ["area"], **_SUMS)
    table = table.with_columns(share=pl.col("catch") / pl.col("catch").sum(), modelled=modelled)
    caption = f"Every area before filtering, with those that the filters dropped.{fleet.omission}"
    paper.table("areas", caption, table, {**_YEARLY, "share": "Share of catch"}, ("share",))
    _bars_by_area(fleet, paper, read, "catch_by_area_before", "Catch and effort by area and year, before filtering.")


def _bars_by_area(fleet: FleetRun, paper: Writer, rows: pl.DataFrame, name: str, caption: str) -> None:
    if not paper.draws or "area" not in rows or not 1 < rows["area"].n_unique() <= charts.MOST_STACKED:
        return
    table = fleet.rule.summarise(rows, ["year", "area"], pl.col("catch", "effort").sum())
    if paper.withholds(table, "Catch by area"):
        return
    table = table.with_columns(pl.col("effort") / 1000)
    figure, axes = style.panels(2)
    for panel, column in zip(axes, ("catch", "effort"), strict=True):
        key = charts.stacked(panel, table, "year", column, "area")
        panel.set_ylabel(_YEARLY[column])
    charts.legend(figure, key)
    paper.figure(name, caption + fleet.omission, figure, table)


def _hooks_between_floats(fleet: FleetRun, paper: Writer) -> None:
    if not paper.draws or "hbf" not in fleet.sets:
        return
    table = fleet.rule.summarise(fleet.sets.drop_nulls("hbf"), ["year"], *charts.box_summary("hbf"))
    if table.height:
        figure, (axes,) = style.panels(height=2.3)
        charts.boxes(axes, table, "year", room=170)
        axes.set(xlabel="Year", ylabel="Hooks between floats")
        paper.figure("hooks_between_floats", f"Hooks between floats by year. {charts.BOXES}", figure, table)

"""Target species, the clusters made from them, and how far the covariates repeat one another."""

import numpy as np
import polars as pl

from cpueflow.data.geography.coordinates import unwrap
from cpueflow.report import charts, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.levels import title_of
from cpueflow.report.wording import in_words
from cpueflow.report.writer import Writer

_SPECIES = "species_"


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Targeting and collinearity", 3)
    if any(column.startswith(_SPECIES) for column in fleet.rows.columns):
        _composition(fleet, paper)
        if "cluster" in fleet.rows:
            _clusters(fleet, paper)
            _profiles(fleet, paper)
    _collinearity(fleet, paper)


def _species_by(fleet: FleetRun, column: str) -> pl.DataFrame:
    wide = fleet.rule.summarise(fleet.rows, [column], pl.col(f"^{_SPECIES}.*$").sum())
    return wide.unpivot(index=column, variable_name="species", value_name="catch").with_columns(
        pl.col("species").str.strip_prefix(_SPECIES),
        share=(pl.col("catch") / pl.col("catch").sum().over(column)).fill_nan(0),
    )


def _composition(fleet: FleetRun, paper: Writer) -> None:
    if not paper.draws:
        return
    table = _species_by(fleet, "year")
    if paper.withholds(table, "The species composition"):
        return
    figure, axes = style.panels(2)
    for panel, column, name in zip(axes, ("catch", "share"), ("Catch", "Share of the catch"), strict=True):
        key = charts.stacked(panel, table, "year", column, "species")
        panel.set_ylabel(name)
    charts.legend(figure, key)
    paper.figure("species_by_year", "Catch of the target species by year, and their shares.", figure, table)


def _clusters(fleet: FleetRun, paper: Writer) -> None:
    species = _species_by(fleet, "cluster")
    caught = species.filter(pl.col("catch").sum().over("cluster") > 0)
    yearly = fleet.rule.summarise(fleet.rows, ["year", "cluster"], rows=pl.len())
    if yearly.is_empty() or caught.is_empty():
        paper.withheld("The figure of clusters")
        return
    figure, (left, right) = style.panels(2, height=2.6)
    charts.legend(left, charts.stacked(left, caught, "cluster", "share", "species"))
    charts.level_axis(left, charts.in_order(caught["cluster"]), 30)
    left.set(xlabel="Cluster", ylabel="Share of the target catch")
    charts.legend(right, charts.stacked(right, yearly, "year", "rows", "cluster"))
    charts.year_axis(right, 4)
    right.set_ylabel(fleet.unit.capitalize())
    caption = f"The species in each targeting cluster (left), and the clusters in each year (right).{fleet.omission}"
    paper.figure("clusters", caption, figure, pl.concat([species, yearly], how="diagonal"))
    shares = species.with_columns(pl.col("species") + " (%)", pl.col("share") * 100)
    table = fleet.rule.summarise(fleet.rows, ["cluster"], rows=pl.len()).join(
        shares.pivot("species", index="cluster", values="share"), on="cluster", maintain_order="left"
    )
    names = {name: name for name in shares["species"]}
    paper.table("clusters", "The size of each cluster and the composition of its target catch.", table, names)


def _profiles(fleet: FleetRun, paper: Writer) -> None:
    if not paper.draws:
        return
    rows = fleet.rows.with_columns(level="cluster")
    if "lon" in rows:
        rows = rows.with_columns(lon=unwrap(rows["lon"].to_numpy()))
    summaries = {
        title_of(column): table
        for column in ("lat", "lon", "month" if "month" in rows else "quarter", "hbf")
        if column in rows
        and (table := fleet.rule.summarise(rows.drop_nulls(column), ["level"], *charts.box_summary(column))).height
    }
    if summaries:
        figure, _, table = charts.box_panels(summaries, "")
        paper.figure("cluster_profiles", f"Where, when and how each cluster fished. {charts.BOXES}", figure, table)


def _collinearity(fleet: FleetRun, paper: Writer) -> None:
    table = fleet.table("prepare", "collinearity")
    if not paper.draws or table is None or table.is_empty():
        return
    names = list(dict.fromkeys([*table["first"], *table["second"]]))
    matrix = np.full((len(names), len(names)), np.nan)
    for first, second, strength in table.select("first", "second", "association").iter_rows():
        column, row = sorted((names.index(first), names.index(second)))
        matrix[row, column] = np.nan if strength is None else strength
    figure, (axes,) = style.panels(height=1.4 + 0.22 * len(names))
    image = axes.pcolormesh(np.abs(matrix[1:, :-1]), cmap="Blues", vmin=0, vmax=1, edgecolor="white", linewidth=0.5)
    for (row, column), strength in np.ndenumerate(matrix[1:, :-1]):
        if np.isfinite(strength):
            ink = "white" if abs(strength) > 0.6 else "black"
            axes.text(column + 0.5, row + 0.5, f"{strength:.2f}", ha="center", va="center", size=7, color=ink)
    places, labels = np.arange(len(names) - 1) + 0.5, [style.label(in_words(name), 22) for name in names]
    axes.set_xticks(places, labels[:-1], rotation=30, ha="right", rotation_mode="anchor")
    axes.set_yticks(places, labels[1:])
    axes.invert_yaxis()
    axes.grid(False)
    figure.colorbar(image, label="Association")
    caption = "Association between covariates, from 0 (none) to 1 (one determines the other)."
    paper.figure("collinearity", caption, figure, table)

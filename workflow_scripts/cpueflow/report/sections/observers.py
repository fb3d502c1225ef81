"""Observers beside logbooks: what they covered, the reporting rate, and the total catch."""

from collections.abc import Iterator

import polars as pl

from cpueflow.confidentiality.rule import Rule
from cpueflow.config.observers import REPORTING_RATE
from cpueflow.core.findings import Kind
from cpueflow.core.folders import RESULTS
from cpueflow.data.observers import coverage
from cpueflow.data.observers.sampling_estimates import IS_LOGGED, IS_OBSERVED, observed_rows
from cpueflow.report import charts, maps, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.wording import counted
from cpueflow.report.writer import Writer

_OF_MATCHING = (Kind.TRIPS_MATCHED, Kind.TRIPS_UNMATCHED)
_HEADERS = {
    "coverage": "Effort observed",
    "outside": "Effort outside what was observed",
    "ratio_estimate": "Ratio estimator",
    "ratio_cv": "Its CV",
}
_MOST_PANELS = 12


def data(fleet: FleetRun, paper: Writer) -> None:
    """Where and when the observed trips differ from the fleet's."""
    fishery = fleet.table("prepare", "fishery")
    if fishery is None:
        return
    fishery = fishery.filter(IS_LOGGED.any().over("year"))
    paper.heading("What the observers saw", 3)
    observed = observed_rows(fishery)
    share = fishery.select(pl.col("effort").filter(IS_OBSERVED).sum() / pl.col("effort").filter(IS_LOGGED).sum()).item()
    is_shown = observed.select(_rule(fleet, observed).enough).item()
    paper.text(
        f"Observers were present in {observed.n_unique('year')} of {counted(fishery.n_unique('year'), 'year')}.",
        f"They saw {share:.1%} as much effort as the logbooks hold." if is_shown else "",
        *(message for kind in _OF_MATCHING for message in fleet.messages(kind)),
        see=["figures/observer_coverage", "figures/map_observer_coverage"],
    )
    _coverage_by_year(fleet, paper, fishery)
    if fleet.has_positions:
        _coverage_map(fleet, paper.appendix, fleet.in_cells(fishery))


def _rule(fleet: FleetRun, rows: pl.DataFrame) -> Rule:
    """Each source has its own, since the observers may name vessels where the logbooks do not."""
    return Rule.of(rows, fleet.settings.confidential)


def _coverage_by_year(fleet: FleetRun, paper: Writer, fishery: pl.DataFrame) -> None:
    logbook, observed = fishery.filter(IS_LOGGED), observed_rows(fishery)
    of_observers = _rule(fleet, observed)
    table = _rule(fleet, logbook).summarise(logbook, ["year"], logged=pl.sum("effort"))
    seen = of_observers.summarise(observed, ["year"], pl.sum("effort"))
    none = pl.when(~pl.col("year").is_in(observed["year"].unique().implode())).then(0)
    table = table.join(seen, "year", "left").select(
        "year", observed=pl.coalesce(pl.col("effort") / pl.col("logged"), none)
    )
    if of_observers.applies:  # With filters.csv, an exact share would give the effort of a vessel that was dropped.
        table = table.with_columns(pl.col("observed").round(2))
    shares = {"far from any observer": coverage.far_from_observers(fishery)}
    if "vessel" in fishery:
        shares["on vessels that never had one"] = coverage.by_unobserved(fishery, "vessel")
    for name, own in shares.items():
        by_chance = (pl.col("share") - pl.col("excess")).alias(f"{name}, by chance")
        table = table.join(own.select("year", pl.col("share").alias(name), by_chance), "year", "left")
    if (table := table.sort("year")).is_empty():
        paper.withheld("The observers' coverage")
        return
    figure, axes = style.panels(1 + len(shares), 3, 2.1)
    percents = table.with_columns(pl.exclude("year") * 100)
    key = {}
    for panel, name in zip(axes, ["observed", *shares], strict=True):
        key["As it was"] = charts.line(panel, percents, name)
        if name in shares:
            key["If trips were chosen at random"] = charts.line(panel, percents, f"{name}, by chance", **style.MUTED)
        charts.year_axis(panel, 4)
        panel.set(title=name.capitalize(), ylim=(0, max(1.1 * panel.get_ylim()[1], 10)))
    axes[0].set_ylabel("Effort (%)")
    charts.legend(figure, key)
    caption = (
        "The share of the logbooks' effort that was observed, and the shares beyond the observers' reach. A set is far "
        f"from any observer if none was in its place, or in the next cell, within {coverage.YEARS_APART} years."
    )
    paper.figure("observer_coverage", caption + fleet.omission, figure, table)


def _coverage_map(fleet: FleetRun, paper: Writer, fishery: pl.DataFrame) -> None:
    cell, logbook, observed = ["lon", "lat"], fishery.filter(IS_LOGGED), observed_rows(fishery)
    logged = _rule(fleet, logbook).summarise(logbook, cell, logged=pl.sum("effort"))
    seen = _rule(fleet, observed).summarise(observed, cell, pl.sum("effort"))
    empty = logged.join(observed, cell, "anti").with_columns(effort=0.0)
    table = pl.concat([logged.join(seen, cell), empty]).sort(cell)
    table = table.select(*cell, observed=100 * pl.col("effort") / pl.col("logged"))
    if (table["observed"] > 0).any():
        atlas = maps.cell_maps(table, "observed", "Effort observed (%)", fleet.cell_size, "log")
        caption = f"The share of each cell's effort that was observed. Dark grey cells had no observer.{fleet.omission}"
        paper.figure("map_observer_coverage", caption, atlas.figure, table)


def methods(fleet: FleetRun) -> Iterator[str]:
    if REPORTING_RATE in fleet.rows:
        yield (
            "Observers' records and logbooks are fitted together. They share every term, and each source has its own "
            "dispersion. The reporting rate r is 1 in an observer's record. In a logbook it depends on the year and "
            "the vessel, and may be constant, change smoothly or change by a step: these shapes are averaged by how "
            "well each explains the observed trips. A trip in both sources gives the rate directly, and only its "
            "observer's records are fitted. The error of r is part of the model, and so of every interval."
        )
    elif fleet.settings.observer_use == "alone":
        yield "The model is fitted to the observers' records alone."
    if fleet.settings.totals:
        yield (
            "The total catch is what observers saw, plus a prediction for every other set from its own place, time, "
            "gear and vessel. Its interval allows for the scatter of the catches, beside the error of their mean."
        )


def results(fleet: FleetRun, paper: Writer) -> None:
    folder = fleet.inputs["collect"] / RESULTS
    tables = {
        path.stem: fleet.result(path.stem) for it in ("reporting", "totals*") for path in folder.glob(f"{it}.csv")
    }
    tables = {
        name: it.cast({pl.selectors.exclude("year", "region", "fate", "flag"): pl.Float64})
        for name, it in tables.items()
    }
    if "reporting" in tables:
        _reporting(fleet, paper, tables["reporting"])
    if "totals" in tables:
        _totals(fleet, paper, tables["totals"])
    for by in ("region", "fate"):
        if (table := tables.get(f"totals_by_{by}")) is not None:
            _divided(paper.main_if(by == "fate"), table, by)


def _reporting(fleet: FleetRun, paper: Writer, table: pl.DataFrame) -> None:
    paper.heading("The reporting rate", 3)
    if (known := table.drop_nulls("rate")).is_empty():
        paper.text("The reporting rate is withheld in every year.", *fleet.messages(Kind.TOTALS_WITHHELD))
        return
    ends = (
        f"{row['rate']:.0%} ({row['lower']:.0%} to {row['upper']:.0%}) in {row['year']}"
        for row in known[sorted({0, known.height - 1})].to_dicts()
    )
    sentence = f"The logbooks' share of the catch was {' and '.join(ends)}."
    paper.highlight(sentence, *fleet.messages(Kind.REPORTING_ESTIMATED), see=["figures/reporting_rate"])
    figure, (axes,) = style.panels(height=2.6)
    charts.band(axes, table)
    charts.line(axes, table, "rate")
    borrowed = known.filter(pl.col("flag").is_not_null())
    axes.plot(borrowed["year"], borrowed["rate"], "o", color=style.BLUE, markerfacecolor="white", markersize=4.5)
    charts.reference(axes, 1)
    axes.set(ylabel="Share of the catch reported", ylim=(0, 1.05 * max(1, known["upper"].to_numpy().max())))
    opened = " Open points are years with no observer." if borrowed.height else ""
    caption = f"The share of the catch that the logbooks report, with 95% intervals.{opened}"
    paper.figure("reporting_rate", caption, figure, table)


def _totals(fleet: FleetRun, paper: Writer, table: pl.DataFrame) -> None:
    paper.heading("The total catch", 3)
    withheld = fleet.messages(Kind.TOTALS_WITHHELD)
    if (known := table.drop_nulls("total")).is_empty():
        paper.text("The total catch is withheld in every year.", *withheld)
        return
    last = known.row(-1, named=True)
    sentence = (
        f"The total catch averaged {known['total'].to_numpy().mean():,.0f} a year, and was {last['total']:,.0f} "
        f"({last['lower']:,.0f} to {last['upper']:,.0f}) in {last['year']}."
    )
    outside = known["outside"].drop_nulls().to_numpy()
    paper.highlight(
        sentence,
        f"In an average year, {outside.mean():.1%} of the effort was in a place or with a gear never observed."
        if len(outside)
        else "",
        *withheld,
        see=["figures/total_catch", "tables/total_catch"],
    )
    figure, (axes,) = style.panels(height=3)
    charts.band(axes, table)
    key = {"Total catch": charts.line(axes, table, "total")}
    pens = {"Ratio estimator": ("ratio_estimate", style.MUTED), "Reported in logbooks": ("reported", style.pen(1))}
    key |= {name: charts.line(axes, table, it, **pen) for name, (it, pen) in pens.items() if table[it].count()}
    axes.set(ylabel="Catch", ylim=(0, None))
    charts.legend(figure, key)
    caption = (
        "The fleet's total catch, with 95% prediction intervals. The ratio estimator raises the observed catch rate "
        "of each year, quarter and region to its effort."
    )
    paper.figure("total_catch", caption + fleet.omission, figure, table)
    caption = "The total catch with its 95% prediction interval, and what observers saw and logbooks reported."
    paper.table("total_catch", caption, table, _HEADERS, ("coverage", "outside"), omit=("estimate", "ratio_cv"))


def _divided(paper: Writer, table: pl.DataFrame, by: str) -> None:
    parts = table.drop_nulls("total").partition_by(by, as_dict=True)
    if not 0 < len(parts) <= _MOST_PANELS:
        return
    figure, axes = style.panels(len(parts), 3, 2.0)
    for panel, ((name,), own) in zip(axes, parts.items(), strict=True):
        charts.band(panel, own)
        charts.line(panel, own, "total")
        charts.year_axis(panel, 4)
        panel.set(title=style.label(name), ylim=(0, None))
    paper.figure(f"total_catch_by_{by}", f"The total catch by {by}, with 95% prediction intervals.", figure, table)

"""Maps of the records themselves."""

import polars as pl

from cpueflow.data.observers.sampling_estimates import IS_OBSERVED
from cpueflow.report import charts, maps, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections.data import CPUE
from cpueflow.report.wording import in_words
from cpueflow.report.writer import Writer

_CELL = ["lon", "lat"]
_PERIOD_YEARS = 5
_EFFORT = pl.col("effort").sum() / 1000


def write(fleet: FleetRun, paper: Writer) -> None:
    if not fleet.has_positions:
        return
    paper.heading("Where the fleet fished", 3)
    sets, size = fleet.in_cells(fleet.kept), fleet.cell_size
    measures = {"effort": _EFFORT, "catch": pl.col("catch").sum(), "cpue": CPUE}
    names = {"effort": "Effort (thousands)", "catch": "Catch", "cpue": f"Catch per {fleet.effort_unit}"}
    overall = fleet.rule.summarise(sets, _CELL, **measures)
    if paper.withholds(overall, "Every map of the records"):
        return
    hidden = sets.n_unique(_CELL) - overall.height
    paper.text(
        f"The fleet fished in {sets.n_unique(_CELL):,} cells of {size:g}°.",
        f"Of these, {hidden:,} had fewer than three vessels in all years together. The maps leave them blank, and "
        "those by year also leave out the cells with fewer in that year."
        if hidden
        else "",
        "The appendix maps its effort, and each year apart." if paper.appendix.draws else "",
        see=["figures/map_cpue", "figures/map_effort", "figures/map_cpue_by_year"],
    )

    sets = sets.with_columns(period=period_of(pl.col("year")))
    yearly = fleet.rule.summarise(sets, ["year", "period", *_CELL], **measures)
    periodic = fleet.rule.summarise(sets, ["period", *_CELL], **measures)
    for name, table, value, by, subject in (
        ("map_effort", overall, "effort", None, "Effort in all years"),
        ("map_cpue", overall, "cpue", None, "Nominal CPUE in all years"),
        ("map_effort_by_period", periodic, "effort", "period", "Effort in periods of about five years"),
        ("map_catch_by_period", periodic, "catch", "period", "Catch in periods of about five years"),
        ("map_effort_by_year", yearly, "effort", "year", "Effort in each year"),
        ("map_cpue_by_year", yearly, "cpue", "year", "Nominal CPUE in each year"),
    ):
        own = paper.main_if(name == "map_cpue")
        if not own.draws or paper.appendix.withholds(table, f"The map of {subject[0].lower()}{subject[1:]}"):
            continue
        atlas = maps.cell_maps(table, value, names[value], size, "log", by)
        zeros = " Dark grey cells had no catch." if (table[value] == 0).any() else ""
        data = table.select(*filter(None, [by]), *_CELL, value)
        own.figure(name, f"{subject}, by {size:g}° cell.{zeros}", atlas.figure, data)
    if paper.appendix.draws:
        for column in ("area", "target_group", "cluster"):
            _commonest(fleet, paper.appendix, column)
        _regions(fleet, paper.appendix)
        _observers(fleet, paper.appendix)


def period_of(year: pl.Expr) -> pl.Expr:
    """Five years at a time from the first. A last year that would stand alone joins the period before it."""
    first, last = year.min(), year.max()
    final = pl.max_horizontal(last - first - 1, 0) // _PERIOD_YEARS
    number = pl.min_horizontal((year - first) // _PERIOD_YEARS, final)
    start = first + number * _PERIOD_YEARS
    return pl.format("{}–{}", start, pl.when(number == final).then(last).otherwise(start + _PERIOD_YEARS - 1))


def _regions(fleet: FleetRun, paper: Writer) -> None:
    filters, before = fleet.settings.filters, fleet.table("filter", "before")
    places = [("Region", name, region) for name, region in filters.regions.items() if region]
    places += [("Closure", name, closure) for name, closure in filters.closures.items() if closure]
    if not places or before is None:
        return
    table = fleet.rule.summarise(fleet.in_cells(before), _CELL, effort=_EFFORT)
    atlas = maps.cell_maps(table, "effort", "Effort (thousands)", fleet.cell_size, "backdrop")
    key = {
        f"{kind}: {name}": atlas.outline(
            place, color=style.pen(number)["color"], linewidth=1.6, hatch="///" if kind == "Closure" else None
        )
        for number, (kind, name, place) in enumerate(places)
    }
    charts.legend(atlas.figure, key)
    caption = (
        f"The regions that were kept and the closures that were cut, over effort before filtering.{fleet.omission}"
    )
    # Where the index has regions too, their map has this name.
    paper.figure("map_filters" if fleet.settings.index.by else "map_regions", caption, atlas.figure, table)


def _observers(fleet: FleetRun, paper: Writer) -> None:
    is_joint = fleet.settings.observer_use == "joint"
    sets = fleet.sets.filter(IS_OBSERVED) if is_joint else fleet.table("filter", "observer")
    if sets is None or "lon" not in sets:
        return
    if fleet.rule.applies and "vessel" not in sets:
        paper.text("The observers' records are not mapped: with no vessel column, their cells cannot be checked.")
        return
    table = fleet.rule.summarise(fleet.in_cells(sets), ["year", *_CELL], cpue=CPUE)
    if paper.withholds(table, "The map of the observers' records"):
        return
    atlas = maps.cell_maps(table, "cpue", f"Catch per {fleet.effort_unit}", fleet.cell_size, "log", "year")
    caption = f"Nominal CPUE in the observers' records, in each year.{fleet.omission}"
    paper.figure("map_observer_cpue_by_year", caption, atlas.figure, table)


def _commonest(fleet: FleetRun, paper: Writer, column: str) -> None:
    rows = fleet.sets if column in fleet.sets and column not in fleet.settings.merge else fleet.rows
    if column not in rows or "lon" not in rows or not 1 < rows[column].n_unique() <= charts.MOST_STACKED:
        return
    efforts = fleet.rule.summarise(fleet.in_cells(rows), [*_CELL, column], pl.col("effort").sum())
    table = efforts.sort("effort", column).unique(_CELL, keep="last").drop("effort").sort(_CELL)
    if table.is_empty():
        return
    levels = charts.in_order(rows[column].drop_nulls().cast(pl.String))
    paints = {level: style.fill(number) for number, level in enumerate(levels)}
    figure = maps.class_map(table, pl.col(column).cast(pl.String), fleet.cell_size, paints)
    name = in_words(column)
    paper.figure(f"map_{column}", f"The {name} with the most effort in each cell.{fleet.omission}", figure, table)

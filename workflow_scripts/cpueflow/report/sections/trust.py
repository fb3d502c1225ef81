"""Whether to believe the index: other choices, fewer years, last year's run and the self-test."""

import numpy as np
import polars as pl

from cpueflow.diagnostics import trends
from cpueflow.diagnostics.bridge import PARTS, STEPS, bridge
from cpueflow.diagnostics.retrospective import retrospective
from cpueflow.diagnostics.verdict import LARGE_RHO
from cpueflow.report import charts, style
from cpueflow.report.comparison import index_chart, long_table
from cpueflow.report.fleet import FleetRun
from cpueflow.report.results import pooled_mixture
from cpueflow.report.sections.self_test import self_test
from cpueflow.report.wording import counted, describe, signed
from cpueflow.report.writer import Writer

_BRIDGE_NAMES = {
    "old": "Old run",
    "revised": "With revised data",
    "new_years": "And the new years",
    "new": "And the new settings",
    "revised_data": "Revised data",
    "added_years": "New years",
    "changed_settings": "Changed settings",
}


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("How far to trust the index")
    for part in (_under_reporting, _recommended, _sensitivities, _retrospective, _bridge, self_test):
        part(fleet, paper)


def _on_one_scale(indices: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    years = trends.common_years(indices.values())
    return {name: trends.rescaled(it, years).select("year", "index", "lower", "upper") for name, it in indices.items()}


def _under_reporting(fleet: FleetRun, paper: Writer) -> None:
    corrected = next(iter(fleet.series("reporting").values()), None)
    if corrected is None or len(years := trends.common_years([fleet.index, corrected])) < 2:
        return
    paper.heading("Under-reporting", 3)
    both = _on_one_scale({"At face value": fleet.index, "Corrected for under-reporting": corrected})
    at_face_value, if_corrected = (signed(trends.yearly_change(index, years) or 0) for index in both.values())
    paper.highlight(
        "Some records may be under-reported, and the data cannot show whether they are. The index takes them at face "
        f"value, and its trend is {at_face_value} a year; if they are corrected, it is {if_corrected}.",
        see=["figures/reporting"],
    )
    table = pl.concat(index.select(pl.lit(name).alias("series"), pl.all()) for name, index in both.items())
    caption = "The index if the records are true and if they are under-reported, with 95% intervals and a mean of 1."
    paper.figure("reporting", caption, index_chart(both), table)


def _movement(run: dict) -> str:
    return (
        f"its trend is {signed(run['trend'])} a year against the main index's {signed(run['main_trend'])}, "
        f"and it differs most in {run['largest_gap_year']}, by {signed(run['largest_gap'])}"
    )


def _recommended(fleet: FleetRun, paper: Writer) -> None:
    runs = fleet.indices("recommended")
    if not runs or (ranked := trends.rank_runs(fleet.index, runs).row(0, named=True))["shift"] is None:
        return
    paper.heading("The recommended method", 3)
    sentence = f"The recommended variant was run beside the published method: {_movement(ranked)}."
    paper.highlight(sentence, see=["figures/recommended", "tables/recommended"])
    both = _on_one_scale({"Published": fleet.index, "Recommended": runs[ranked["run"]]})
    table = both["Published"].join(both["Recommended"], "year", "full", coalesce=True, suffix="_recommended")
    caption = "The published method and the recommended variant, with 95% intervals, scaled over the years they share."
    paper.figure("recommended", caption, index_chart(both), table.sort("year"))
    headers = dict(
        zip(table.columns[1:], ("Published", "Lower", "Upper", "Recommended", "Lower", "Upper"), strict=True)
    )
    paper.appendix.table("recommended", caption, table.sort("year"), headers)


def _sensitivities(fleet: FleetRun, paper: Writer) -> None:
    runs = fleet.indices("sensitivity") | fleet.indices("recommended") | pooled_mixture(fleet.result("series"))
    if not runs.keys() - fleet.indices("recommended").keys():
        return
    paper.heading("Sensitivity runs", 3)
    ranked = trends.rank_runs(fleet.index, runs)
    comparable = ranked.drop_nulls("shift")
    see = ["figures/sensitivities", "tables/sensitivities"]
    if comparable.height:
        first = comparable.row(0, named=True)
        opening = f"Of {ranked.height} sensitivity runs, the one that moves the trend most"
        opening = opening if ranked.height > 1 else "The one sensitivity run"
        paper.highlight(f"{opening} is “{first['run']}”: {_movement(first)}.", see=see)
        _sensitivity_figure(fleet.index, runs, comparable, paper)
    else:
        paper.highlight("No sensitivity run shares two years with the main index.", see=see)
    changes = {run["name"]: describe(fleet.censor.settings(run["overrides"])) for run in fleet.item["runs"]}
    paper.appendix.table(
        "sensitivities",
        "Sensitivity runs, ranked by shift: how far a run's trend line ends above the main index's when the two start "
        "together. Trends are straight lines through the log index, over the years that the two share.",
        ranked.with_columns(changed=pl.col("run").replace_strict(changes, default=None, return_dtype=pl.String)),
        {"trend": "Trend a year", "main_trend": "Main trend a year", "largest_gap_year": "In year"},
        percent=("trend", "main_trend", "shift", "largest_gap"),
    )


def _sensitivity_figure(main: pl.DataFrame, runs: dict[str, pl.DataFrame], ranked: pl.DataFrame, paper: Writer) -> None:
    names = ranked["run"].to_list()
    table = long_table({name: trends.matched(runs[name], main) for name in names})
    figure = style.canvas(3.8 + 0.2 * len(names))
    top, bottom = figure.subplots(2, height_ratios=[3, 0.2 + 0.2 * len(names)])
    charts.band(top, main, style.GREY)
    charts.line(top, main, "index", **style.LEADING)
    charts.lines(top, table, "index", "series")
    charts.index_axis(top)
    for place, shift in enumerate(100 * ranked["shift"]):
        pen = style.pen(place)
        bottom.plot([0, shift], [place, place], **pen, markevery=[1], markersize=6, linewidth=2)
    bottom.set_yticks(range(len(names)), [style.label(name) for name in names])
    reach = max(1, 110 * np.abs(ranked["shift"].to_numpy()).max())
    bottom.set(ylim=(len(names) - 0.4, -0.6), xlim=(-reach, reach), xlabel="Shift of the trend over the series (%)")
    bottom.axvline(0, color="black", linewidth=0.8)
    caption = (
        "Sensitivity runs against the main index (thick black line, with its 95% interval), and below, in the same "
        "colours and markers, the runs ranked by how far each moves the trend."
    )
    paper.figure("sensitivities", caption, figure, pl.concat([long_table({"Main index": main}), table]))


def _retrospective(fleet: FleetRun, paper: Writer) -> None:
    peels = fleet.indices("retrospective", "peel")
    if not peels:
        return
    paper.heading("Retrospective analysis", 3)
    result = retrospective(fleet.index, peels)
    if result is None:
        paper.highlight("The retrospective runs share too few years to be rescaled; drop fewer years.")
        return
    reading = (
        f"the last year's estimate tends to be revised {'down' if result.rho > 0 else 'up'} as later years arrive"
        if abs(result.rho) > LARGE_RHO
        else "on average, later years revise the last year's estimate little"
    )
    sentence = f"Mohn's rho is {signed(result.rho, '.3f')} over {counted(result.peels.height, 'peel')}: {reading}."
    paper.highlight(sentence, f"A value beyond ±{LARGE_RHO} is read as a pattern.", see=["figures/retrospective"])
    figure, (axes,) = style.panels()
    key = {"All years": charts.line(axes, result.indices.filter(peel=0), "index", **style.LEADING)}
    for number, (peel, year) in enumerate(result.peels.select("peel", "year").iter_rows()):
        pen = {**style.pen(number), "markevery": [-1], "markersize": 6}
        key[f"To {year}"] = charts.line(axes, result.indices.filter(peel=peel), "index", **pen)
    charts.index_axis(axes)
    charts.legend(figure, key)
    caption = (
        f"The index refitted without its last years. Each has a mean of 1 over {result.years[0]}–{result.years[-1]}."
    )
    paper.appendix.figure("retrospective", caption, figure, result.indices)
    mean = pl.DataFrame({"peel": ["Mohn's rho"], "relative_difference": [result.rho]})
    table = pl.concat([result.peels.cast({"peel": pl.String}), mean], how="diagonal")
    caption = "The last year of each peel against the full run. Mohn's rho is the mean."
    paper.appendix.table("retrospective", caption, table)


def _bridge(fleet: FleetRun, paper: Writer) -> None:
    runs = fleet.indices("bridge", "step")
    if not runs:
        return
    paper.heading("The bridge from the last run", 3)
    table = bridge(runs, fleet.index)
    if table is None:
        paper.highlight("The bridge could not be built: one of its runs failed, or they share no year.")
        return
    shared = table.drop_nulls("total")
    last = shared.row(-1, named=True)
    parts = ", ".join(f"{signed(last[part], '.3f')} from {_BRIDGE_NAMES[part].lower()}" for part in PARTS)
    sentence = f"Since the last run, the index for {last['year']} has moved by {signed(last['total'], '.3f')}: {parts}."
    caveat = "The steps are taken in that order, and another order would share the change out differently."
    paper.highlight(sentence, caveat, see=["figures/bridge", "tables/bridge"])
    figure, (top, bottom) = style.panels(2, 1, 2.5, sharex=True)
    steps = {_BRIDGE_NAMES[step]: table.select("year", index=step) for step in STEPS}
    charts.legend(top, charts.lines(top, long_table(steps), "index", "series"))
    charts.index_axis(top)
    top.set_xlabel("")
    key: charts.Key = {
        _BRIDGE_NAMES[part]: bottom.bar(shared["year"] + (i - 2) / 4, shared[part], 0.25, color=style.COLOURS[i])[0]
        for i, part in enumerate(PARTS, 1)
    }
    key["Total"] = charts.line(bottom, shared, "total", color="black", linestyle="", markersize=4)
    charts.reference(bottom, 0)
    charts.legend(bottom, key)
    bottom.set_ylabel("Change in relative CPUE")
    caption = "From the last run to this one in three steps, each index with a mean of 1 over the years that all share."
    paper.figure("bridge", f"{caption} The lower panel splits each year's change.", figure, table)
    paper.appendix.table("bridge", f"{caption} The three parts add up to the total.", table, _BRIDGE_NAMES)

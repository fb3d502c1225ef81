"""The index itself, its parts, and how it compares with earlier ones."""

import polars as pl

from cpueflow.diagnostics import trends
from cpueflow.report import charts, style
from cpueflow.report.comparison import compare, index_chart, long_table
from cpueflow.report.earlier_indices import read_indices
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections.data import CPUE
from cpueflow.report.writer import Writer

_COLUMNS = ("year", "index", "lower", "upper", "cv", "se_log", "nominal", "n", "flag")
_UNSCALED = {
    "cpue": "Standardised CPUE",
    "cpue_lower": "Lower",
    "cpue_upper": "Upper",
    "se_log_unscaled": "SE of log",
    "nominal_cpue": "Nominal CPUE",
}
_THIS = "This analysis"
_UNSPLIT = "Unsplit"


def headline(fleet: FleetRun, paper: Writer) -> None:
    index = fleet.index.select(_COLUMNS)
    figure, (axes,) = style.panels(height=3.0)
    interval = charts.band(axes, index)
    nominal = charts.line(axes, index, "nominal", **style.MUTED)
    standardised = charts.line(axes, index, "index", linewidth=2)
    key = {"Standardised": standardised, "95% confidence interval": interval, "Nominal": nominal}
    if fleet.settings.simulate:
        truth = trends.matched(fleet.result("truth"), index).select("year", truth="index")
        index = index.join(truth, on="year", how="left", maintain_order="left")
        key["Simulated truth"] = charts.line(axes, index, "truth", color="black", linestyle=":", marker="")
    if (flagged := index.filter(pl.col("flag").fill_null("") != "").drop_nulls("index")).height:
        rings = axes.plot(flagged["year"], flagged["index"], "o", color=style.RED, ms=9, mfc="none", clip_on=False)
        key["Flagged year"] = rings[0]
    for year in fleet.index.filter(pl.col("index").is_null(), pl.col("cpue").is_not_null())["year"]:
        key["Withheld year"] = axes.axvspan(year - 0.5, year + 0.5, color=style.GREY, alpha=0.2, linewidth=0)
    charts.reference(axes, 1)
    charts.year_axis(axes, 10)
    charts.index_axis(axes)
    highest = index.select(pl.max_horizontal(pl.col("index", "nominal").max())).item()
    if cut := axes.get_ylim()[1] > 3 * highest:
        axes.set_ylim(0, 3 * highest)
    charts.legend(figure, key)
    caption = (
        "The index of relative abundance: standardised catch per unit effort (CPUE) with its 95% confidence interval, "
        "beside nominal CPUE, which is total catch over total effort. Each is scaled to a mean of 1."
    )
    paper.figure("index", caption + (" The interval runs off the top." if cut else ""), figure, index)


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Standardised CPUE", 3)
    paper.text(
        "The index is tabled here with a mean of 1, and as a catch rate in the appendix.",
        see=["tables/index", "tables/index_unscaled"],
    )
    effort = fleet.rule.summarise(fleet.rows, ["year"], effort=pl.col("effort").sum() / 1000).cast({"year": pl.Int64})
    table = fleet.index.join(effort, on="year", how="left").sort("year")
    headers = {"effort": "Effort (thousands)", "n": fleet.unit.capitalize(), "index": "Standardised"}
    caption = "Standardised CPUE with its 95% confidence limits and CV, beside nominal CPUE and the effort."
    if unfished := [name for name in table.columns if name == "unfished" and table[name].is_not_null().any()]:
        caption += " Unfished is the share of the year's index that comes from cells with no set in that year."
    shown = table.select(*_COLUMNS[:-1], "effort", *unfished, "flag")
    paper.table("index", caption, shown, headers, percent=("unfished",))
    caption = f"The index before scaling, as {_measure(fleet)}, with its 95% limits."
    paper.appendix.table("index_unscaled", caption, table.select("year", *_UNSCALED), _UNSCALED)
    if paper.appendix.draws and fleet.index["cv"].is_not_null().any():
        figure, (axes,) = style.panels(height=1.8)
        charts.line(axes, fleet.index, "cv")
        axes.set(ylabel="CV", ylim=(0, axes.get_ylim()[1] * 1.1))
        paper.appendix.figure("index_cv", "The CV of the scaled index.", figure, fleet.index["year", "cv"])
    for ahead in fleet.series("forecast").values():
        paper.text("The model was also carried on to years with no records.", see=["tables/forecast"])
        caption = "Forecasts on the scale of the index, with 95% limits. They are not observations, and not exported."
        if fleet.settings.needs_domain and fleet.settings.index.bias_correct:
            caption += " Each is a mean, which rises as the doubt grows, so a rise need not be a trend."
        paper.table("forecast", caption, ahead.select("year", "index", "lower", "upper", "cv"), {"index": "Forecast"})
    _parts(fleet, paper)
    _quarters(fleet, paper)
    _beside(fleet, paper, "period", "periods", "Each period's own index against the unsplit one")
    _periods_unscaled(fleet, paper.appendix)
    _beside(fleet, paper.appendix, "component", "mixture", "The indices of the finite mixture against the main one")
    if name := fleet.settings.earlier_indices:
        paper.heading("Earlier indices", 3)
        earlier = read_indices(fleet.files[name], name)
        indices = {_THIS: fleet.index} | {label: index for label, index in earlier.items() if label != _THIS}
        compare(paper, "earlier_indices", "This index, with its 95% interval, and earlier ones", indices, lead=_THIS)


def _parts(fleet: FleetRun, paper: Writer) -> None:
    """The second part's index is what is left of the whole, so the two multiply to it exactly."""
    if (first := fleet.table("tables", "first_part")) is None:
        return
    chance, caught = pl.col("chance"), pl.col("catch") > 0
    table = fleet.index.select("year", "cpue").join(first.cast({"year": pl.Int64}), "year").sort("year")
    table = table.select("year", "chance", rate=pl.when(chance > 0).then(pl.col("cpue") / chance))
    table = fleet.rule.restrict(table, fleet.rows, ["year"])
    if paper.withholds(table, "The index of each part"):
        return
    if is_inflated := fleet.model.distribution.inflated:  # No record shows which kind of zero it is.
        names = {"chance": "Proportion that is not an extra zero", "rate": "CPUE without the extra zeros"}
    else:
        names = {"chance": "Proportion of positive catches", "rate": "CPUE of the positive catches"}
        shares = fleet.rule.summarise(fleet.rows, ["year"], nominal_chance=caught.mean())
        rates = fleet.rule.summarise(fleet.rows.filter(caught), ["year"], nominal_rate=CPUE)
        for nominal in (shares, rates):
            table = table.join(nominal.cast({"year": pl.Int64}), "year", "left", maintain_order="left")
    figure, axes = style.panels(2)
    for panel, (column, name) in zip(axes, names.items(), strict=True):
        key = {"Standardised": charts.line(panel, table, column, zorder=3, clip_on=False)}
        if not is_inflated:
            key["Nominal"] = charts.line(panel, table, f"nominal_{column}", **style.MUTED)
        panel.set(title=name, ylim=(0, 1.02 if column == "chance" else panel.get_ylim()[1] * 1.05))
    charts.legend(figure, key)
    paper.text("Each part of the model has an index of its own.", see=["figures/index_parts"])
    caption = (
        f"The index of each part, with CPUE as catch per {fleet.effort_unit}. The two multiply to the standardised "
        "CPUE. They stand at fixed conditions of fishing, so their level may differ from the nominal one."
    )
    paper.figure("index_parts", caption + fleet.omission, figure, table)


def _quarters(fleet: FleetRun, paper: Writer) -> None:
    quarters = fleet.series("quarter")
    if not quarters or fleet.settings.index.step != "year":  # The summary has shown those.
        return
    table = pl.concat(index.with_columns(quarter=int(name[-1])) for name, index in quarters.items())
    table = fleet.rule.restrict(table, fleet.rows, ["year", "quarter"]).sort("year", "quarter")
    if paper.withholds(table, "The quarterly index"):
        return
    figure, (axes,) = style.panels(height=2.6)
    timed = table.with_columns(time=pl.col("year") + (pl.col("quarter") - 0.5) / 4)
    key: charts.Key = {}
    for (quarter,), rows in timed.sort("quarter").group_by("quarter", maintain_order=True):
        pen = {**style.pen(quarter - 1), "linestyle": "", "markersize": 4}
        axes.vlines(rows["time"], rows["lower"].to_numpy(), rows["upper"].to_numpy(), pen["color"], linewidth=0.8)
        key[f"Quarter {quarter}"] = axes.plot(rows["time"], rows["index"].to_numpy(), **pen)[0]
    charts.year_axis(axes, 10)
    charts.index_axis(axes)
    charts.legend(figure, key)
    paper.text("The model gives each quarter of each year an index.", see=["figures/index_by_quarter"])
    caption = f"The index by quarter, with 95% confidence intervals.{fleet.omission}"
    paper.figure("index_by_quarter", caption, figure, table.select("quarter", *_COLUMNS))


def _periods_unscaled(fleet: FleetRun, paper: Writer) -> None:
    """Scaling each period to a mean of 1 hides the step between them. As catch rates, they share one scale."""
    if not (periods := fleet.series("period")):
        return
    rates, series = pl.col(*_UNSCALED).cast(pl.Float64), {**periods, _UNSPLIT: fleet.index}
    table = pl.concat(index.select(pl.lit(name).alias("series"), "year", rates) for name, index in series.items())
    table = table.with_columns(cv=((pl.col("se_log_unscaled") ** 2).exp() - 1).sqrt())
    figure, (axes,) = style.panels(height=3.0)
    for number, name in enumerate(periods):
        limits = table.filter(series=name).rename({"cpue_lower": "lower", "cpue_upper": "upper"})
        charts.band(axes, limits, style.pen(number)["color"])
    unsplit = table.filter(series=_UNSPLIT)
    key = {
        _UNSPLIT: charts.line(axes, unsplit, "cpue", **style.LEADING),
        "Nominal": charts.line(axes, unsplit, "nominal_cpue", **style.MUTED),
    }
    key |= charts.lines(axes, table.filter(pl.col("series") != _UNSPLIT), "cpue", "series")
    axes.set(ylabel="CPUE", ylim=(0, axes.get_ylim()[1] * 1.03))
    charts.legend(figure, key)
    caption = (
        f"The periods and the unsplit series on one scale, as {_measure(fleet)}, with 95% intervals. Each is at its "
        "own records' mix of conditions, so a step between periods need not be one in abundance."
    )
    paper.figure("index_periods_unscaled", caption, figure, table)
    for name in periods:
        caption = f"Standardised and nominal CPUE of {name}, as {_measure(fleet)}, with 95% limits."
        paper.table(f"period_{name}_index_unscaled", caption, table.filter(series=name).drop("series"), _UNSCALED)


def _measure(fleet: FleetRun) -> str:
    return "the chance of a catch" if fleet.model.distribution.is_presence else f"catch per {fleet.effort_unit}"


def _beside(fleet: FleetRun, paper: Writer, kind: str, name: str, subject: str) -> None:
    series = fleet.series(kind)
    if not series:
        return
    matched = {label: trends.matched(index, fleet.index) for label, index in series.items()}
    indices = {"Main index": fleet.index, **matched}
    caption = f"{subject}. Each is scaled to the main index's mean over the years that they share."
    if kind == "period":
        paper.text("Each period was also standardised apart.", see=[f"figures/index_{name}*", f"tables/index_{name}"])
    paper.figure(f"index_{name}", caption, index_chart(indices, "Main index"), long_table(indices))
    table = pl.concat(index.select(pl.lit(label).alias("series"), *_COLUMNS) for label, index in series.items())
    paper.appendix.table(f"index_{name}", f"The indices of the {name}, each on its own scale, with 95% limits.", table)

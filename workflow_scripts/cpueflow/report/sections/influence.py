"""Why the index differs from the nominal one: step, influence and coefficient-distribution-influence plots."""

import numpy as np
import polars as pl

from cpueflow.core.files import slug
from cpueflow.diagnostics import trends
from cpueflow.report import charts, style
from cpueflow.report.comparison import long_table
from cpueflow.report.fleet import FleetRun
from cpueflow.report.levels import title_of, with_levels
from cpueflow.report.wording import in_words, signed, without_factor
from cpueflow.report.writer import Writer

_MOST_PLOTS = 6
_WIDE = 3
_EFFECT = pl.col("_effect").mean()


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Why standardised and nominal CPUE differ", 3)
    if (steps := fleet.table("influence", "steps")) is not None:
        _steps(fleet.index, steps, paper.appendix)
    influence, effects = fleet.table("influence", "influence"), fleet.table("influence", "effects")
    if influence is None or effects is None:
        return
    all_years = influence.drop_nulls()
    influence = fleet.rule.restrict(all_years, fleet.rows, ["year"])
    if paper.withholds(influence, "The influence of the variables"):
        return
    ranked = _influence(all_years, influence, paper)
    if not paper.appendix.draws:
        return
    columns = fleet.record("influence", "influence")["columns"]
    for term in ranked[:_MOST_PLOTS]:
        rows = fleet.rows.with_columns(_effect=effects[term]).drop_nulls("_effect")
        _distribution(fleet, rows, term, columns[term], influence.filter(term=term), paper.appendix)


def _steps(index: pl.DataFrame, steps: pl.DataFrame, paper: Writer) -> None:
    added = steps.sort("step", "year").group_by("term", maintain_order=True)
    series = {"Nominal": index.select("year", index="nominal")}
    series |= {"Year alone" if term == "year" else f"+ {without_factor(term)}": rows for (term,), rows in added}
    names = list(series)
    figure, axes = style.panels(len(names) - 1, 3 if len(names) > 5 else 2, 1.7, sharey=True)
    for panel, before, name in zip(axes, names, names[1:], strict=False):
        earlier = charts.line(panel, series[before], "index", color=style.GREY, linestyle="--", marker="")
        key = {"The step before": earlier, "This step": charts.line(panel, series[name], "index")}
        charts.year_axis(panel, 4)
        panel.set(title=style.label(name, 30), xlabel="")
    axes[0].set_ylim(0, axes[0].get_ylim()[1] * 1.05)
    figure.supylabel(charts.INDEX_AXIS, size="medium")
    charts.legend(figure, key)
    caption = (
        "Step plot: the index by year as terms are added one at a time. The step before the first is the nominal index."
    )
    paper.figure("steps", caption, figure, long_table(series))


def _influence(influence: pl.DataFrame, shown: pl.DataFrame, paper: Writer) -> list[str]:
    """Gives the variables, the most influential first. Withheld years count in the ranking, though not `shown`."""
    ranks = [
        (term, np.expm1(np.abs(np.log(rows["index"])).mean()), trends.yearly_change(rows))
        for (term,), rows in influence.rename({"influence": "index"}).group_by("term", maintain_order=True)
    ]
    table = pl.DataFrame(ranks, {"variable": pl.String, "overall": pl.Float64, "trend": pl.Float64}, orient="row")
    table = table.sort("overall", descending=True, maintain_order=True)
    variable, overall, trend = table.row(0)
    finding = f"The variable with the most influence is {in_words(variable)}, at {overall:.1%} in a typical year."
    if trend is not None:
        finding += f" Its influence has a trend of {signed(trend)} a year."
    paper.highlights.append(finding)
    paper.text(
        "A variable's influence is the factor by which a year's mix of its values raised or lowered the catch rate of "
        "the typical record (Bentley et al. 2012). Nominal CPUE follows the largest catches, and may have moved less.",
        finding,
        see=["figures/influence", "tables/influence", "figures/steps"],
    )
    figure, (axes,) = style.panels(height=2.5)
    key = charts.lines(axes, shown, "influence", "term")
    charts.legend(figure, {in_words(term): line for term, line in key.items()})
    charts.reference(axes, 1)
    if (shown["influence"].log().abs() > np.log(_WIDE)).any():
        axes.set_yscale("log", base=2)
        axes.set_ylabel("Influence (log scale)")
        axes.yaxis.set_major_formatter("{x:.3g}")
    else:
        axes.set(ylabel="Influence", ylim=_around_one(shown["influence"]))
    paper.figure(
        "influence", "The influence of each variable. Above 1, it raised that year's catch rates.", figure, shown
    )
    caption = "Each variable's influence in the average year, and the trend in its influence."
    paper.appendix.table("influence", caption, table, {"trend": "Trend a year"}, percent=("overall", "trend"))
    return table["variable"].to_list()


def _around_one(factors: pl.Series) -> tuple[float, float]:
    """An axis's limits. They reach 5% either way, so that no effect at all is not drawn as a large one."""
    values = np.append(factors.drop_nulls().to_numpy(), [0.95, 1.05])
    margin = 0.1 * np.ptp(values)
    return max(0, values.min() - margin), values.max() + margin


def _distribution(
    fleet: FleetRun, rows: pl.DataFrame, term: str, columns: list[str], influence: pl.DataFrame, paper: Writer
) -> None:
    if len(columns) == 1:
        rows, title, order = with_levels(rows, columns[0], _EFFECT, fleet)
    else:
        rows = rows.with_columns(_multiplier=pl.col("_effect").exp().round(2))
        rows, _, order = with_levels(rows, "_multiplier", _EFFECT, fleet)
        title = f"{style.label(title_of(term), 50)}, in classes of its effect"
    effects = fleet.rule.restrict(rows.drop_nulls("level").group_by("level").agg(effect=_EFFECT.exp()), rows, ["level"])
    effects = charts.sorted_like(effects, order)
    rows = rows.with_columns(_share=1 / pl.len().over("year"))
    shares = fleet.rule.summarise(rows, ["level", "year"], share=pl.col("_share").sum())
    if len(order) < 2 or paper.withholds(shares, f"The distribution of {term}"):
        return
    levels, years = effects["level"].to_list(), influence["year"].to_numpy()
    height = 1.3 + 0.055 * np.ptp(years)
    figure = style.canvas(height + 1.7)
    grid = figure.add_gridspec(2, 2, width_ratios=[3.5, 1], height_ratios=[1, height])
    bubbles = figure.add_subplot(grid[1, 0])
    top, right = figure.add_subplot(grid[0, 0], sharex=bubbles), figure.add_subplot(grid[1, 1], sharey=bubbles)
    top.plot(effects["effect"], "o", color=style.BLUE, markersize=4.5)
    charts.reference(top, 1)
    top.set(ylabel="Effect", ylim=_around_one(effects["effect"]))
    top.tick_params(labelbottom=False)
    widest = min(72 * height / (np.ptp(years) + 1) * 1.2, 330 / len(levels))
    sizes = widest**2 * shares["share"].to_numpy() / shares["share"].to_numpy().max()
    places = [levels.index(level) for level in shares["level"]]
    bubbles.scatter(places, shares["year"], sizes, style.BLUE, alpha=0.55, linewidths=0)
    charts.level_axis(bubbles, levels, 85)
    bubbles.locator_params("y", integer=True, steps=[1, 2, 5, 10], nbins=6)
    bubbles.set(xlabel=style.label(title, 80), ylabel="Year", ylim=(years.min() - 0.8, years.max() + 0.8))
    unbroken = charts.with_gaps(influence)
    right.plot(unbroken["influence"].to_numpy(), unbroken["year"], **style.pen(1))
    right.axvline(1, color=style.GREY, linewidth=0.8, linestyle=":")
    right.set(xlabel="Influence", xlim=_around_one(influence["influence"]))
    right.locator_params("x", nbins=3)
    right.tick_params(labelleft=False)
    caption = (
        f"The effect of {in_words(term)} on CPUE (top), the share of each year's {fleet.unit} at each level (areas "
        f"of circles), and the influence that results (right).{fleet.omission}"
    )
    table = shares.join(effects, on="level", maintain_order="left")
    table = table.join(influence.drop("term"), on="year", how="left", maintain_order="left")
    paper.figure(f"influence_of_{slug(term)}", caption, figure, table)

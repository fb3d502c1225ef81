"""Checks of the selected model, and its residuals by year, covariate and place."""

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from cpueflow.report import charts, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.levels import boxes_by
from cpueflow.report.sections.model_maps import draw
from cpueflow.report.writer import Writer

_QUANTILES = 200
_EDGE = 1e-6
_CHECKS = {
    "uniformity": "Kolmogorov–Smirnov distance",
    "outliers": "Outliers",
    "dispersion": "Dispersion ratio",
    "zeros": "Share of zeros",
    "trip_correlation": "Correlation within trips",
    "left_out": "Change of trend with a left-out variable",
    "morans_i": "Moran's I",
    "coverage": "Least share of the grid fished",
    "nominal_skewness": "Skewness of nominal CPUE",
    "nominal_normality": "Anderson–Darling statistic of nominal CPUE",
}
_BINS = np.linspace(-4, 4, 33)


def write(fleet: FleetRun, paper: Writer, level: int = 2) -> None:
    residuals, checks = fleet.table("diagnostics", "residuals"), fleet.table("diagnostics", "checks")
    if residuals is None or checks is None:
        return
    paper.heading("Diagnostics", level)
    paper.text(
        "The residuals are randomised quantile residuals, with one draw of any random effects, on the normal scale. "
        "If the model is true, they follow a standard normal distribution whatever the year, covariate or place.",
        see=["figures/residuals", "figures/map_residuals", "figures/residuals_by_covariate"],
    )
    of_model = checks.filter(~pl.col("check").str.starts_with("nominal_"))
    raised, count = of_model.filter("raised")["sentence"].to_list(), of_model.height
    passed = f"{count - len(raised)} of its {count} checks" if raised else f"all {count} of its checks"
    paper.text(f"The model passed {passed}.", see=["tables/checks"])
    paper.bullets(raised)
    paper.appendix.bullets([sentence for sentence in checks["sentence"] if sentence not in raised])
    named = checks.drop("sentence").with_columns(pl.col("check").replace(_CHECKS))
    caption = "Checks of the selected model. Expected values are those under the model."
    paper.appendix.table("checks", caption, named)
    normal = ndtri(residuals["residual"].to_numpy().clip(_EDGE, 1 - _EDGE))
    rows = fleet.rows.with_columns(_residual=pl.Series(normal).fill_nan(None), _fitted=residuals["fitted"])
    rows = rows.drop_nulls("_residual")
    if not rows.select(fleet.rule.enough).item():
        paper.withheld("Every plot of the residuals")
        return
    _overall(fleet, rows, paper)
    if paper.appendix.draws:
        _by_year(fleet, rows, paper.appendix)
        _by_covariate(fleet, rows, paper.appendix)
        _parts(fleet, residuals, paper.appendix)
    if fleet.has_positions:
        places = rows.select("year", "lon", "lat", residual="_residual")
        for name, subject, by in (("", "all years", None), ("_by_year", "each year", "year")):
            subject, own = f"The mean residual of each cell in {subject}", paper.main_if(not by)
            draw(fleet, own, f"map_residuals{name}", subject, places, "residual", "Mean residual", "signed", by)
    if paper.appendix.draws:
        _coverage(fleet, paper.appendix)


def _quantiles(residuals: pl.Series, most: int) -> pl.DataFrame:
    """Evenly spaced normal quantiles against the residuals', which reach the tails without showing single rows."""
    reach = -ndtri(min(0.25, 2.5 / len(residuals)))
    expected = np.linspace(-reach, reach, min(most, len(residuals)))
    return pl.DataFrame({"expected": expected, "observed": np.quantile(residuals.to_numpy(), ndtr(expected))})


def _overall(fleet: FleetRun, rows: pl.DataFrame, paper: Writer) -> None:
    figure, (left, middle, right) = style.panels(3, 3)
    quantiles = _quantiles(rows["_residual"], _QUANTILES)
    left.plot(quantiles["expected"], quantiles["observed"], ".", color=style.BLUE)
    left.axline((0, 0), slope=1, color=style.RED, linewidth=1)
    left.set(xlabel="Normal quantile", ylabel="Residual")
    density = np.histogram(rows["_residual"].clip(_BINS[0], _BINS[-1]), _BINS, density=True)[0]
    middle.stairs(density, _BINS, fill=True, color=style.BLUE, alpha=0.5)
    smooth = np.linspace(_BINS[0], _BINS[-1], 101)
    middle.plot(smooth, np.exp(-(smooth**2) / 2) / np.sqrt(2 * np.pi), color=style.RED, linewidth=1)
    middle.set(xlabel="Residual", ylabel="Density")
    tenths = rows.with_columns(level=(pl.col("_fitted").rank("min") - 1) * 10 // pl.len() + 1)
    by_fitted = fleet.rule.summarise(tenths, ["level"], *charts.box_summary("_residual"))
    charts.boxes(right, by_fitted, room=40)
    charts.normal_quartiles(right)
    right.set(xlabel="Tenth of the fitted values", ylabel="Residual")
    histogram = pl.DataFrame({"bin_start": _BINS[:-1], "density": density})
    caption = (
        "The Q–Q plot of the residuals (left), their histogram under the normal density (middle), and their "
        f"spread by fitted value (right). {charts.BOXES} Dotted lines are the normal's quartiles."
    )
    paper.figure("residuals", caption, figure, pl.concat([quantiles, histogram, by_fitted], how="diagonal"))


def _by_year(fleet: FleetRun, rows: pl.DataFrame, paper: Writer) -> None:
    """Small QQ plots as tiles of one axes, which draws many times faster than an axes for each."""
    years = fleet.rule.restrict(rows, rows, ["year"]).sort("year").partition_by("year", as_dict=True)
    if not years:
        return
    lines, side = -(-len(years) // (6 if len(years) < 25 else 8)), 9
    columns = -(-len(years) // lines)
    in_last_line = len(years) - (lines - 1) * columns
    figure, (axes,) = style.panels(height=0.45 + lines * min(1.5, 6.4 / columns))
    tables = []
    for tile, ((year,), group) in enumerate(years.items()):
        x, y = side * (tile % columns), -side * (tile // columns)
        table = _quantiles(group["_residual"], 40)
        tables.append(table.select(pl.lit(year).alias("year"), pl.all()))
        corners = np.array([[-4, -4], [4, -4], [4, 4], [-4, 4], [-4, -4]])
        charts.segments(axes, [np.add(corners, (x, y))], color=style.GREY, linewidth=0.5)
        charts.segments(axes, [np.add(corners[[0, 2]], (x, y))], color=style.RED, linewidth=0.8)
        axes.plot(x + table["expected"], y + table["observed"].clip(-4, 4), ".", color=style.BLUE, markersize=2.5)
        axes.text(x - 3.6, y + 3.6, str(year), va="top", size=7.5)
    marks = ("−2", "0", "2")
    axes.set_xticks([side * column + at for column in range(in_last_line) for at in (-2, 0, 2)], marks * in_last_line)
    axes.set_yticks([-side * line + at for line in range(lines) for at in (-2, 0, 2)], marks * lines)
    axes.set(
        xlim=(-4.1, side * columns - 4.9), ylim=(4.9 - side * lines, 4.1), xlabel="Normal quantile", ylabel="Residual"
    )
    axes.set_aspect(1)
    axes.spines[:].set_visible(False)
    axes.grid(False)
    paper.figure("residuals_by_year", "The Q–Q plot of each year's residuals.", figure, pl.concat(tables))


def _by_covariate(fleet: FleetRun, rows: pl.DataFrame, paper: Writer) -> None:
    columns = dict.fromkeys([*fleet.covariates, "effort"])
    # Groups ranked by their own residuals would show a slope under a true model, so they are ranked by fit.
    if summaries := boxes_by(fleet, rows, columns, "_residual", pl.col("_fitted").mean()):
        figure, axes, table = charts.box_panels(summaries, "Residual")
        for panel in axes:
            charts.normal_quartiles(panel)
        caption = (
            f"Residuals by covariate. {charts.BOXES} Dotted lines are the normal's quartiles. "
            "Groups are ranked by fitted value."
        )
        paper.figure("residuals_by_covariate", caption, figure, table)


def _parts(fleet: FleetRun, residuals: pl.DataFrame, paper: Writer) -> None:
    """The zeros and the positive catches apart, as the papers on two-part models show them."""
    if "zero_probability" not in residuals or not (fleet.rows["catch"] == 0).any():
        return
    zero = residuals["zero_probability"]
    positive = residuals["positive_residual"].to_numpy().clip(_EDGE, 1 - _EDGE)
    rows = fleet.rows.with_columns(_chance=1 - zero, _positive=pl.Series(ndtri(positive)).fill_nan(None))
    shares = fleet.rule.summarise(
        rows, ["year"], observed=(pl.col("catch") > 0).mean(), fitted=pl.col("_chance").mean()
    )
    caught = fleet.rule.summarise(rows.filter(pl.col("catch") > 0), ["year"], *charts.box_summary("_positive"))
    if caught.is_empty():
        return
    figure, (left, right) = style.panels(2)
    key = {"Fitted": charts.line(left, shares, "fitted", marker="")}
    key["Observed"] = charts.line(left, shares, "observed", **{**style.pen(1), "linestyle": ""})
    left.set(ylabel="Proportion positive", ylim=(0, 1.02))
    charts.boxes(right, caught, "year")
    charts.normal_quartiles(right)
    right.set(xlabel="Year", ylabel="Residual of positive catches")
    charts.legend(figure, key)
    caption = "The proportion of positive catches, observed and fitted (left), and their residuals (right)."
    paper.figure("residuals_by_part", caption, figure, shares.join(caught, on="year", how="left").sort("year"))


def _coverage(fleet: FleetRun, paper: Writer) -> None:
    table = fleet.table("diagnostics", "coverage")
    if table is not None and (table := fleet.rule.restrict(table, fleet.rows, ["year"])).height:
        figure, (axes,) = style.panels(height=2.0)
        axes.bar(table["year"], 100 * table["share"], color=style.BLUE)
        charts.year_axis(axes, 10)
        axes.set(ylabel="Grid fished (%)", ylim=(0, 100))
        caption = "The share of the grid's area that was fished in each year. Over the rest, the index is extrapolated."
        paper.figure("grid_coverage", caption, figure, table)

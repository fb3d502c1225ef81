"""The effect of each explanatory variable, with the parts of the model side by side."""

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from cpueflow.confidentiality.identities import LEAST_VESSELS
from cpueflow.core.errors import series_of
from cpueflow.model.formula.levels import level_name
from cpueflow.report import charts, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.levels import ordered, title_of
from cpueflow.report.wording import PARTS, in_words
from cpueflow.report.writer import Writer

_MOST_PANELS = 12


def write(fleet: FleetRun, paper: Writer) -> None:
    table = fleet.table("tables", "effects")
    if table is None or table.is_empty():
        return
    paper.heading("Effects of the explanatory variables", 3)
    shown, absent = dict[str, pl.DataFrame](), []
    for rows in table.with_columns(variable=pl.col("columns").list.join(" × ")).partition_by("variable"):
        if (own := _shown(fleet, rows)).height and len(shown) < _MOST_PANELS:
            shown[rows["variable"][0]] = own
        else:
            absent.append(in_words(rows["variable"][0]))
    if shown:
        paper.text("Each variable's effect is shown with all the others held constant.", see=["figures/effects"])
        _draw(fleet, paper, shown)
    if absent:
        paper.text(
            f"No curve is drawn here for {series_of(absent)}. A variable has none if it has many levels, interacts "
            "with time or with a number, or may not be shown. Its influence on the index is given below.",
            see=["figures/influence", "figures/smooth*"],
        )


def _shown(fleet: FleetRun, rows: pl.DataFrame) -> pl.DataFrame:
    """A level needs three vessels of its own, and a point of a curve needs three on either side."""
    columns, rows = rows["columns"][0].to_list(), rows.drop_nulls("estimate")
    if fleet.rule.hides(columns) or not fleet.rows.select(fleet.rule.enough).item():
        return rows.clear()
    rows = rows.with_columns(level=pl.col("levels").list.join(", "))
    if rows["level"].is_not_null().any():
        enough = fleet.rule.nameable(fleet.rows, columns).rows()
        return rows.filter(pl.col("level").is_in([", ".join(map(level_name, levels)) for levels in enough]))
    if not fleet.rule.applies or rows.is_empty():
        return rows
    value = pl.col(columns[0]).cast(pl.Float64)
    ends = fleet.rows.drop_nulls("vessel").group_by("vessel").agg(low=value.min(), high=value.max())
    low, high = ends["low"].sort()[LEAST_VESSELS - 1], ends["high"].sort()[-LEAST_VESSELS]
    return rows.filter(pl.col("x").is_between(low, high))


def _draw(fleet: FleetRun, paper: Writer, shown: dict[str, pl.DataFrame]) -> None:
    columns, parts, key = 3 if len(shown) > 4 else 2, fleet.model.distribution.part_names, {}
    figure, axes = style.panels(len(shown), columns, 2.1 if len(shown) > 2 else 2.6)
    for number, (panel, (variable, rows)) in enumerate(zip(axes, shown.items(), strict=True)):
        levels = _in_order(fleet, rows)
        for (part,), own in rows.group_by("part", maintain_order=True):
            place = parts.index(part)
            pen, shift = style.pen(len(parts) - 1 - place), 0.24 * (place - (len(parts) - 1) / 2)
            key[f"{PARTS.get(part, part).capitalize()} part"] = _effect(panel, own, levels, shift, pen)
        if levels:
            charts.level_axis(panel, levels, 100 // columns)
        else:
            panel.locator_params("x", nbins=4)
            panel.xaxis.set_major_formatter(_tick)
        charts.reference(panel, 0)
        # One level that the data barely settle must not flatten the rest.
        reach = 3 * max(float(np.abs(rows["estimate"].to_numpy()).max()), 0.1)
        panel.set(xlabel=style.label(title_of(variable)), ylim=np.clip(panel.get_ylim(), -reach, reach))
        panel.set_ylabel("" if number % columns else "Effect")
    if len(parts) > 1:
        charts.legend(figure, dict(sorted(key.items())))
    caption = (
        "The effect of each explanatory variable on the link scale, with its 95% confidence interval. Zero is the "
        f"effect in the average record. An interval may run off its panel.{fleet.omission}"
    )
    data = pl.concat(shown.values()).select("variable", "part", "level", "x", "estimate", "se", "lower", "upper")
    paper.figure("effects", caption, figure, data)


def _tick(value: float, _: object) -> str:
    """A year has no comma."""
    return f"{value:z{',' if abs(value) >= 10_000 else ''}.8g}".replace("-", "−")


def _in_order(fleet: FleetRun, rows: pl.DataFrame) -> list[str]:
    mixes = {tuple(levels) for levels in rows["levels"].drop_nulls().to_list()}
    orders = [ordered(fleet, column, {mix[place] for mix in mixes}) for place, column in enumerate(rows["columns"][0])]
    ranked = sorted(mixes, key=lambda mix: [order.index(level) for order, level in zip(orders, mix, strict=True)])
    return [", ".join(mix) for mix in ranked]


def _effect(axes: Axes, rows: pl.DataFrame, levels: list[str], shift: float, pen: dict) -> Artist:
    if not levels:
        return charts.curve(axes, rows, **pen, markevery=12)
    estimate, lower, upper = rows.select("estimate", "lower", "upper").to_numpy().T
    x = np.array([levels.index(level) for level in rows["level"]]) + shift
    axes.vlines(x, lower, upper, pen["color"], linewidth=1)
    return axes.plot(x, estimate, **{**pen, "linestyle": "", "markersize": 4})[0]

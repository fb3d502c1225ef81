"""The final model's smooths and time-varying coefficients."""

import numpy as np
import polars as pl

from cpueflow.core.files import slug
from cpueflow.model.formula.levels import level_name
from cpueflow.report import charts, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.levels import title_of
from cpueflow.report.wording import PARTS, without_factor
from cpueflow.report.writer import Writer

_MOST_PANELS = 24
_EFFECT = "Effect on the link scale"
_SURFACES = {"estimate": _EFFECT, "se": "Standard error"}
_VALUES = ("estimate", "se", "lower", "upper")


def write(fleet: FleetRun, paper: Writer, smooths: pl.DataFrame, walks: pl.DataFrame) -> None:
    if not paper.draws:
        return
    if smooths.height and not fleet.rows.select(fleet.rule.enough).item():
        paper.withheld("Every plot of a smooth")
        return
    shown = _of_shown_levels(fleet, smooths)
    omission = " Levels with fewer than three vessels are left out." if shown.height < smooths.height else ""
    has_number = shown.filter(pl.col("by").is_null())["term"].str.contains(r"\bby = ").any()
    at_mean = " A number that multiplies a smooth is at its mean." if has_number else ""
    caption = (
        "Each smooth with its 95% interval, over the central 99% of the records. A curve includes any other term in "
        f"the same covariates.{at_mean}{omission}"
    )
    _lines(fleet, paper, "smooths", caption, shown.filter(pl.col("y").is_null()))
    for (part, term), rows in shown.drop_nulls("y").group_by("part", "term", maintain_order=True):
        _surface(fleet, paper, part, term, rows)
    _lines(fleet, paper, "time_varying", "Each time-varying coefficient with its 95% interval.", walks)


def _of_shown_levels(fleet: FleetRun, table: pl.DataFrame) -> pl.DataFrame:
    for column in table["by"].drop_nulls().unique():
        levels = list(map(level_name, fleet.rule.nameable(fleet.rows, [column])[column]))
        table = table.filter(pl.col("by").ne_missing(column) | pl.col("level").is_in(levels))
    return table


def _title(fleet: FleetRun, part: str, term: str, level: str | None) -> str:
    name = level or without_factor(term)
    return style.label(f"{name}, {PARTS.get(part, part)} part" if fleet.model.distribution.two_part else name, 44)


def _lines(fleet: FleetRun, paper: Writer, name: str, caption: str, table: pl.DataFrame) -> None:
    groups = list(table.group_by("part", "term", "by", "level", maintain_order=True))
    if not groups:
        return
    columns = 3 if len(groups) > 4 else 2
    figure, axes = style.panels(min(len(groups), _MOST_PANELS), columns, 2.1 if len(groups) > 1 else 2.6)
    for number, (panel, ((part, term, by, level), rows)) in enumerate(zip(axes, groups, strict=False)):
        charts.curve(panel, rows, color=style.BLUE)
        charts.reference(panel, 0)
        if rows["x_name"][0] == "year":
            charts.year_axis(panel)
        title, along = _title(fleet, part, term, by and f"{by} {level}"), style.label(title_of(rows["x_name"][0]))
        panel.set(title=title, xlabel=along, ylabel="" if number % columns else _EFFECT)
    if len(groups) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} of {len(groups):,} are shown; the CSV has them all."
    paper.figure(name, caption, figure, table.select("part", "term", "level", "x_name", "x", *_VALUES))


def _surface(fleet: FleetRun, paper: Writer, part: str, term: str, table: pl.DataFrame) -> None:
    """Only where there are rows, and enough vessels among them."""
    names = {axis: table[f"{axis}_name"][0] for axis in "xy"}
    nodes = {axis: table[axis].unique().sort().to_numpy() for axis in "xy"}
    nearest = {
        f"_{axis}": own[np.searchsorted((own[1:] + own[:-1]) / 2, fleet.rows[names[axis]].to_numpy())]
        for axis, own in nodes.items()
    }
    fished = fleet.rule.nameable(fleet.rows.with_columns(**nearest), ["_x", "_y"])
    table = table.join(fished, left_on=["x", "y"], right_on=["_x", "_y"], how="semi", maintain_order="left")
    levels = list(table.group_by("level", maintain_order=True))[: _MOST_PANELS // 4]
    if not levels:
        paper.withheld(f"The surface {term}")
        return
    figure, axes = style.panels(2 * len(levels), 2, 2.6)
    for number, ((level,), rows) in enumerate(levels):
        for panel, (value, name) in zip(axes[2 * number :], _SURFACES.items(), strict=False):
            image = np.full((len(nodes["y"]), len(nodes["x"])), np.nan)
            image[tuple(np.searchsorted(nodes[axis], rows[axis].to_numpy()) for axis in "yx")] = rows[value].to_numpy()
            figure.colorbar(panel.pcolormesh(nodes["x"], nodes["y"], image), ax=panel, label=name)
            panel.set(xlabel=style.label(title_of(names["x"])), ylabel=style.label(title_of(names["y"])))
            panel.set_title(_title(fleet, part, term, level))
            panel.grid(False)
    caption = (
        f"The smooth {term} (left) and its standard error (right), where there are records. It includes any other term "
        f"in the same covariates, and any covariate that is not shown is at its centre.{fleet.omission}"
    )
    data = table.select("level", "x_name", "x", "y_name", "y", *_VALUES)
    paper.figure(f"smooth_{slug(f'{part} {term}')}", caption, figure, data)

"""The few kinds of chart that the paper is made of. Each draws a table that is already safe to show."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cpueflow.report.style import BLUE, GREY, fill, label, panels, pen

INDEX_AXIS = "Relative CPUE"
BOXES = "Boxes are the median and quartiles; whiskers reach the 5th and 95th percentiles."
MOST_STACKED = 24
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}

Key = dict[str, Artist]
"""What a legend shows, by name."""


def in_order(levels: Iterable[Any]) -> list[Any]:
    """Distinct levels as a reader expects them: <5, 5–9, 10–14, ≥15."""

    def key(level: Any) -> tuple[Any, ...]:
        parts = re.split(r"((?<!\w)-?\d+\.?\d*|\d+)", str(level).lstrip("<>≤≥=[( "))
        numbered = [float(part) if i % 2 else part for i, part in enumerate(parts)]
        return numbered, not str(level).startswith(("<", "≤")), str(level)

    return sorted(set(levels), key=key)


def sorted_like(table: pl.DataFrame, levels: Sequence[str]) -> pl.DataFrame:
    return table.sort(pl.col("level").cast(pl.Enum(levels)), maintain_order=True)


def year_axis(axes: Axes, most: int = 6) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set_xlabel("Year")


def level_axis(axes: Axes, levels: Sequence[Any], room: int = 48) -> None:
    """Name the levels at 0, 1, 2 and so on, as many as fit in `room` letters."""
    names = [label(level, 18) for level in levels]
    longest = max(map(len, names), default=1)
    upright = longest <= 4 or (longest + 1) * len(names) <= room
    step = -(-len(names) * (longest + 2 if upright and longest <= 4 else 3) // room) or 1
    step = 1 if (longest + 1) * len(names) <= room else step
    turn: dict[str, Any] = {} if upright else {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(0, len(names), step), names[::step], **turn)
    axes.set_xlim(-0.6, len(names) - 0.4)


def with_gaps(table: pl.DataFrame) -> pl.DataFrame:
    """A row of nulls for each year without one, so that no line is drawn across it."""
    if table.is_empty() or not table.schema["year"].is_integer():
        return table.sort("year")
    years = table.select(year=pl.int_range(pl.min("year"), pl.max("year") + 1).cast(table.schema["year"]))
    return years.join(table, on="year", how="left").sort("year")


def line(axes: Axes, table: pl.DataFrame, value: str, **style: Any) -> Artist:
    table = with_gaps(table)
    year_axis(axes)
    return axes.plot(table["year"], table[value].cast(pl.Float64).to_numpy(), **{**pen(0), **style})[0]


def lines(axes: Axes, table: pl.DataFrame, value: str, by: str, first: int = 0) -> Key:
    """One line a group, in the table's order."""
    groups = table.group_by(by, maintain_order=True)
    return {str(name): line(axes, rows, value, **pen(i)) for i, ((name,), rows) in enumerate(groups, first)}


def band(axes: Axes, table: pl.DataFrame, colour: str = BLUE) -> Artist:
    """The interval from `lower` to `upper`. A year with no neighbour gets a bar, since its band has no width."""
    table = with_gaps(table).with_columns(pl.col("lower", "upper").cast(pl.Float64))
    absent = pl.col("lower").is_null()
    alone = table.filter(~absent, absent.shift(1, fill_value=True), absent.shift(-1, fill_value=True))
    axes.vlines(alone["year"], alone["lower"], alone["upper"], color=colour, alpha=0.25, linewidth=6)
    limits = table["lower"].to_numpy(), table["upper"].to_numpy()
    return axes.fill_between(table["year"], *limits, color=colour, alpha=0.2, linewidth=0)


def curve(axes: Axes, table: pl.DataFrame, **style: Any) -> Artist:
    """`estimate` along `x`, in its interval."""
    x, estimate, lower, upper = table.select("x", "estimate", "lower", "upper").to_numpy().T
    axes.fill_between(x, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
    return axes.plot(x, estimate, **style)[0]


def index_axis(axes: Axes) -> None:
    """Call after drawing. Starting at zero keeps a small change from looking like a large one."""
    axes.set_ylabel(INDEX_AXIS)
    axes.set_ylim(0, axes.get_ylim()[1] * 1.03)


def rectangles(x: np.ndarray, width: float, bottom: np.ndarray, top: np.ndarray, **style: Any) -> PolyCollection:
    """Many rectangles centred on x as one artist, which draws far faster than a patch for each."""
    left, right = x - width / 2, x + width / 2
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    return PolyCollection(list(corners), **style)


def stacked(axes: Axes, table: pl.DataFrame, x: str, value: str, by: str, levels: Sequence[Any] | None = None) -> Key:
    """Bars of a long table, stacked by level."""
    places = in_order(table[x])
    positions = np.array(places if x == "year" else range(len(places)), float)
    values = {(place, level): size for place, level, size in table.select(x, by, value).iter_rows()}
    bottom, key = np.zeros(len(places)), Key()
    for i, level in enumerate(levels or in_order(table[by])):
        top = bottom + np.nan_to_num(np.array([values.get((place, level)) for place in places], float))
        bars = rectangles(positions, 0.8, bottom, top, linewidth=0.3, **fill(i))
        key[str(level)], bottom = axes.add_collection(bars), top
    axes.autoscale_view()
    axes.set_ylim(bottom=0)
    year_axis(axes) if x == "year" else level_axis(axes, places)
    return key


def box_summary(column: str) -> list[pl.Expr]:
    """What a box needs. No extreme is among it, since an extreme is one vessel's record."""
    return [pl.col(column).quantile(share, "linear").alias(name) for name, share in _QUANTILES.items()]


def boxes(axes: Axes, table: pl.DataFrame, by: str = "level", room: int = 48) -> None:
    """Quartiles, median, and whiskers to the 5th and 95th percentiles, in the table's order."""
    x = np.arange(table.height, dtype=float)
    low, first, median, third, high = table.select(*_QUANTILES).to_numpy().T
    axes.vlines(x, low, high, color=GREY, linewidth=0.8, zorder=1)
    axes.add_collection(rectangles(x, 0.6, first, third, facecolor="#CCE3F0", edgecolor=BLUE, linewidth=0.7))
    axes.hlines(median, x - 0.3, x + 0.3, color="black", linewidth=1.2)
    level_axis(axes, table[by].to_list(), room)


def box_panels(summaries: dict[str, pl.DataFrame], name: str) -> tuple[Figure, list[Axes], pl.DataFrame]:
    """A panel of boxes for each covariate, and their data as one table."""
    columns = 3 if len(summaries) > 4 else 2
    figure, axes = panels(len(summaries), columns, 2.0)
    for number, (panel, (title, table)) in enumerate(zip(axes, summaries.items(), strict=True)):
        boxes(panel, table, room=100 // columns)
        panel.set(title=label(title), ylabel="" if number % columns else name)
    tables = (table.select(pl.lit(title).alias("covariate"), pl.all()) for title, table in summaries.items())
    return figure, axes, pl.concat(tables)


def segments(axes: Axes, ends: Any, **style: Any) -> None:
    axes.add_collection(LineCollection(list(ends), **style), autolim=False)


def reference(axes: Axes, level: float) -> None:
    axes.axhline(level, color=GREY, linewidth=0.8, linestyle=":", zorder=1)


def normal_quartiles(axes: Axes) -> None:
    for level in (-0.6745, 0, 0.6745):
        reference(axes, level)
    axes.grid(False)


def legend(holder: Figure | Axes, key: Key) -> None:
    """Under a figure, or to the right of one panel: never over the data."""
    names = [label(name) for name in key]
    if isinstance(holder, Axes):
        columns = -(-len(names) // 14)
        holder.legend(list(key.values()), names, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    else:
        columns = max(1, min(len(names), 115 // (max(map(len, names)) + 9)))
        rows = -(-len(names) // columns)
        holder.set_figheight(holder.get_figheight() + 0.17 * rows)
        holder.legend(list(key.values()), names, loc="outside lower center", ncols=-(-len(names) // rows))

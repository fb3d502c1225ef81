"""Any covariate as a few ordered classes that can be plotted and name nobody."""

from collections.abc import Collection, Iterable

import numpy as np
import polars as pl

from cpueflow.confidentiality.rule import ranked_groups
from cpueflow.report.charts import box_summary, in_order, sorted_like
from cpueflow.report.fleet import FleetRun
from cpueflow.report.wording import in_words

MOST_LEVELS = 30
MOST_VALUES = 12
_CLASSES = 6


def title_of(column: str) -> str:
    name = in_words(column) + {"lon": " (°E)", "lat": " (°N)"}.get(column, "")
    return name[:1].upper() + name[1:]


def ordered(fleet: FleetRun, column: str, levels: Collection[str]) -> list[str]:
    """Classes that the configuration names stand in its order."""
    labels = (derived.labels or []) if (derived := fleet.settings.derived.get(column)) else []
    return [name for name in labels if name in levels] if set(levels) <= set(labels) else in_order(levels)


def boxes_by(
    fleet: FleetRun, rows: pl.DataFrame, columns: Iterable[str], value: str, score: pl.Expr, **more: pl.Expr
) -> dict[str, pl.DataFrame]:
    """By title, a box of `value` at each level, for the columns that have several levels to show."""
    found = {}
    for column in columns:
        classed, title, order = with_levels(rows, column, score, fleet)
        if (table := fleet.rule.summarise(classed, ["level"], *box_summary(value), **more, rows=pl.len())).height > 1:
            found[title] = sorted_like(table, order)
    return found


def with_levels(
    rows: pl.DataFrame, column: str, score: pl.Expr, fleet: FleetRun
) -> tuple[pl.DataFrame, str, list[str]]:
    """The rows with a text column `level`, a title, and the levels in order.

    Numbers are cut at quantiles. Long factors, and those that name somebody, are ranked by the score and grouped.
    """
    values, title = rows[column], title_of(column)
    distinct = values.drop_nulls().unique()
    secret = fleet.rule.hides([column])
    if values.dtype.is_numeric() and not secret and column != "year" and len(distinct) > MOST_VALUES:
        levels, order = _classes(values)
    elif secret or (column != "year" and len(distinct) > MOST_LEVELS):
        levels, title = ranked_groups(rows, column, score).cast(pl.String), f"{title}, in ranked groups"
        order = in_order(levels.drop_nulls())
    else:
        names = {value: f"{value:g}" if isinstance(value, float) else str(value) for value in distinct}
        levels = values.replace_strict(names, default=None, return_dtype=pl.String)
        order = ordered(fleet, column, names.values())
    return rows.with_columns(level=levels), title, order


def _classes(values: pl.Series) -> tuple[pl.Series, list[str]]:
    """Open at both ends, since the least and the greatest value are single records."""
    quantiles = np.quantile(values.drop_nulls().to_numpy(), np.arange(1, _CLASSES) / _CLASSES)
    for digits in range(2, 7):
        cuts = sorted({float(f"{cut:.{digits}g}") for cut in quantiles})
        if len(cuts) == len(set(quantiles)):
            break
    names = [f"<{cuts[0]:g}", *(f"{cut:g}–" for cut in cuts[:-1]), f"≥{cuts[-1]:g}"]
    places = np.searchsorted(cuts, values.cast(pl.Float64).to_numpy(), side="right")
    return pl.Series(names).gather(places).set(values.is_null(), None), names

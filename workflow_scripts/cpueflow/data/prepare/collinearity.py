"""How far each explanatory variable can be told from each other one."""

from itertools import combinations

import numpy as np
import polars as pl

from cpueflow.config.observers import FROM_LOGBOOK, REPORTING_RATE
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.derived import cells

STRONG = 0.7
"""The association from which two variables are said to carry much the same information."""

_NOT_EXPLANATORY: tuple[str, ...] = ("catch", "effort", "date", "month", "step", "lon", "lat", "trip", "set", "vessel")
_NOT_EXPLANATORY += ("swordfish", "tunas")
_MOST_ROWS = 200_000
_MOST_VARIABLES = 40


def association(first: pl.Series, second: pl.Series) -> float:
    """From 0 to 1: |Pearson's r| of two numbers, the correlation ratio of a number and a factor, or Cramér's V.

    Text is a factor. The last two are corrected for what many levels would reach by chance (for V, as Bergsma 2013).
    """
    pair = pl.DataFrame({"a": first, "b": second}).drop_nulls()
    n, (levels_a, levels_b) = len(pair), (pair[name].n_unique() for name in "ab")
    if min(levels_a, levels_b) < 2:
        return 0
    if first.dtype.is_numeric() and second.dtype.is_numeric():
        return float(abs(np.corrcoef(pair["a"], pair["b"])[0, 1]))
    if first.dtype.is_numeric():
        return association(second, first)
    if second.dtype.is_numeric():
        b = pl.col("b").cast(pl.Float64)
        unexplained = pair.select(((b - b.mean().over("a")) ** 2).sum() / b.var()).item()
        squared = 1 - unexplained / (n - levels_a) if n > levels_a else 0
    else:
        count = pl.col("len").cast(pl.Float64)
        table = pair.group_by("a", "b").len().sort("a", "b")
        phi = table.select((count**2 / count.sum().over("a") / count.sum().over("b")).sum()).item() - 1
        room = min(levels - 1 - (levels - 1) ** 2 / (n - 1) for levels in (levels_a, levels_b))
        squared = (phi - (levels_a - 1) * (levels_b - 1) / (n - 1)) / room if room > 0 else 0
    return float(np.sqrt(np.clip(squared, 0, 1)))


def check_collinearity(rows: pl.DataFrame, sources: dict[str, list[str]]) -> pl.DataFrame:
    """`first`, `second` and `association` for each pair of variables, with a notice of the strong ones."""
    rows = rows.gather_every(-(-len(rows) // _MOST_ROWS))
    hidden = ("_", "species_", "x_km", "y_km", "vessel_era", "under_reporting", FROM_LOGBOOK, REPORTING_RATE)
    names = [name for name in rows.columns if name not in _NOT_EXPLANATORY and not name.startswith(hidden)]
    if len(names) > _MOST_VARIABLES:
        tell(Kind.COLLINEARITY_CAPPED, most_variables=_MOST_VARIABLES)
    variables = rows.select(names[:_MOST_VARIABLES]).with_columns(pl.col("^(year|quarter)$").cast(pl.String))
    origin = {name: set(sources.get(name, [name])) for name in names} | {"area": {"lon", "lat"}}
    if "lon" in rows and "lat" in rows and "cell" not in rows:
        variables, origin["cell"] = variables.with_columns(cell=cells(rows, 5)), {"lon", "lat"}
    pairs = [(a.name, b.name, round(association(a, b), 6)) for a, b in combinations(variables, 2)]
    # A factor goes with the column that it was made from by design.
    strong = [(a, b, value) for a, b, value in pairs if value >= STRONG and not origin[a] & origin[b]]
    if with_year := [f"{b if a == 'year' else a} ({value:.2f})" for a, b, value in strong if "year" in (a, b)]:
        tell(Kind.COLLINEAR_WITH_YEAR, columns=with_year)
    if others := [f"{a} and {b} ({value:.2f})" for a, b, value in strong if "year" not in (a, b)]:
        tell(Kind.COLLINEAR, pairs=others)
    return pl.DataFrame(pairs, {"first": pl.String, "second": pl.String, "association": pl.Float64}, orient="row")

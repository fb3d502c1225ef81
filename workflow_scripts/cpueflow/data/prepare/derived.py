"""Factors made from other columns, and merged levels."""

from itertools import pairwise

import numpy as np
import polars as pl

from cpueflow.config.preparing import Derived
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import cell_centres
from cpueflow.data.geography.regions import ELSEWHERE, inside
from cpueflow.data.prepare.accounts import warn_of_absent
from cpueflow.data.read.text import as_read, as_written


def derive(
    rows: pl.DataFrame, name: str, factor: Derived, quantiles: list[float] | None = None
) -> tuple[pl.Series, list[float]]:
    """The factor as text, null where it is undefined (0/0), and the values at which its classes were cut.

    `quantiles` are the cuts, if other rows have set them.
    """
    match factor.kind:
        case "cell":
            return cells(rows, factor.size).alias(name), []
        case "region":
            levels = pl.repeat(ELSEWHERE, len(rows), eager=True)
            for level, region in reversed(factor.regions.items()):
                levels = levels.set(inside(region, rows, f"derived.{name}.regions.{level}").fill_null(False), level)
            if outside := (levels == ELSEWHERE).sum():
                tell(Kind.OUTSIDE_AREAS, outside=outside, name=name, elsewhere=ELSEWHERE)
            return levels.alias(name), []
        case "combination":
            joined = pl.concat_str(map(as_written, rows[factor.columns]), separator="-")
            return rows.select(joined.alias(name)).to_series(), []
    values = _values(rows, name, factor)
    if factor.kind == "presence":
        return (values > 0).replace_strict({True: "yes", False: "no"}, return_dtype=pl.String).alias(name), []
    if factor.kind == "classes":
        cuts, labels = factor.breaks, factor.labels or _interval_labels(factor.breaks)
    else:
        cuts = _quantile_cuts(values, name, factor.number) if quantiles is None else quantiles
        labels = [f"Q{k + 1:0{len(str(factor.number))}}" for k in range(len(cuts) + 1)]
    # A class holds its lower break; a quantile class holds its upper cut, so that zeros stay together in the first.
    codes = np.searchsorted(cuts, values.to_numpy(), side="right" if factor.kind == "classes" else "left")
    return pl.Series(name, labels).gather(codes).set(values.is_null(), None), cuts


def cells(rows: pl.DataFrame, size: float) -> pl.Series:
    """The name of each row's square, from its centre, such as `12.5S 67.5E`."""
    lon, lat = cell_centres(rows, size)

    def degrees(values: np.ndarray, positive: str, negative: str) -> pl.Series:
        distinct, codes = np.unique(values, return_inverse=True)
        return pl.Series([f"{abs(value):.9g}{negative if value < 0 else positive}" for value in distinct]).gather(codes)

    return degrees(lat, "N", "S") + " " + degrees(lon, "E", "W")


def merge_levels(levels: pl.Series, becomes: dict[str, str], identify: bool) -> pl.Series:
    """The levels with some renamed to others. Where 55 becomes 56 and 56 becomes 57, both end as 57."""
    place = f"merge.{levels.name}"
    texts = as_written(levels)
    known = set(texts.unique())
    becomes = dict(zip(*(as_read(names, known) for names in (becomes, becomes.values())), strict=True))
    final = {}
    for old in becomes:
        path = [old]
        while becomes.get(path[-1], path[-1]) != path[-1]:
            if becomes[path[-1]] in path:
                raise UserError(f"{place}: {listing(path)} become one another in a circle. Merge them into one level.")
            path.append(becomes[path[-1]])
        final[old] = path[-1]
    if absent := sorted(set(final) - known):
        warn_of_absent(place, absent, identify)
    merged = texts.replace(final).cast(levels.dtype, strict=False)
    if merged.null_count() > levels.null_count():
        raise UserError(f"{place}: {levels.name} holds numbers, so its levels can only become other numbers.")
    return merged


def _values(rows: pl.DataFrame, name: str, factor: Derived) -> pl.Series:
    if texts := [column for column in factor.columns if not rows.schema[column].is_numeric()]:
        raise UserError(f"derived.{name}: {listing(texts)} does not hold numbers. Use `merge` to group its levels.")
    value = pl.sum_horizontal(factor.of or [], ignore_nulls=False).cast(pl.Float64)
    if factor.per:
        value /= pl.sum_horizontal(factor.per, ignore_nulls=False)
    # Rounding puts 0.3 / (0.3 + 0.7) in the class that starts at 0.3, and keeps equal rates tied in any unit.
    rounded = pl.when(value.is_finite()).then(value.round_sig_figs(11)).otherwise(value)
    return rows.select(rounded.fill_nan(None)).to_series()


def _quantile_cuts(values: pl.Series, name: str, number: int) -> list[float]:
    """Observed values that cut the rows into `number` classes, or into fewer where cuts tie."""
    known = values.drop_nulls().to_numpy()
    if len(known) == 0:
        return []
    cuts = np.unique(np.quantile(known, np.arange(1, number) / number, method="lower"))
    cuts = cuts[cuts < known.max()]
    if len(cuts) + 1 < number:
        tell(Kind.QUANTILES_TIE, name=name, classes=len(cuts) + 1, number=number)
    return cuts.tolist()


def _interval_labels(breaks: list[float]) -> list[str]:
    texts = [f"{value:.12g}" for value in breaks]
    return [f"<{texts[0]}", *(f"{low} to <{high}" for low, high in pairwise(texts)), f"≥{texts[-1]}"]

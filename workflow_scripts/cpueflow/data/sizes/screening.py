"""Finds lengths in millimetres among centimetres, and sizes that no fish of the stock can have."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.sizes.accounts import IS_KEPT, noting, place_of, setting_aside

Limits = tuple[float | None, float | None]
_MOST_IMPOSSIBLE = 0.1
_LEAST_IN_MILLIMETRES = 5
"""With fewer distinct values than this, great lengths are more likely slips than another unit."""
_CODES = [999.0, 9999.0, 999.9]


def screen_lengths(fish: pl.DataFrame, edges: Sequence[float], stated: Limits) -> pl.DataFrame:
    """`in_millimetres` marks the rows that were divided by ten."""
    length = pl.col("length")
    fish = setting_aside(fish, length.is_null(), "no length", Kind.FISH_SET_ASIDE)
    # The quartiles must not be those of millimetres, however many there are.
    low, high = _quartiles(fish, pl.when(length > 2 * edges[-1]).then(length / 10).otherwise(length))
    least = min(low / 4, edges[0]) if stated[0] is None else stated[0]
    most = max(2.5 * high, 1.5 * edges[-1]) if stated[1] is None else stated[1]

    is_great = IS_KEPT & (length > most) & (length / 10).is_between(least, most)
    distinct = length.filter(is_great & ~length.is_in(_CODES)).n_unique().over("file")
    is_plain = (is_great & (distinct >= _LEAST_IN_MILLIMETRES)).fill_null(False)
    # A small fish in millimetres could be a large one in centimetres, so the rest of its sample decides.
    usual = (length / 10).filter(is_plain).median().over("file", "sample")
    is_mostly_so = is_plain.mean().over("file", "sample") > 0.5
    is_mixed = (IS_KEPT & (length / 10 < low / 4)).any().over("file", "sample")
    follows = is_mostly_so & (~is_mixed | (length > np.sqrt(10) * usual)) & (length / 10).is_between(least, most)
    is_code = length.is_in(_CODES) & ~is_mostly_so
    fish = fish.with_columns(in_millimetres=((is_plain | follows) & ~is_code).fill_null(False))
    fish = noting(fish, pl.col("in_millimetres"), "divided by ten", Kind.MILLIMETRES)
    fish = fish.with_columns(
        pl.when("in_millimetres").then(pl.col("^(length|width)$") / 10).otherwise(pl.col("^(length|width)$"))
    )
    return _possible(fish, "length", (length > 0) & length.is_between(least, most), edges, (least, most))


def screen_ages(fish: pl.DataFrame, edges: Sequence[float], stated: Limits) -> pl.DataFrame:
    age = pl.col("age")
    fish = setting_aside(fish, age.is_null(), "no age", Kind.FISH_SET_ASIDE)
    most = max(5 * _quartiles(fish, age)[1], 3 * edges[-1]) if stated[1] is None else stated[1]
    return _possible(fish, "age", age.is_between(least := stated[0] or 0, most), edges, (least, most))


def _quartiles(fish: pl.DataFrame, size: pl.Expr) -> np.ndarray:
    sizes, numbers = fish.filter(IS_KEPT, pl.col("fish") > 0).select(size, "fish").to_numpy().T
    if not len(sizes):
        reasons = "; ".join(fish["reason"].drop_nulls().unique(maintain_order=True)) or "the files hold no fish"
        raise UserError(f"no row can be used ({reasons}). Check sizes.columns against the files.")
    return np.quantile(sizes, [0.25, 0.75], weights=numbers, method="inverted_cdf")


def _possible(
    fish: pl.DataFrame, measure: str, is_possible: pl.Expr, edges: Sequence[float], span: tuple[float, float]
) -> pl.DataFrame:
    kept = fish.filter(IS_KEPT)
    allowed, size = f"{span[0]:.3g} to {span[1]:.4g}", pl.col(measure)

    def share(rows: pl.Expr) -> float:
        return kept.select(pl.col("fish").filter(rows).sum() / pl.sum("fish")).item()

    if (wrong := share(~is_possible)) > _MOST_IMPOSSIBLE:
        first = kept.filter(~is_possible)
        raise UserError(
            f"{place_of(first)}: the {measure} is {first[measure][0]:g}, and {wrong:.0%} of the fish are like that, "
            f"outside {allowed}. Give all sizes in the unit of the bins, list any code for a missing one in "
            "sizes.reading.missing, or state what is possible in sizes.possible."
        )
    if (beyond := max(share(size < edges[0]), share(size > 1.5 * edges[-1]))) > 0.5:
        raise UserError(
            f"the bins run from {edges[0]:g} to {edges[-1]:g}, and {beyond:.0%} of the fish lie beyond them, "
            f"such as that of {kept[measure].median()!s}. Give the bins in the unit of the files."
        )
    return setting_aside(fish, ~is_possible, f"an impossible {measure}, outside {allowed}", Kind.IMPOSSIBLE_SIZES)

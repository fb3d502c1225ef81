"""Whether several indices tell the same story."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import polars as pl
from scipy.special import betainc

from cpueflow.diagnostics.trends import WITH_LIMITS, common_years, estimated, rescaled, values, yearly_change

LEAST_OVERLAP = 4
SIGNIFICANCE = 0.05
_SCHEMA = {
    **dict.fromkeys(("first", "second"), pl.String),
    "years": pl.Int64,
    **dict.fromkeys(("correlation", "p_value", "first_trend", "second_trend"), pl.Float64),
    "verdict": pl.String,
}


def pairs(indices: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """For each pair, Pearson's correlation of the log indices over the years that the two share, and a verdict.

    The p-value treats years as independent, so it flatters smooth series.
    """
    return pl.DataFrame(
        [{"first": a, "second": b, **_compare(indices[a], indices[b])} for a, b in combinations(indices, 2)], _SCHEMA
    )


def _compare(first: pl.DataFrame, second: pl.DataFrame) -> dict[str, object]:
    years = common_years([first, second])
    if len(years) < LEAST_OVERLAP:
        return {"years": len(years), "verdict": "too few years"}
    logs = np.log([values(first, years), values(second, years)])
    if np.ptp(logs, axis=1).min() < 1e-12:
        return {"years": len(years), "verdict": "constant index"}
    correlation = float(np.corrcoef(logs)[0, 1])
    p_value = float(betainc((len(years) - 2) / 2, 0.5, 1 - correlation**2))
    if p_value < SIGNIFICANCE:
        verdict = "agree" if correlation > 0 else "conflict"
    else:
        verdict = "unclear" if correlation >= 0 else "weak conflict"
    return {
        "years": len(years),
        "correlation": correlation,
        "p_value": p_value,
        "first_trend": yearly_change(first, years),
        "second_trend": yearly_change(second, years),
        "verdict": verdict,
    }


def on_one_scale(indices: Mapping[str, pl.DataFrame]) -> tuple[dict[str, pl.DataFrame], list[int]]:
    """The indices on one scale, and the years that all of them share.

    Each has a mean of 1 over those years. Where there are too few, each is instead multiplied by the factor that
    brings the log indices closest wherever they overlap, and the list is empty.
    """
    usable = {name: estimated(index) for name, index in indices.items() if common_years([index])}
    if not usable:
        return {}, []
    years = common_years(usable.values())
    if len(years) >= min(LEAST_OVERLAP, *map(len, usable.values())):
        return {name: rescaled(index, years) for name, index in usable.items()}, years
    own = {name: rescaled(index, common_years([index])) for name, index in usable.items()}
    stacked = pl.concat(index.select("year", "index", series=pl.lit(i)) for i, index in enumerate(own.values()))
    # Sweeping out the years' means leaves a least-squares problem in the series' offsets alone.
    members = ((pl.col("series") == i).cast(pl.Float64).alias(str(i)) for i in range(len(own)))
    within = stacked.select(it - it.mean().over("year") for it in (pl.col("index").log(), *members)).to_numpy()
    factors = dict(zip(own, np.exp(np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-10)[0]), strict=True))
    return {name: index.with_columns(WITH_LIMITS / factors[name]) for name, index in own.items()}, []

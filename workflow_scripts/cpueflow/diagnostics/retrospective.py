"""Whether the last year's estimate is revised in one direction as later years arrive."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from cpueflow.diagnostics.trends import common_years, estimated, rescaled

LEAST_COMMON_YEARS = 2


@dataclass(frozen=True)
class Retrospective:
    years: list[int]
    """The years that every run estimates. Each run has a mean of 1 over them."""
    indices: pl.DataFrame
    """peel (0 for the full run), year, index."""
    peels: pl.DataFrame
    """peel, year (the last that it estimates), peeled, full, relative_difference."""

    @property
    def rho(self) -> float:
        """Mohn's rho: the mean relative difference of each peel's last year from the full run."""
        return float(self.peels["relative_difference"].to_numpy().mean())


def retrospective(full: pl.DataFrame, peels: Mapping[int, pl.DataFrame]) -> Retrospective | None:
    """Compare runs without their last years with the full run. None if they share too few years to be rescaled."""
    runs = {0: full, **dict(sorted(peels.items()))}
    years = common_years(runs.values())
    if not peels or len(years) < LEAST_COMMON_YEARS:
        return None
    indices = pl.concat(
        rescaled(estimated(run), years).select(pl.lit(peel, pl.Int64).alias("peel"), "year", "index")
        for peel, run in runs.items()
    )
    last = (
        indices.filter(pl.col("peel") > 0)
        .rename({"index": "peeled"})
        .join(indices.filter(peel=0).select("year", full="index"), on="year")
        .filter(pl.col("year") == pl.col("year").max().over("peel"))
        .with_columns(relative_difference=pl.col("peeled") / pl.col("full") - 1)
    )
    return Retrospective(years, indices, last.sort("peel"))

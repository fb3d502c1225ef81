"""The index of a size class: the fleet's index, times the class's share of it."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.config.modelling import Index
from cpueflow.core.folders import WHOLE
from cpueflow.core.frames import positions
from cpueflow.data.calendar import shown_period
from cpueflow.data.geography.grid import REGION
from cpueflow.data.sizes.cells import GROUP
from cpueflow.index.series import Series


def class_series(series: Series, shares: pl.DataFrame, index: Index) -> Series:
    """It has no value in a step with no share. The shares' errors are taken to be independent of the index's."""
    region = pl.col(REGION).cast(pl.String) if index.by else pl.lit(WHOLE)
    groups = series.times.select(
        pl.col("year").cast(pl.Int64), region=region, period=shown_period(index.step, index.year_start)
    )
    row = positions(groups, shares.select(GROUP))
    share, variance = (np.append(shares[name].to_numpy(), np.nan)[row] for name in ("share", "log_variance"))
    values = np.where(series.values == 0, 0, series.values * share)
    return replace(
        series, values=values, log_covariance=series.log_covariance + np.where(row[:, None] == row, variance, 0)
    )

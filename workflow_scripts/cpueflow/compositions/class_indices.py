"""The index of a size class: the fleet's index, times the class's share of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.confidentiality.tables import OF_INDEX
from cpueflow.config.modelling import Index, Modelling, ModelSettings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Finding, Kind, collecting, tell
from cpueflow.core.folders import WHOLE
from cpueflow.core.frames import positions
from cpueflow.data.calendar import shown_period
from cpueflow.data.geography.grid import REGION
from cpueflow.data.sizes.cells import GROUP
from cpueflow.index.index_table import as_series, fleet_tables
from cpueflow.index.regional_tables import regional_tables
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


def class_tables(
    series: Series,
    classes: pl.DataFrame,
    rows: pl.DataFrame,
    model: ModelSettings,
    fleet: Modelling,
    doubts: Sequence[Finding],
) -> tuple[list[pl.DataFrame], list[pl.DataFrame]]:
    """Each class's lines of series.csv, and those of series_indices.csv if the index has regions or finer steps."""
    yearly, divided, is_divided = [], [], fleet.index.by or fleet.index.step != "year"
    for (name,), shares in classes.group_by("name", maintain_order=True):
        own = class_series(series, shares, fleet.index)
        try:
            with collecting():  # Its flags are no doubt about the fleet's index.
                index = fleet_tables(own, rows, model, fleet, doubts=doubts)[0]
                indices = regional_tables(own, index, rows, fleet, doubts).indices if is_divided else None
        except UserError:
            tell(Kind.EMPTY_SIZE_CLASS, name=name)
            continue
        yearly.append(as_series(_of_class(index.join(shares, "year", "semi", maintain_order="left")), name, "size"))
        if indices is not None:
            indices = indices.join(shares, GROUP, "semi", nulls_equal=True, maintain_order="left")
            divided.append(_of_class(indices).select(pl.lit(name).alias("series"), pl.all()))
    return yearly, divided


def _of_class(table: pl.DataFrame) -> pl.DataFrame:
    """Less the sums of the records, which are of all sizes. A zero means only that none of the class was measured."""
    flag = pl.when(cpue=0).then(pl.lit("no fish of the class was measured")).otherwise("flag")
    return table.drop(OF_INDEX).with_columns(flag=flag)

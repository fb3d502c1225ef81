"""The regions, steps and cells in which samples are pooled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cpueflow.config.modelling import Index
from cpueflow.core.folders import WHOLE
from cpueflow.data.calendar import shown_period
from cpueflow.data.geography.coordinates import cell_centres, on_sphere
from cpueflow.data.read.text import as_written

GROUP = ["region", "year", "period"]
"""Each of these has a composition."""
Group = tuple[Any, ...]
CELL = ["lon", "lat", "area"]
"""A cell is a square, or an area if the fleet has no positions. The columns that it does not need are null."""


@dataclass(frozen=True)
class Strata:
    index: Index
    cell_size: float | None
    """None if the cells are not squares."""
    by_area: bool = False

    def place(self, table: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
        """With the columns of GROUP and CELL. A row that names no region has that of the nearest of the `rows`."""
        by, region = self.index.by, pl.lit(WHOLE)
        if by and by in table:
            region = pl.lit(as_written(table[by]))
        elif by:
            known = rows.select("lon", "lat", by).unique().sort(pl.all())
            region = pl.lit(known[by].gather(KDTree(on_sphere(known)).query(on_sphere(table))[1]))
        table = table.with_columns(
            pl.col("year").cast(pl.Int64),
            region=region,
            period=shown_period(self.index.step, self.index.year_start),
            area="area" if self.by_area else pl.lit(None, pl.String),
        )
        if not self.cell_size:
            return table.with_columns(lon=pl.lit(None, pl.Float64), lat=pl.lit(None, pl.Float64))
        lon, lat = cell_centres(table, self.cell_size)
        return table.with_columns(lon=lon, lat=lat)

    def distances(self, cells: pl.DataFrame, others: pl.DataFrame) -> np.ndarray:
        """In sides of a cell. With no positions, all cells are equally near."""
        if not self.cell_size:
            return np.zeros((cells.height, others.height))
        return cdist(on_sphere(cells), on_sphere(others)) / np.radians(self.cell_size)

    def nearness(self, cells: pl.DataFrame, others: pl.DataFrame) -> np.ndarray:
        """How much each of the others counts for a cell. It falls with the fourth power of the distance."""
        return (1 + self.distances(cells, others) ** 2) ** -2.0

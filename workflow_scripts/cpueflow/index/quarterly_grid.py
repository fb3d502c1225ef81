"""The index of a spatial model that has a coefficient for each year and quarter."""

import numpy as np
import polars as pl

from cpueflow.config.modelling import Index
from cpueflow.index.grid_index import GridIndex
from cpueflow.index.intervals import drawn_log_covariance
from cpueflow.model.model import Model


class QuarterlyGridIndex(GridIndex):
    """The sum over the grid in each quarter that was fished. Its yearly maps are those of any grid index."""

    def __init__(
        self, model: Model, settings: Index, grid: pl.DataFrame, reference: pl.DataFrame | None = None
    ) -> None:
        super().__init__(model, settings, grid, reference)
        fished = self._rows.group_by("year", "quarter").agg(pl.col("catch").max() > 0).sort("year", "quarter")
        quarters = fished["quarter"].unique().sort().to_list()
        self._quarters = {quarter: GridIndex(model, settings, grid, reference, quarter) for quarter in quarters}
        self.times, self._caught = fished.drop("catch"), fished["catch"].to_numpy()
        self._cells = (
            np.searchsorted(quarters, fished["quarter"].to_numpy()),
            np.searchsorted(self._years["year"].to_numpy(), fished["year"].to_numpy()),
        )

    def values(self, model: Model | None = None, weights: np.ndarray | None = None) -> np.ndarray:
        return self._by_time([quarter.values(model) for quarter in self._quarters.values()])

    def truth(self, model: Model) -> np.ndarray:
        return self._by_time([quarter.truth(model) for quarter in self._quarters.values()])

    def log_covariance(self) -> np.ndarray:
        return drawn_log_covariance(self.model, self.truth)

    def density(self, quarter: int | None = None) -> pl.DataFrame:
        return super().density() if quarter is None else self._quarters[quarter].density()

    def explain(self, confidential: bool = True) -> None:
        for quarter in self._quarters.values():
            quarter.explain(confidential)

    def _by_time(self, by_quarter: list[np.ndarray]) -> np.ndarray:
        return np.where(self._caught, np.array(by_quarter)[self._cells], 0)

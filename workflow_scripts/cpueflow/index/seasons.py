"""From an index of year-quarters to one of years."""

import numpy as np

from cpueflow.index.intervals import log_jacobian


class Seasons:
    """A year is the equal-weight mean of the quarters that the fleet usually fishes.

    A year that lacks one is raised or lowered by the seasonal pattern of the other years.
    """

    def __init__(self, years: np.ndarray, quarters: np.ndarray, values: np.ndarray) -> None:
        self.years, self._row = np.unique(years, return_inverse=True)
        self.quarters, self._column = np.unique(quarters, return_inverse=True)
        seen = np.isfinite(self._table(values))
        often = seen.sum(axis=0)
        self.usual = often >= min(len(self.years) / 2, often.max())
        self.lacking = self.usual & ~seen

    def yearly(self, values: np.ndarray) -> np.ndarray:
        table = self._table(values)
        seen = np.isfinite(table)
        if seen[:, self.usual].all():
            return table[:, self.usual].mean(axis=1)
        season = column_multipliers(np.nan_to_num(table), seen)
        used = seen & (self.usual | ~seen[:, self.usual].any(axis=1, keepdims=True))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(used, table, 0).sum(axis=1) / (used @ season) * season[self.usual].mean()

    def log_covariance(self, values: np.ndarray, log_covariance: np.ndarray) -> np.ndarray:
        """That of the years, from that of the quarters."""
        jacobian = log_jacobian(lambda step: self.yearly(values * np.exp(step)), np.zeros(len(values)))
        return jacobian @ np.where(np.outer(values > 0, values > 0), log_covariance, 0) @ jacobian.T

    def _table(self, values: np.ndarray) -> np.ndarray:
        table = np.full((len(self.years), len(self.quarters)), np.nan)
        table[self._row, self._column] = values
        return table


def column_multipliers(table: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Those in table ≈ exposure × row × column, by proportional fitting, which allows zeros."""
    columns = np.ones(table.shape[1])
    by_row, by_column = table.sum(axis=1), table.sum(axis=0)
    for _ in range(500):
        rows = by_row / np.maximum(exposure @ columns, 1e-300)
        columns, before = by_column / np.maximum(rows @ exposure, 1e-300), columns
        if np.abs(columns - before).max() < 1e-13:
            break
    return columns

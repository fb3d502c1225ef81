"""From an index of quarters, months or regions to one of years."""

import numpy as np


class Seasons:
    """A year is the equal-weight mean of the quarters or months that the fleet usually fishes, summed over regions.

    A year that lacks one of them is raised or lowered by the pattern of the other years.
    """

    def __init__(
        self,
        years: np.ndarray,
        periods: np.ndarray,
        values: np.ndarray,
        regions: np.ndarray | int = 0,
        sizes: np.ndarray | float = 1,
    ) -> None:
        """Each has an entry for each value. `regions` are numbers, and `sizes` their shares of the area."""
        self.years, self._row = np.unique(years, return_inverse=True)
        pairs = np.column_stack(np.broadcast_arrays(regions, periods))
        columns, first, self._column = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        self.regions, self.periods = columns.T
        seen, alike = np.isfinite(self._table(values)), self.regions[:, None] == self.regions
        often = seen.sum(axis=0)
        most = np.where(alike, often, 0).max(axis=1)
        # A season is usual if half of the years have it, or else if it is its region's commonest.
        self.usual = (often > 0) & (often >= np.minimum(len(self.years) / 2, most))
        self.lacking = self.usual & ~seen
        self._weights = np.broadcast_to(sizes, len(years))[first] / np.maximum(alike @ self.usual.astype(int), 1)

    def yearly(self, values: np.ndarray) -> np.ndarray:
        table = self._table(values) * self._weights
        seen = np.isfinite(table)
        if self.usual.any() and seen[:, self.usual].all():
            return table[:, self.usual].sum(axis=1)
        season = column_multipliers(np.nan_to_num(table), seen)
        used = seen & (self.usual | ~seen[:, self.usual].any(axis=1, keepdims=True))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(used, table, 0).sum(axis=1) / (used @ season) * season[self.usual].sum()

    def _table(self, values: np.ndarray) -> np.ndarray:
        table = np.full((len(self.years), len(self.periods)), np.nan)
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

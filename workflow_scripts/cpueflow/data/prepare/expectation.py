"""A quick multiplicative model of what each row should have caught, against which its vessel's reports are judged."""

import numpy as np
import polars as pl

from cpueflow.data.geography.coordinates import cell_centres, default_cell_size

_OF_GEAR = ("quarter", "target_group", "cluster", "gear", "fleet")
_PRIOR_ROWS = 5
"""Each effect is shrunk towards 1 as if this many typical rows had shown none."""
_PRIOR_ROWS_IN_TIME = 20


def codes_of(rows: pl.DataFrame, *columns: str | pl.Expr) -> np.ndarray:
    return rows.select(pl.struct(columns).rank("dense") - 1).to_series().to_numpy().astype(np.intp)


class Expectation:
    """Year, place, place in that year, season and gear, by proportional fitting. It knows nothing of the vessel."""

    def __init__(self, rows: pl.DataFrame, observed: np.ndarray) -> None:
        self._observed, effort = observed, rows["effort"].to_numpy()
        self.rates = effort * observed.sum() / effort.sum()
        factors = [(codes_of(rows, name), _PRIOR_ROWS) for name in _OF_GEAR if name in rows]
        if "hbf" in rows:
            factors.append((codes_of(rows, pl.col("hbf") // 4), _PRIOR_ROWS))
        for place in _places(rows):
            placed = rows.select("year", place=place)
            factors += [
                (codes_of(placed, "place"), _PRIOR_ROWS),
                (codes_of(placed, "place", "year"), _PRIOR_ROWS_IN_TIME),
            ]
        self._factors = [(codes_of(rows, "year"), 0.1), *factors]
        self._effects = [np.ones(codes.max() + 1) for codes, _ in self._factors]

    def improve(
        self, weights: np.ndarray | float = 1, scale: np.ndarray | float = 1, chances: bool = False
    ) -> np.ndarray:
        """One round, in which each row counts by its weight, and is expected to report `scale` of its rate.

        With `chances`, what is observed is whether there was a catch.
        """

        def expected() -> np.ndarray:
            return -np.expm1(-self.rates * scale) if chances else self.rates * scale

        for (codes, rows), effects in zip(self._factors, self._effects, strict=True):
            prior = rows * self._observed.mean()
            seen, due = (np.bincount(codes, weights * each) for each in (self._observed, expected()))
            change = (seen + prior) / (due + prior * effects)
            effects *= change
            self.rates = self.rates * change[codes]
        return expected()


def _places(rows: pl.DataFrame) -> list[pl.Series]:
    """Cells, and squares of four cells."""
    if not {"lon", "lat"} <= set(rows.columns):
        return [rows["area"]] if "area" in rows else []
    lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
    size = default_cell_size(lon, lat)
    return [pl.Series(1000 * east + north) for east, north in (cell_centres(lon, lat, k * size) for k in (2, 1))]

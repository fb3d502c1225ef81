"""A quick multiplicative model of what each row should have caught, against which its vessel's reports are judged."""

import numpy as np
import polars as pl

from cpueflow.data.geography.coordinates import cell_centres, default_cell_size

_OF_GEAR = ("quarter", "target_group", "cluster", "gear", "fleet")
_PRIOR_ROWS = 5
"""Each effect is shrunk towards 1 as if this many typical rows had shown none."""
_PRIOR_ROWS_IN_TIME = 20
_PRIOR_ROWS_OF_FEW = 0.1
"""Factors of few levels are barely shrunk, since one tactic may catch a hundredth of what another does."""


def codes_of(rows: pl.DataFrame, *columns: str | pl.Expr) -> np.ndarray:
    return rows.select(pl.struct(columns).rank("dense") - 1).to_series().to_numpy().astype(np.intp)


class Expectation:
    """Year, place, place in that year, season and gear, by proportional fitting. It knows nothing of the vessel."""

    def __init__(self, rows: pl.DataFrame, observed: np.ndarray) -> None:
        self._observed, effort = observed, rows["effort"].to_numpy()
        self.rates = effort * observed.sum() / effort.sum()
        factors = [(codes_of(rows, name), _PRIOR_ROWS_OF_FEW) for name in _OF_GEAR if name in rows]
        if "hbf" in rows:
            factors.append((codes_of(rows, pl.col("hbf") // 4), _PRIOR_ROWS))
        for place in places_of(rows):
            placed = rows.select("year", place=place)
            factors.append((codes_of(placed, "place"), _PRIOR_ROWS))
            factors.append((codes_of(placed, "place", "year"), _PRIOR_ROWS_IN_TIME))
        self._factors = [(codes_of(rows, "year"), _PRIOR_ROWS_OF_FEW), *factors]
        self._effects = [np.ones(codes.max() + 1) for codes, _ in self._factors]

    def improve(self, weights: np.ndarray | float = 1, chances: bool = False) -> np.ndarray:
        """One round, in which each row counts by its weight.

        With `chances`, what is observed is whether there was a catch.
        """

        def expected() -> np.ndarray:
            return -np.expm1(-self.rates) if chances else self.rates

        for (codes, rows), effects in zip(self._factors, self._effects, strict=True):
            prior = rows * self._observed.mean()
            seen, due = (np.bincount(codes, weights * each) for each in (self._observed, expected()))
            change = (seen + prior) / (due + prior * effects)
            effects *= change
            self.rates = self.rates * change[codes]
        return expected()

    def with_levels(self, groups: np.ndarray) -> np.ndarray:
        """The best fit in which each group, such as a vessel, has a level of its own.

        Where vessels keep to their tactics, rounds of `improve` would take thousands to tell the two apart.
        """
        from scipy.optimize import minimize
        from scipy.sparse import csr_array

        observed, factors = self._observed, [*self._factors, (groups, _PRIOR_ROWS_OF_FEW)]
        sizes = [codes.max() + 1 for codes, _ in factors]
        columns = (np.column_stack([codes for codes, _ in factors]) + np.cumsum([0, *sizes[:-1]])).ravel()
        design = csr_array((np.ones(len(columns)), columns, np.arange(len(observed) + 1) * len(factors)))
        priors = np.repeat([rows * observed.mean() for _, rows in factors], sizes)
        seen = observed @ design + priors
        errors = seen**-0.5

        def loss(scores: np.ndarray) -> tuple[float, np.ndarray]:
            logs = scores * errors
            due, owed = self.rates * np.exp(design @ logs), priors * np.exp(logs)
            return due.sum() + owed.sum() - seen @ logs, (due @ design + owed - seen) * errors

        best = minimize(loss, 0 * seen, jac=True, method="L-BFGS-B", options={"gtol": 0.003, "ftol": 0, "maxiter": 500})
        return self.rates * np.exp(design @ (best.x * errors))


def capped(catch: pl.Series) -> np.ndarray:
    """In units of a typical catch, and with no single haul large enough to decide anything."""
    values = catch.to_numpy()
    return np.minimum(values, np.quantile(values[values > 0], 0.99)) / values[values > 0].mean()


def places_of(rows: pl.DataFrame) -> list[pl.Series]:
    """Each row's square of four cells, then its cell; or else its area."""
    if not {"lon", "lat"} <= set(rows.columns):
        return [rows["area"]] if "area" in rows else []
    size = default_cell_size(rows)
    return [pl.Series(1000 * east + north) for east, north in (cell_centres(rows, k * size) for k in (2, 1))]

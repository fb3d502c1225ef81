"""How far the trend would move if the model had a variable that was recorded but left out. It needs no refit."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.data.prepare.sampling_units import units

_CANDIDATES = ("vessel", "vessel_class", "target_group", "cluster", "hbf", "gear", "experiment", "area", "quarter")


@dataclass(frozen=True)
class Omission:
    variable: str
    slope: float
    """The change in the log index's trend, for each year."""
    se: float


def omissions(
    rows: pl.DataFrame, used: Collection[str], observed: np.ndarray, fitted: np.ndarray, on_log_scale: bool
) -> list[Omission]:
    """One step of weighted least squares: the trend in the relative residuals with each variable, less that without."""
    # Adding the overall mean keeps rows with a very small or very large mean from dominating.
    scale = np.ones(len(fitted)) if on_log_scale else fitted + fitted.mean()
    scores, weights = (observed - fitted) / scale, scale if on_log_scale else fitted / scale
    caught = rows.select(pl.col("catch").sum().over("year") > 0).to_series().to_numpy() & (weights > 0)
    found = []
    for name in (name for name in _CANDIDATES if name in rows and name not in used):
        known = caught & rows[name].is_not_null().to_numpy()
        own = rows.filter(known)
        levels = own[name].round() if own[name].dtype.is_float() else own[name]
        if levels.n_unique() < 2 or own["year"].n_unique() < 3:
            continue
        pulls = _pulls(own["year"].to_numpy(), levels.rank("dense").to_numpy().astype(int) - 1, weights[known])
        if pulls is not None:
            by_unit = np.bincount(units(own, "trip" if "trip" in own else "set"), pulls * scores[known])
            found.append(Omission(name, by_unit.sum(), by_unit.std() * len(by_unit) ** 0.5))
    return [each for each in found if each.se > 0]


def _pulls(years: np.ndarray, level: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """What each row's score adds to the change of trend. None if the levels cannot be told from the years."""
    distinct, year = np.unique(years, return_inverse=True)
    slope = (distinct - distinct.mean()) / (distinct.var() * len(distinct))
    table = np.zeros((len(distinct), level.max() + 1))
    np.add.at(table, (year, level), weights)
    shares = table / table.sum(axis=0)
    within_levels = np.diag(table.sum(axis=1)) - shares @ table.T
    by_year = np.linalg.lstsq(within_levels, slope, rcond=1e-10)[0]
    if not np.allclose(within_levels @ by_year, slope, rtol=0, atol=1e-6):
        return None
    return (by_year - slope / table.sum(axis=1))[year] - (by_year @ shares)[level]

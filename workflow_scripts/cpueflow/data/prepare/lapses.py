"""Vessels whose reports fall, or rise, by a step from one year on, against the others in the same place and time.

Each vessel has at most one step, and all steps are of one size. Since vessels take theirs in different years, the
steps can be told from abundance. If all took it at once, no data could show it.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.data.prepare.expectation import Expectation, codes_of

_EVIDENCE = 4
"""The gain in log-likelihood from which the steps are taken to be real."""
_ROUNDS = 60
_LEAST_STEP = np.log(1.5)
_LEAST_VESSELS = 5


@dataclass(frozen=True)
class Lapses:
    chances: np.ndarray
    """For each row, the chance that its vessel was then at the lower of its two levels."""
    reported: float
    """The lower level over the higher."""
    vessels: int


def find_lapses(rows: pl.DataFrame) -> Lapses | None:
    if not (rows["catch"] > 0).any():
        return None
    vessel, year = codes_of(rows, "vessel"), codes_of(rows, "year")
    ratios, noise = _log_ratios(rows, vessel, year)
    if (np.isfinite(noise).sum(axis=1) > 1).sum() < _LEAST_VESSELS:
        return None
    (without, *_), (loglik, low, steady, step) = (_fitted(ratios, noise, share) for share in (0, 0.1))
    if not loglik - without >= _EVIDENCE:
        return None
    return Lapses(low[vessel, year], float(np.exp(step)), max(round(np.sum(1 - steady)), 1))


def _log_ratios(rows: pl.DataFrame, vessel: np.ndarray, year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By vessel and year: the log of what was reported over what was due, and its variance (infinite with no rows)."""
    catch = rows["catch"].to_numpy()
    catch = np.minimum(catch, np.quantile(catch[catch > 0], 0.99)) / catch[catch > 0].mean()
    expectation, level = Expectation(rows, catch), np.ones(vessel.max() + 1)
    for _ in range(10):
        due = expectation.improve(scale=level[vessel])
        level *= (np.bincount(vessel, catch) + 1) / (np.bincount(vessel, due) + level)
    shape, spread = (len(level), year.max() + 1), np.sum((catch - due) ** 2) / due.sum()
    cell = np.ravel_multi_index((vessel, year), shape)
    seen, owed, count = (np.bincount(cell, each, np.prod(shape)).reshape(shape) for each in (catch, due, None))
    return np.log((seen + spread / 2) / (owed + spread / 2)), np.where(count > 0, spread / (owed + spread), np.inf)


def _fitted(ratios: np.ndarray, noise: np.ndarray, share: float) -> tuple[float, np.ndarray, np.ndarray, float]:
    """By EM, from this `share` of vessels stepping each way: ratio = vessel + year + step × pattern + error."""
    fished, years = np.isfinite(noise), ratios.shape[1]
    later = np.arange(years) >= np.arange(1, years)[:, None]
    patterns = np.vstack([np.zeros(years), later, ~later])  # no step; down from each year on; up from each year on
    kinds, cuts = np.r_[0, np.repeat([1, 2], years - 1)], (fished @ ~later.T) & fished[:, 1:]
    spread_over = np.column_stack([np.ones(len(cuts)), *[cuts / np.maximum(cuts.sum(axis=1, keepdims=True), 1)] * 2])
    shares, step, of_year, shared = np.array([1 - 2 * share, share, share]), -1.0, np.zeros(years), 0.05
    for _ in range(_ROUNDS):
        weights = 1 / (noise + shared)  # `shared` is the variance of what a vessel's sets have in common in a year.
        total, left = weights.sum(axis=1, keepdims=True), ratios - of_year
        left -= (weights * left).sum(axis=1, keepdims=True) / total
        inside = weights @ patterns.T
        cross, own = (weights * left) @ patterns.T, inside - inside**2 / total
        prior, logs = spread_over * shares[kinds], step * cross - step**2 * own / 2
        top = np.where(prior > 0, logs, -np.inf).max(axis=1, keepdims=True)
        chances = prior / prior.sum(axis=1, keepdims=True) * np.exp(np.minimum(logs - top, 0))
        loglik = (
            np.sum(np.log(chances.sum(axis=1)) + top[:, 0])
            + (np.log(weights[fished]).sum() - np.log(total).sum() - np.sum(weights * left**2)) / 2
        )
        chances /= chances.sum(axis=1, keepdims=True)
        low = chances @ patterns
        errors = left - step * (low - (weights * low).sum(axis=1, keepdims=True) / total)
        squares = np.sum(weights * left**2) + np.sum(chances * (step**2 * own - 2 * step * cross))
        of_year += (weights * errors).sum(axis=0) / weights.sum(axis=0)
        shared = max(shared + (squares / (fished.sum() - len(total)) - 1) / weights[fished].mean(), 0)
        if share:
            step = min(np.sum(chances * cross) / max(np.sum(chances * own), 1e-9), -_LEAST_STEP)
            shares = np.bincount(kinds, chances[cuts.any(axis=1)].mean(axis=0)) + 1e-9
    return float(loglik), low, chances[:, 0], step

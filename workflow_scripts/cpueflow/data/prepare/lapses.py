"""Vessels whose reports fall, or rise, by a step from one year on, against the others in the same place and time.

Each vessel has at most one step, and all steps are of one size. Since vessels take theirs in different years, the
steps can be told from abundance. If all took it at once, no data could show it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from cpueflow.core import seeds
from cpueflow.data.prepare.expectation import Expectation, codes_of

_EVIDENCE = 4
"""The gain in log-likelihood from which the steps are taken to be real."""
_SUSPICION = 2
"""The gain from which they widen the intervals."""
_ROUNDS = 60
_FIRST_SHARE = 0.1
_LEAST_STEP = np.log(1.5)
_LEAST_VESSELS = 5
_REPLICATES = 40


class Doubts(NamedTuple):
    """What the steps add to the covariance of the log index, by the years that have rows."""

    uncorrected: list[list[float]]
    corrected: list[list[float]] | None
    """In a model with the chances as a covariate."""


@dataclass(frozen=True)
class Lapses:
    chances: np.ndarray | None
    """For each row, the chance that its vessel was then at the lower of its two levels. None on weak evidence."""
    reported: float
    """The lower level over the higher."""
    vessels: int
    doubts: Doubts


def find_lapses(rows: pl.DataFrame) -> Lapses | None:
    if not (rows["catch"] > 0).any():
        return None
    vessel, year = codes_of(rows, "vessel"), codes_of(rows, "year")
    ratios, noise = _log_ratios(rows, vessel, year)
    if (np.isfinite(noise).sum(axis=1) > 1).sum() < _LEAST_VESSELS:
        return None
    steady, stepped = (_Steps(ratios, noise, share) for share in (0, _FIRST_SHARE))
    if not (gain := stepped.loglik - steady.loglik) >= _SUSPICION:
        return None
    is_real, vessels = gain >= _EVIDENCE, max(round(np.sum(1 - stepped.chances[:, 0])), 1)
    chances = stepped.low[vessel, year] if is_real else None
    return Lapses(chances, float(np.exp(stepped.step)), vessels, _doubts(stepped, is_real))


def _doubts(steps: "_Steps", is_real: bool) -> Doubts:
    """By simulating from the fitted steps: how far the years' effects lie from those that the true steps would give."""
    rng, plain, corrected = seeds.stream(0, "lapses"), [], []
    for _ in range(_REPLICATES):
        ratios, low = steps.simulate(rng)
        ideal = steps.years_given(ratios - steps.step * low, 0 * low)
        plain.append(steps.years_given(ratios, 0 * low) - ideal)
        if is_real:
            corrected.append(steps.years_given(ratios, _Steps(ratios, steps.noise, _FIRST_SHARE).low) - ideal)

    def mean_square(errors: list[np.ndarray]) -> list[list[float]]:
        return (np.transpose(errors) @ errors / len(errors)).tolist()

    return Doubts(mean_square(plain), mean_square(corrected) if is_real else None)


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


class _Steps:
    """Fits ratio = vessel + year + step × pattern + error by EM, from this `share` of vessels stepping each way."""

    def __init__(self, ratios: np.ndarray, noise: np.ndarray, share: float) -> None:
        self.ratios, self.noise, self.fished, years = ratios, noise, np.isfinite(noise), ratios.shape[1]
        later = np.arange(years) >= np.arange(1, years)[:, None]
        self.patterns = np.vstack([np.zeros(years), later, ~later])
        self.kinds = np.r_[0, np.repeat([1, 2], years - 1)]  # no step; down from each year on; up from each year on
        cuts = (self.fished @ ~later.T) & self.fished[:, 1:]
        self.can_step, each_cut = cuts.any(axis=1), cuts / np.maximum(cuts.sum(axis=1, keepdims=True), 1)
        self.spread_over = np.column_stack([np.ones(len(cuts)), each_cut, each_cut])
        self.shares, self.step, self.of_year = np.array([1 - 2 * share, share, share]), -1.0, np.zeros(years)
        self.shared = 0.05
        """The variance of what a vessel's sets have in common in a year."""
        for _ in range(_ROUNDS):
            self._expect()
            self._maximise(stepping=share > 0)

    def _within(self, values: np.ndarray) -> np.ndarray:
        """Less each vessel's own mean."""
        return values - (self.weights * values).sum(axis=1, keepdims=True) / self.total

    def _expect(self) -> None:
        self.weights = weights = 1 / (self.noise + self.shared)
        self.total = weights.sum(axis=1, keepdims=True)
        self.left, inside = self._within(self.ratios - self.of_year), weights @ self.patterns.T
        self.cross, self.own = (weights * self.left) @ self.patterns.T, inside - inside**2 / self.total
        prior, logs = self.spread_over * self.shares[self.kinds], self.step * self.cross - self.step**2 * self.own / 2
        top = np.where(prior > 0, logs, -np.inf).max(axis=1, keepdims=True)
        chances = prior / prior.sum(axis=1, keepdims=True) * np.exp(np.minimum(logs - top, 0))
        normal = np.log(weights[self.fished]).sum() - np.log(self.total).sum() - np.sum(weights * self.left**2)
        self.loglik = float(np.sum(np.log(chances.sum(axis=1)) + top[:, 0]) + normal / 2)
        self.chances = chances / chances.sum(axis=1, keepdims=True)
        self.low = self.chances @ self.patterns

    def _maximise(self, stepping: bool) -> None:
        weights, step = self.weights, self.step
        cross, own = np.sum(self.chances * self.cross), np.sum(self.chances * self.own)
        self.of_year += (weights * (self.left - step * self._within(self.low))).sum(axis=0) / weights.sum(axis=0)
        squares = np.sum(weights * self.left**2) + step**2 * own - 2 * step * cross
        self.scale = squares / (self.fished.sum() - len(weights))
        self.shared = max(self.shared + (self.scale - 1) / weights[self.fished].mean(), 0)
        if stepping:
            self.step = min(cross / max(own, 1e-9), -_LEAST_STEP)
            self.shares = np.bincount(self.kinds, self.chances[self.can_step].mean(axis=0)) + 1e-9

    def simulate(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """New ratios, and whether each vessel was at its lower level in each year."""
        low = self.patterns[rng.multinomial(1, self.chances).argmax(axis=1)]
        return self.step * low + rng.normal(0, np.sqrt(self.scale / np.where(self.fished, self.weights, 1))), low

    def years_given(self, ratios: np.ndarray, covariate: np.ndarray) -> np.ndarray:
        """The years' effects, about their mean, by least squares beside the vessels' and a covariate's."""
        weights, own = self.weights, self.weights * self._within(covariate)
        of_years, crossed = np.diag(weights.sum(axis=0)) - weights.T @ (weights / self.total), own.sum(axis=0)
        normal = np.block([[of_years, crossed[:, None]], [crossed, np.sum(own * covariate)]])
        sums = np.r_[(weights * self._within(ratios)).sum(axis=0), np.sum(own * ratios)]
        return np.linalg.lstsq(normal, sums, rcond=1e-10)[0][:-1]

"""Vessels whose reports fall, or rise, by a step from one year on, against the others in the same place and time.

Each vessel has at most one step, and all steps are of one size. Since vessels take theirs in different years, the
steps can be told from abundance. If all took it at once, no data could show it. A vessel that changes its
tactic makes a step too, but then its catches of other species move with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from cpueflow.core import seeds
from cpueflow.data.prepare.expected_catch import Expectation, capped, codes_of

_EVIDENCE = 3
"""Steps that gain this much log-likelihood widen the intervals, and are corrected unless it rests on one vessel."""
_BEYOND_CHANCE = 12
"""A smaller gain may come from one vessel's unlucky year, so it is measured again without that vessel."""
_ROUNDS = 60
_FIRST_SHARE = 0.1
_LEAST_STEP = np.log(1.5)
LEAST_VESSELS = 5
_REPLICATES = 40
_BY_CHANCE = 0.01
_LEAST_KEPT = 1 / 3
_SAME_TIME = 0.75
"""Other species moved with a step if its year explains at least this share of what their own best year does."""


class Doubts(NamedTuple):
    """What the steps add to the covariance of the log index, by the years that have rows."""

    uncorrected: list[list[float]]
    corrected: list[list[float]] | None
    """The same for a model that has `Lapses.chances` as a covariate."""


@dataclass(frozen=True)
class Lapses:
    chances: np.ndarray | None
    """For each row, the chance that its vessel was then at the lower of its two levels. None on weak evidence."""
    reported: float
    """The lower level over the higher."""
    vessels: int
    doubts: Doubts
    are_tactics: bool = False
    """Whether the other species moved too. The steps are then no lapses, and have no chances."""


def find_lapses(rows: pl.DataFrame, others: Sequence[str] = (), ignored: np.ndarray | None = None) -> Lapses | None:
    """A step is a change of tactic if the species in `others` step too. The `ignored` rows are left out of the fit."""
    vessel, year = codes_of(rows, "vessel"), codes_of(rows, "year")
    shape, counted = (vessel.max() + 1, year.max() + 1), np.ones(rows.height, bool) if ignored is None else ~ignored
    rows, cells = rows.filter(counted), (vessel[counted], year[counted])
    if not (rows["catch"] > 0).any():
        return None
    ratios, noise = _log_ratios(rows, "catch", cells, shape)
    steps, gain = _best_steps(ratios, noise)
    if steps is None:
        return None
    # With these columns, the expected catch would absorb a change of gear or target.
    without_gear = rows.drop("target_group", "cluster", "gear", "hbf", strict=False)
    witnesses = [_StepModel(*_log_ratios(without_gear, name, cells, shape), 0) for name in others]
    moved = _moved_with(steps, witnesses)
    if others and "cluster" in rows:
        # A lapse remains when each vessel is compared only with itself in the same cluster.
        within = _log_ratios(rows, "catch", cells, shape, "cluster")[0]
        moved |= steps.has_stepped & (steps.size_in(within) < _LEAST_KEPT)
    if moved.any():
        # Where most steps are changes of tactic, the rest are likelier to be fainter ones than lapses.
        is_minority = 2 * moved.sum() < steps.has_stepped.sum()
        rest, gain = _best_steps(ratios, np.where(moved[:, None], np.inf, noise)) if is_minority else (None, 0)
        if rest is None or gain < _EVIDENCE:
            return Lapses(None, float(np.exp(steps.step)), steps.count, _doubts(steps, False), are_tactics=True)
        steps = rest
    chances = steps.low[vessel, year] if gain >= _EVIDENCE else None
    return Lapses(chances, float(np.exp(steps.step)), steps.count, _doubts(steps, chances is not None))


def _best_steps(ratios: np.ndarray, noise: np.ndarray) -> tuple["_StepModel | None", float]:
    """The fitted steps, or None if there is little evidence of any, and their gain in log-likelihood."""
    if (np.isfinite(noise).sum(axis=1) > 1).sum() < LEAST_VESSELS:
        return None, 0

    def fitted(noise: np.ndarray) -> tuple[_StepModel, float]:
        steady, stepped = (_StepModel(ratios, noise, share) for share in (0, _FIRST_SHARE))
        return stepped, stepped.loglik - steady.loglik

    stepped, gain = fitted(noise)
    if not gain >= _EVIDENCE:
        return None, gain
    if gain < _BEYOND_CHANCE:
        is_most_suspect = np.arange(len(noise)) == stepped.chances[:, 0].argmin()
        gain = min(gain, fitted(np.where(is_most_suspect[:, None], np.inf, noise))[1])
    return stepped, gain


def _moved_with(steps: "_StepModel", witnesses: list["_StepModel"]) -> np.ndarray:
    """The vessels whose other species moved when they stepped: each clearly, or all a little and in one direction."""
    from scipy.special import chdtri, stdtr

    stepped, own = steps.has_stepped, (np.arange(len(steps.chances)), steps.chances[:, 1:].argmax(axis=1) + 1)
    if not witnesses:
        return np.zeros_like(stepped)
    scores = np.array([each.cross / np.sqrt(np.maximum(each.own, 1e-9)) for each in witnesses])
    if (count := stepped.sum()) > 2:
        at_steps = scores[:, *own][:, stepped]
        t = np.abs(at_steps.mean(axis=1)) / (at_steps.std(axis=1, ddof=1) + 1e-9) * np.sqrt(count)
        if 2 * stdtr(count - 1, -t.max()) < _BY_CHANCE / len(witnesses):
            return stepped
    squares = np.sum(scores**2, axis=0)
    return stepped & (squares[own] > np.maximum(chdtri(len(witnesses), _BY_CHANCE), _SAME_TIME * squares.max(axis=1)))


def _doubts(steps: "_StepModel", is_real: bool) -> Doubts:
    """By simulating from the fitted steps: how far the years' effects lie from those that the true steps would give."""
    rng, plain, corrected = seeds.stream(0, "lapses"), [], []
    for _ in range(_REPLICATES):
        ratios, low = steps.simulate(rng)
        ideal = steps.years_given(ratios - steps.step * low, 0 * low)
        plain.append(steps.years_given(ratios, 0 * low) - ideal)
        if is_real:
            corrected.append(steps.years_given(ratios, _StepModel(ratios, steps.noise, _FIRST_SHARE).low) - ideal)

    def mean_square(errors: list[np.ndarray]) -> list[list[float]]:
        return (np.transpose(errors) @ errors / len(errors)).tolist()

    return Doubts(mean_square(plain), mean_square(corrected) if is_real else None)


def _log_ratios(
    rows: pl.DataFrame, species: str, cells: tuple[np.ndarray, np.ndarray], shape: tuple[int, int], *within: str
) -> tuple[np.ndarray, np.ndarray]:
    """By vessel and year: the log of what was reported over what was due, and its variance (infinite with no rows).

    A vessel has one level, or one for each value of the columns `within`.
    """
    is_known = rows[species].is_not_null().to_numpy()
    rows, vessel, year = rows.filter(is_known), cells[0][is_known], cells[1][is_known]
    catch = capped(rows[species])
    due = Expectation(rows, catch).with_levels(codes_of(rows, "vessel", *within))
    cell, spread = np.ravel_multi_index((vessel, year), shape), np.sum((catch - due) ** 2) / due.sum()
    seen, owed, count = (np.bincount(cell, each, np.prod(shape)).reshape(shape) for each in (catch, due, None))
    return np.log((seen + spread / 2) / (owed + spread / 2)), np.where(count > 0, spread / (owed + spread), np.inf)


class _StepModel:
    """Fits ratio = vessel + year + step × pattern + error by EM, from this `share` of vessels stepping each way."""

    def __init__(self, ratios: np.ndarray, noise: np.ndarray, share: float) -> None:
        self.ratios, self.noise, self.fished, years = ratios, noise, np.isfinite(noise), ratios.shape[1]
        self.has_rows = self.fished.any(axis=1)
        later = np.arange(years) >= np.arange(1, years)[:, None]
        self.patterns = np.vstack([np.zeros(years), later, ~later])
        self.kinds = np.r_[0, np.repeat([1, 2], years - 1)]  # no step; down from each year on; up from each year on
        cuts = (self.fished @ ~later.T) & self.fished[:, 1:]
        self.can_step, each_cut = cuts.any(axis=1), cuts / np.maximum(cuts.sum(axis=1, keepdims=True), 1)
        self.spread_over = np.column_stack([np.ones(len(cuts)), each_cut, each_cut])
        self.shares, self.step, self.of_year = np.array([1 - 2 * share, share, share]), -1.0, np.zeros(years)
        self.sources, self.variances = np.array([self.fished, np.where(self.fished, noise, 0)]), np.array([0.05, 1])
        """The error has a part that a vessel's sets share in a year, and a part that more catch makes smaller."""
        for _ in range(_ROUNDS):
            self._expect()
            self._maximise(stepping=share > 0)

    @property
    def has_stepped(self) -> np.ndarray:
        """The `count` vessels that are likeliest to have taken a step."""
        return self.chances[:, 0] <= np.sort(self.chances[:, 0])[self.count - 1]

    @property
    def count(self) -> int:
        return max(round(np.sum(1 - self.chances[:, 0])), 1)

    def size_in(self, ratios: np.ndarray) -> float:
        """The size of these steps in other ratios, over their size in their own."""
        contrast = self.weights * self._within(self.low)
        return float(np.sum(contrast * (ratios - self.of_year)) / np.sum(contrast * (self.ratios - self.of_year)))

    def _within(self, values: np.ndarray) -> np.ndarray:
        """The values, less each vessel's own weighted mean."""
        return values - (self.weights * values).sum(axis=1, keepdims=True) / self.total

    def _expect(self) -> None:
        self.weights = weights = 1 / (self.variances[0] + self.variances[1] * self.noise)
        self.total = np.where(self.has_rows, weights.sum(axis=1), 1)[:, None]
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
        unexplained = self.left - step * self._within(self.low)
        self.of_year += (weights * unexplained).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-12)
        means = (self.chances * (weights @ self.patterns.T)) @ self.patterns / self.total
        doubt = self.low - 2 * means + (np.sum(weights * means, axis=1, keepdims=True) / self.total)
        squares = unexplained**2 + step**2 * (doubt - self._within(self.low) ** 2)
        found = np.sum(self.sources * weights**2 * squares, axis=(1, 2))
        due = np.sum(self.sources * weights * (1 - weights / self.total), axis=(1, 2))
        self.variances = np.maximum(self.variances * found / due, 1e-6)
        if stepping:
            self.step = min(cross / max(own, 1e-9), -_LEAST_STEP)
            self.shares = np.bincount(self.kinds, self.chances[self.can_step].mean(axis=0)) + 1e-9

    def simulate(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """New ratios, and whether each vessel was at its lower level in each year."""
        low = self.patterns[rng.multinomial(1, self.chances).argmax(axis=1)]
        return self.step * low + rng.normal(0, np.where(self.fished, self.weights, 1) ** -0.5), low

    def years_given(self, ratios: np.ndarray, covariate: np.ndarray) -> np.ndarray:
        """The years' effects, about their mean, by least squares beside the vessels' and a covariate's."""
        weights, own = self.weights, self.weights * self._within(covariate)
        of_years, crossed = np.diag(weights.sum(axis=0)) - weights.T @ (weights / self.total), own.sum(axis=0)
        normal = np.block([[of_years, crossed[:, None]], [crossed, np.sum(own * covariate)]])
        sums = np.r_[(weights * self._within(ratios)).sum(axis=0), np.sum(own * ratios)]
        return np.linalg.lstsq(normal, sums, rcond=1e-10)[0][:-1]

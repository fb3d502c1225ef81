"""The share of the catch that logbooks report, by year and vessel, from comparisons with what observers saw.

The log of the rate may be zero, constant, a line, a curve, a step or a walk. Each shape is a normal prior, and they are
averaged by their marginal likelihoods, so that an unsure shape widens the intervals and a sure one costs nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

_ROUNDS = 20
_DAMPING = 0.7
_VESSEL_DEVIATIONS = np.array([0.001, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.7, 1.0])
_LEVEL, _CHANGE = 1.5, 0.8
"""Prior standard deviations of the log rate, and of its change over all the years or in one step."""
_DRIFT = 0.05
"""How far the log rate is taken to stray, unseen, in a year with no observer."""
_NEGLIGIBLE = 0.003


@dataclass(frozen=True)
class Comparisons:
    """One for each observed trip. Years and vessels are numbered from 0."""

    year: np.ndarray
    vessel: np.ndarray
    observed: np.ndarray
    due: np.ndarray
    """What the logbooks of other trips report for such effort."""
    reported: np.ndarray
    """The trip's own logbook, or NaN if it has none."""


@dataclass(frozen=True)
class Years:
    """What the logbooks alone show of each year."""

    log_rates: np.ndarray
    """Of their nominal catch rates; NaN in a year that has none."""
    silent: np.ndarray
    """The share of trips that were left out as silent."""
    miscount: np.ndarray
    """The standard error that counting those leaves in the log catch rate."""


@dataclass(frozen=True)
class ReportingCurve:
    """On the log scale. The years' `logs` and `errors` are a prior, which the joint model updates."""

    logs: np.ndarray
    errors: np.ndarray
    """A row for each year. Its columns have independent standard normal coefficients."""
    estimate: np.ndarray
    """The years' logs as the comparisons leave them."""
    vessels: np.ndarray
    vessel_variances: np.ndarray
    between_trips: float
    """The rate p of a trip has this times p(1 − p) as its variance."""
    shape: str


@dataclass(frozen=True)
class _Evidence:
    """A normal likelihood of the log rate in each vessel's year: its precision, and that times its mean."""

    precision: np.ndarray
    weighted: np.ndarray

    def __add__(self, other: "_Evidence") -> "_Evidence":
        return _Evidence(self.precision + other.precision, self.weighted + other.weighted)

    def of_vessels(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each vessel's effect and its variance, under the likeliest spread of the vessels."""
        precision, score = self.precision.sum(axis=1), (self.weighted - self.precision * logs).sum(axis=1)
        priors = _VESSEL_DEVIATIONS[:, None] ** 2
        variances = 1 / (precision + 1 / priors)
        best = np.argmax(np.sum(score**2 * variances + np.log(variances / priors), axis=1))
        return score * variances[best], variances[best]

    def of_years(self, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same likelihood of the years' logs alone, with the vessels' effects integrated out."""
        shared = self.precision.T * variances
        precision = np.diag(self.precision.sum(axis=0)) - shared @ self.precision
        return precision, self.weighted.sum(axis=0) - shared @ self.weighted.sum(axis=1)


def reporting_curve(trips: Comparisons, years: Years, vessels: int, one_fish: float) -> ReportingCurve:
    """`one_fish` is the least catch that can go unreported."""
    count = len(years.silent)
    start = np.log((trips.due.sum() + one_fish) / (trips.observed.sum() + one_fish))
    logs, effects, variances = np.full(count, start), np.zeros(vessels), np.zeros(vessels)
    direct, indirect, shapes = _Direct(trips, years, one_fish), _Indirect(trips, one_fish), _Shapes(years)
    for _ in range(_ROUNDS):
        of_others = indirect.evidence(logs, effects, variances)
        evidence = of_others + direct.evidence(logs, effects, variances)
        variances = evidence.of_vessels(logs)[1]
        mean, covariance, shape = shapes.average(*evidence.of_years(variances))
        effects += _DAMPING * np.clip(evidence.of_vessels(mean)[0] - effects, -1, 1)
        logs += _DAMPING * np.clip(mean - logs, -1, 1)

    distances = np.abs(np.subtract.outer(np.arange(count), np.unique(trips.year))).min(axis=1)
    covariance += np.diag(_DRIFT**2 * distances)
    if not direct.count:  # The joint model then has effects of its own for the vessels' rates.
        precision, weighted = of_others.of_years(variances)
        effects, variances = np.zeros((2, vessels))
    else:
        precision = np.diag(of_others.precision.sum(axis=0))
        weighted = of_others.weighted.sum(axis=0) - effects @ of_others.precision
    prior, errors = _before(mean, covariance, precision, weighted)
    return ReportingCurve(prior, errors, mean, effects + variances / 2, variances, direct.scatter[2], shape)


def _before(
    mean: np.ndarray, covariance: np.ndarray, precision: np.ndarray, weighted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal prior that this likelihood would take to that mean and covariance, and a root of its covariance.

    The joint model compares observed trips with the others itself, and better. It must not be told the answer too.
    """
    variances, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(variances, 0)))[:, variances >= min(_NEGLIGIBLE**2, variances[-1])]
    shares, turns = np.linalg.eigh(root.T @ precision @ root)
    root = root @ turns / np.sqrt(np.maximum(1 - shares, 0.1))
    return mean - root @ (root.T @ (weighted - precision @ mean)), root


class _Ratios:
    """Solves Σ w (reported − rate × observed) = 0, with weights from a variance that is fitted on the way."""

    def __init__(self, trips: Comparisons, used: np.ndarray, least: list[float]) -> None:
        self.trips = Comparisons(*(values[used] for values in vars(trips).values()))
        self.count, self.least = int(used.sum()), np.array(least)
        self.scatter = np.add(self.least, [0, 0, 0.3]) if self.count else np.zeros(3)

    def evidence(self, logs: np.ndarray, effects: np.ndarray, variances: np.ndarray) -> _Evidence:
        from scipy.optimize import nnls

        trips, shape = self.trips, (len(effects), len(logs))
        if not self.count:
            return _Evidence(np.zeros(shape), np.zeros(shape))
        at = logs[trips.year] + effects[trips.vessel]
        rate = np.exp(at)
        expected, sources, shares = self._moments(rate)
        residual = trips.reported - rate * trips.observed
        squares = residual**2 + (rate * trips.observed) ** 2 * variances[trips.vessel]
        scale = np.sqrt(shares) / (sources @ self.scatter)
        self.scatter = self.least + nnls(sources * scale[:, None], (squares - sources @ self.least) * scale)[0]
        # The variance of a few trips is itself unsure.
        precision = shares * expected**2 / (sources @ self.scatter) * self.count / (self.count + 4)
        cells = np.ravel_multi_index((trips.vessel, trips.year), shape)
        sums = (
            np.bincount(cells, each, np.prod(shape)) for each in (precision, precision * (at + residual / expected))
        )
        return _Evidence(*(each.reshape(shape) for each in sums))

    def _moments(self, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each trip's expected report, the three terms of its residual's variance, and how far the trip counts."""
        raise NotImplementedError


class _Direct(_Ratios):
    """A trip's own logbook against its observer. The luck of the fishing is in both, and cancels."""

    def __init__(self, trips: Comparisons, years: Years, one_fish: float) -> None:
        super().__init__(trips, np.isfinite(trips.reported), [0.02 * one_fish, 0.5 * one_fish, 0])
        self.years, self.one_fish = years, one_fish

    def evidence(self, logs: np.ndarray, effects: np.ndarray, variances: np.ndarray) -> _Evidence:
        found = super().evidence(logs, effects, variances)
        kept = 1 / (1 + found.precision.sum(axis=0) * self.years.miscount**2)
        return _Evidence(found.precision * kept, found.weighted * kept)

    def _moments(self, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        trips, lost = self.trips, np.maximum(1 - rate, 0)
        catch = np.maximum(trips.due / rate, trips.observed / 3)
        sources = (rate * catch)[:, None] * np.column_stack([np.ones_like(rate), lost, lost * catch])
        # An empty logbook counts by the chance that it is not one of the silent ones, which the model leaves out.
        chances = -np.log(np.maximum(lost, 0.01)) * trips.observed / max(self.scatter[1], self.one_fish)
        spread = np.maximum(self.scatter[2] * lost / rate, 1e-3)
        silent = self.years.silent[trips.year]
        honest = (1 - silent) * (1 + spread * chances) ** (-1 / spread) + 1e-300
        return rate * catch, sources, np.where(trips.reported > 0, 1, honest / (honest + silent))


class _Indirect(_Ratios):
    """What other trips report against what the observer saw. It needs no match, and is far less sure."""

    def __init__(self, trips: Comparisons, one_fish: float) -> None:
        super().__init__(replace(trips, reported=trips.due), np.ones(len(trips.due), dtype=bool), [one_fish, 0, 0.02])

    def _moments(self, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        due = self.trips.due
        return due, np.column_stack([rate * due, np.zeros_like(due), due**2]), np.ones_like(due)


class _Shapes:
    def __init__(self, years: Years) -> None:
        names, weights, covariances = zip(*_priors(len(years.silent)), strict=True)
        self.names, self.weights, self.covariances = np.array(names), np.array(weights), np.array(covariances)
        self.years = years

    def average(self, precision: np.ndarray, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
        """The mean and covariance of the log rate over all the shapes, and the likeliest kind of shape."""
        updating = np.eye(len(weighted)) + self.covariances @ precision
        covariances = np.linalg.solve(updating, self.covariances)
        means = covariances @ weighted
        logs = np.log(self.weights) + (means @ weighted - np.linalg.slogdet(updating)[1]) / 2
        chances = np.exp(logs - logs.max()) + 1e-300
        for name in ("step", "step and trend"):
            if (own := self.names == name).any():
                chances[own] *= self._as_in_logbooks(np.diag(np.diff(means[own])))
        chances /= chances.sum()
        spread = means - chances @ means
        covariance = np.tensordot(chances, covariances, 1) + spread.T * chances @ spread
        likeliest = max(sorted(set(self.names)), key=lambda name: chances[self.names == name].sum())
        return chances @ means, (covariance + covariance.T) / 2, str(likeliest)

    def _as_in_logbooks(self, steps: np.ndarray) -> np.ndarray:
        """The odds of a step of this size in each year, from the logbooks' own jumps.

        A stock seldom jumps as reporting does, and where the share of silent trips jumps, the rest is likely to.
        """
        rates, silences = (np.diff(each) for each in (self.years.log_rates, np.log(1.001 - self.years.silent)))
        return _odds_of_jump(rates, steps) * _odds_of_jump(silences, silences)


def _odds_of_jump(changes: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """With each step against without it, if other yearly changes follow Student's t on three degrees of freedom."""
    if not (is_known := np.isfinite(changes)).any():
        return np.ones(len(changes))
    changes = changes - np.median(changes[is_known])
    usual = max(1.5 * np.median(np.abs(changes[is_known])), 0.15)
    with_step, without = (1 + (each / usual) ** 2 / 3 for each in (changes - steps, changes))
    return np.nan_to_num((without / with_step) ** 2, nan=1)


def _priors(count: int) -> Iterator[tuple[str, float, np.ndarray]]:
    """Each shape's name, its prior chance, and the covariance of the log rate about zero."""
    number = np.arange(count)
    time = (number - number.mean()) / max(count - 1, 1)
    level, trend = np.full((count, count), _LEVEL**2), _CHANGE**2 * np.outer(time, time)
    yield "complete", 0.3, np.full((count, count), _NEGLIGIBLE**2)
    yield "constant", 0.2, level
    yield "trend", 0.1, level + trend
    bends = np.exp(-(np.subtract.outer(time, time) ** 2) / (2 * 0.35**2))
    for size in (0.15, 0.5):
        yield "curve", 0.06, level + trend + size**2 * bends
    for size in (0.05, 0.15, 0.4):
        yield "walk", 0.02, level + trend + size**2 * np.minimum.outer(number, number)
        yield "walk", 0.01, level + trend + size**2 * np.eye(count)
    for first in number[1:]:
        step = _CHANGE**2 * np.outer(number >= first, number >= first)
        yield "step", 0.14 / (count - 1), level + step
        yield "step and trend", 0.05 / (count - 1), level + step + trend

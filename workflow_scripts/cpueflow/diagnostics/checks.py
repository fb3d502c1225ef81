"""Tests of residuals and of catch rates. A check is raised only when its effect is both large and beyond chance."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial, special

from cpueflow.diagnostics.omissions import Omission

SIGNIFICANT = 0.01
# A few hundred simulations cannot give a two-sided p much under 0.01.
SIGNIFICANT_IN_SIMULATIONS = 0.05
DOUBTS = {
    "uniformity": "the residuals depart from the model's distribution",
    "outliers": "there are more outliers than the model allows",
    "dispersion": "the model misjudges how much the catches vary",
    "zeros": "the model does not match the share of zero catches",
    "trip_correlation": "the sets of a trip are more alike than its intervals allow",
    "left_out": "a variable that the model lacks would move the trend",
    "morans_i": "the residuals have a spatial pattern",
    "coverage": "some years rest on under a quarter of the area",
}
"""What the verdict says of each check of the model that is raised."""
_TAIL = 0.001
_NEIGHBOURS = 4
_PERMUTATIONS = 499


@dataclass(frozen=True)
class Check:
    check: str
    statistic: float
    expected: float | None
    p_value: float | None
    raised: bool
    finding: str
    meaning: str = ""
    """What follows if it is raised."""
    remedy: str = ""

    @property
    def sentence(self) -> str:
        p = self.p_value
        evidence = "" if p is None else " (p < 0.001)" if p < 0.001 else f" (p = {p:.3f})"
        return f"{self.finding}{evidence}. {self.meaning if self.raised else ''}".rstrip()


def uniformity(residuals: np.ndarray) -> Check:
    """Kolmogorov and Smirnov's test, with Stephens's correction for small samples."""
    n, ordered = len(residuals), np.sort(residuals)
    distance = float(max((np.arange(1, n + 1) / n - ordered).max(), (ordered - np.arange(n) / n).max()))
    p = special.kolmogorov((np.sqrt(n) + 0.12 + 0.11 / np.sqrt(n)) * distance)
    finding = f"The residuals' distribution is at most {distance:.3f} from uniform"
    advice = "The family does not describe the catches well.", "Compare others."
    return Check("uniformity", distance, 0, p, distance > 0.03 and p < SIGNIFICANT, finding, *advice)


def dispersion(observed: float, simulated: np.ndarray) -> Check:
    """A sum of squared residuals against those of simulated data."""
    ratio, p = observed / simulated.mean(), _two_sided(observed, simulated)
    finding = f"Catches vary {ratio:.2f} times as much as in simulations from the model"
    advice = f"The intervals may be too {'narrow' if ratio > 1 else 'wide'}.", "Compare other families."
    raised = not 1 / 1.25 <= ratio <= 1.25 and p < SIGNIFICANT_IN_SIMULATIONS
    return Check("dispersion", ratio, 1, p, raised, finding, *advice)


def zeros(observed: float, simulated: np.ndarray) -> Check:
    """The share of rows with no catch against the shares in simulated data."""
    expected, p = float(simulated.mean()), _two_sided(observed, simulated)
    finding = f"{observed:.1%} of rows have no catch, against {expected:.1%} in simulations from the model"
    raised = abs(observed - expected) > 0.02 and p < SIGNIFICANT_IN_SIMULATIONS
    return Check("zeros", observed, expected, p, raised, finding, remedy="Compare a hurdle or delta family.")


def outliers(residuals: np.ndarray) -> Check:
    """How many rows lie beyond what one simulation in a thousand would give them, at either end."""
    n, count = len(residuals), int((np.abs(residuals - 0.5) > 0.5 - _TAIL).sum())
    expected, p = 2 * _TAIL * n, special.bdtrc(count - 1, n, 2 * _TAIL)
    finding = f"{count:,} rows lie outside the model's central 99.8%, against {expected:,.1f} expected"
    remedy = "Check the largest catches for errors, or compare a family with a longer tail."
    return Check("outliers", count, expected, p, count > 3 * expected and p < SIGNIFICANT, finding, remedy=remedy)


def morans_i(
    scores: np.ndarray, cell: np.ndarray, year: np.ndarray, xy: np.ndarray, rng: np.random.Generator
) -> Check | None:
    """Moran's I of cell-year means, between each cell and its four nearest in the same year.

    Taken set by set, it would mostly measure how alike the sets at one position are. Each mean is scaled by the root of
    its count, so that under the model they are exchangeable and can be permuted within a year.
    """
    years = []
    for rows in (np.flatnonzero(year == one) for one in np.unique(year)):
        _, member, count = np.unique(cell[rows], return_inverse=True, return_counts=True)
        if len(count) > _NEIGHBOURS + 1:
            means = np.bincount(member, scores[rows] - scores[rows].mean()) / np.sqrt(count)
            places = np.column_stack([np.bincount(member, axis) / count for axis in xy[rows].T])
            years.append((means - means.mean(), spatial.KDTree(places).query(places, _NEIGHBOURS + 1)[1][:, 1:]))
    if not years:
        return None
    products = np.zeros(1 + _PERMUTATIONS)
    for means, neighbours in years:
        orders = np.vstack([means, rng.permuted(np.tile(means, (_PERMUTATIONS, 1)), axis=1)])
        products += (orders * orders[:, neighbours].mean(axis=2)).sum(axis=1)
    values = products / sum(means @ means for means, _ in years)
    observed, expected, p = values[0], values[1:].mean(), np.mean(values >= values[0])
    finding = f"Moran's I of the residuals' cell-year means is {observed:.3f}, against {expected:.3f} by chance"
    advice = "Neighbouring cells share a pattern that the model lacks.", "Add spatio-temporal fields or more knots."
    return Check("morans_i", observed, expected, p, observed - expected > 0.1 and p < SIGNIFICANT, finding, *advice)


def trip_correlation(scores: np.ndarray, trip: np.ndarray) -> Check | None:
    """The intraclass correlation of residuals within trips, from a one-way analysis of variance."""
    _, member, count = np.unique(trip, return_inverse=True, return_counts=True)
    n, trips = len(scores), len(count)
    if trips < 2 or n < 1.5 * trips:
        return None
    means = np.bincount(member, scores) / count
    between = count @ (means - scores.mean()) ** 2 / (trips - 1)
    within = ((scores - means[member]) ** 2).sum() / (n - trips)
    size = (n - count @ count / n) / (trips - 1)
    correlation = (between - within) / (between + (size - 1) * within)
    p = special.fdtrc(trips - 1, n - trips, between / within)
    inflation = 1 + (size - 1) * correlation
    finding = f"Residuals within a trip have a correlation of {correlation:.2f}"
    meaning = f"Intervals that take sets as independent should be about {np.sqrt(max(inflation, 1)):.1f} times as wide."
    remedy = "Add (1|trip), or bootstrap trips."
    return Check("trip_correlation", correlation, 0, p, inflation > 1.5 and p < SIGNIFICANT, finding, meaning, remedy)


def left_out(omissions: list[Omission], years: int) -> Check | None:
    """The largest change of trend, among those beyond chance if any is. p allows for the number tried."""
    if not omissions:
        return None
    tested = [(each, min(1, 2 * len(omissions) * special.ndtr(-abs(each.slope) / each.se))) for each in omissions]
    worst, p = max(tested, key=lambda pair: (pair[1] < SIGNIFICANT, abs(pair[0].slope)))
    finding = (
        f"Of the recorded variables that the model lacks, {worst.variable} matters most: allowing for it would move "
        f"the trend by about {np.expm1(worst.slope):+z.1%} a year"
    )
    meaning = "The index may be taking a change in fishing for one in abundance."
    remedy = "Compare a model that has this variable."
    raised = abs(worst.slope) * years > 0.15 and p < SIGNIFICANT
    return Check("left_out", np.expm1(worst.slope), 0, p, raised, finding, meaning, remedy)


def skewness(cpue: np.ndarray) -> Check:
    n, skew = len(cpue), float(np.mean(((cpue - cpue.mean()) / cpue.std()) ** 3))
    p = 2 * special.ndtr(-abs(skew) / np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3))))
    finding = f"Nominal CPUE has a skewness of {skew:.2f}"
    meaning = "That is usual, and calls for a skewed family."
    return Check("nominal_skewness", skew, 0, p, abs(skew) > 1 and p < SIGNIFICANT, finding, meaning)


def normality(cpue: np.ndarray) -> Check:
    """Anderson and Darling's test with the mean and variance estimated; p is D'Agostino and Stephens's formula."""
    n, z = len(cpue), np.sort((cpue - cpue.mean()) / cpue.std(ddof=1))
    statistic = -n - np.mean((2 * np.arange(1, n + 1) - 1) * (special.log_ndtr(z) + special.log_ndtr(-z[::-1])))
    a = min(statistic * (1 + 0.75 / n + 2.25 / n**2), 10)
    if a < 0.34:
        p = 1 - np.exp(np.polyval([-223.73, 101.14, -13.436] if a < 0.2 else [-59.938, 42.796, -8.318], a))
    else:
        p = np.exp(np.polyval([-1.38, -4.279, 0.9177] if a < 0.6 else [0.0186, -5.709, 1.2937], a))
    finding = f"The Anderson–Darling statistic of nominal CPUE is {statistic:,.1f}"
    meaning = "It is not normal, which is usual: a normal model of untransformed CPUE would not suit it."
    return Check("nominal_normality", statistic, None, float(p), float(p) < SIGNIFICANT, finding, meaning)


def coverage(years: np.ndarray, shares: np.ndarray) -> Check:
    thin = years[shares < 0.25]
    finding = f"The share of the grid that was fished is {shares.min():.0%} at its lowest, in {years[shares.argmin()]}"
    meaning = f"It is under a quarter in {len(thin)} of {len(years)} years, whose index rests on little of the ground."
    return Check("coverage", shares.min(), None, None, len(thin) > 0, finding, meaning)


def _two_sided(observed: float, simulated: np.ndarray) -> float:
    tail = min((simulated >= observed).sum(), (simulated <= observed).sum())
    return float(min(1, 2 * (tail + 1) / (len(simulated) + 1)))

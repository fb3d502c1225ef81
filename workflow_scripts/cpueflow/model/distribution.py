"""The distribution of the response in each row, given the effects."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from cpueflow.model.families import Family
from cpueflow.model.likelihoods import LIKELIHOODS, Likelihood


@dataclass(frozen=True, eq=False)
class Distribution:
    family: Family
    links: list[np.ndarray]
    """One a part, with the offset."""
    psi: np.ndarray

    @property
    def _likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.family.parts[-1]]

    @property
    def _passing(self) -> np.ndarray:
        """The logit of the chance that the last part decides the catch."""
        if not self.family.two_part:
            return np.full_like(self.links[0], np.inf)
        return -self.links[0] if self.family.inflated else self.links[0]

    @property
    def mean(self) -> np.ndarray:
        return expit(self._passing) * self._likelihood.mean(self.links[-1], self.psi)

    @property
    def zero_probability(self) -> np.ndarray:
        zeros = np.zeros_like(self.links[0])
        return self.cdf(zeros) - self.cdf_below(zeros)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        y = np.asarray(y, dtype=float)
        hurdled = (y == 0) & self.family.two_part & (not self.family.inflated)
        own = self._likelihood.log_density(self.links[-1], np.where(hurdled, 1, y), self.psi)
        own = np.where(hurdled, -np.inf, own + log_expit(self._passing))
        return np.where(y == 0, np.logaddexp(own, log_expit(-self._passing)), own)

    def log_probability(self, y: np.ndarray) -> np.ndarray:
        """Of a whole number, so that it means the same in every family.

        A density is integrated from y − ½ to y + ½. Where zero has a probability of its own, 1 takes all up to 1½.
        """
        y, density = np.asarray(y, dtype=float), self.log_density(y)
        if self.family.discrete:
            return density
        has_zero = self.family.parts != ("gaussian",)
        inside = self.cdf(y + 0.5) - self.cdf(np.where(has_zero & (y == 1), 0, y - 0.5))
        # Far in a tail the difference is rounding error, and the density is the better value.
        return np.where((inside > 1e-10) & ~(has_zero & (y == 0)), np.log(np.maximum(inside, 1e-10)), density)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        y, passing = np.asarray(y, dtype=float), expit(self._passing)
        return (1 - passing) * (y >= 0) + passing * self._likelihood.cdf(self.links[-1], y, self.psi)

    def cdf_below(self, y: np.ndarray) -> np.ndarray:
        """The chance of less than y."""
        y = np.asarray(y, dtype=float)
        return self.cdf(np.where(self.family.discrete | (y == 0), np.nextafter(y, -np.inf), y))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        values = self._likelihood.sample(rng, self.links[-1], self.psi)
        return values * (rng.random(len(values)) < expit(self._passing))

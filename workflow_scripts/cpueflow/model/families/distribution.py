"""The distribution of the response in each row, given the effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpueflow.model.families.family import Family
from cpueflow.model.families.likelihood import Psi


@dataclass(frozen=True, eq=False)
class Distribution:
    family: Family
    links: list[np.ndarray]
    """One a part, with the offset."""
    psi: Psi
    censored: np.ndarray | None = None
    """The rows in which a value stands for itself or more."""

    @cached_property
    def passing(self) -> np.ndarray:
        """The chance that the last part decides the catch."""
        if not self.family.two_part:
            return np.ones_like(self.links[0])
        return np.exp(self.family.log_chances(np, self.links, self.psi)[0])

    @cached_property
    def _link(self) -> np.ndarray:
        return self.family.zeros.catch_link(np, self.links) if self.family.zeros else self.links[0]

    @property
    def mean(self) -> np.ndarray:
        return self.passing * self.family.likelihood.mean(self._link, self.psi)

    def mask(self, estimable: list[np.ndarray]) -> np.ndarray:
        """From the rows that each part can estimate: 1 where the mean is known, and NaN where it is not.

        It is 0 where only the size of a catch is unknown, because nothing is ever caught.
        """
        first = estimable[0] | self.family.lacks_first_part(self.psi)
        never = first & (self.passing < 1e-4) & (not self.family.inflated)
        return np.where(first & estimable[-1], 1, np.where(never, 0, np.nan))

    @property
    def zero_probability(self) -> np.ndarray:
        zeros = np.zeros_like(self.links[0])
        return self._cdf(zeros) - self.cdf_below(zeros)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        y = np.asarray(y, dtype=float)
        counted = self.family.has_constant(y, self.censored)
        constant = np.where(counted, self.family.likelihood.constants(np.where(counted, y, 1), self.psi), 0)
        return constant - self.family.loss(np, self.links, y, self.psi, self.censored)

    def log_probability(self, y: np.ndarray) -> np.ndarray:
        """Of a whole number, so that it means the same in every family.

        A density is integrated from y − ½ to y + ½. Where no value lies below zero, 1 takes all from there up to 1½.
        """
        y, density = np.asarray(y, dtype=float), self.log_density(y)
        if self.family.discrete:
            return density
        from_zero = not self.family.identity_link
        inside = self.cdf(y + 0.5) - self.cdf(np.where(from_zero & (y == 1), 0, y - 0.5))
        # Far in a tail the difference is rounding error, and the density is the better value.
        return np.where((inside > 1e-10) & ~(from_zero & (y == 0)), np.log(np.maximum(inside, 1e-10)), density)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        if self.censored is None:
            return self._cdf(y)
        return np.where(self.censored, self.family.likelihood.cdf_of_censored(self._link, self.psi), self._cdf(y))

    def cdf_below(self, y: np.ndarray) -> np.ndarray:
        """The chance of less than y."""
        y = np.asarray(y, dtype=float)
        has_mass = self.family.likelihood.is_discrete(self.psi) | (y == 0)
        return self._cdf(np.where(has_mass, np.nextafter(y, -np.inf), y))

    def _cdf(self, y: np.ndarray) -> np.ndarray:
        y, passing = np.asarray(y, dtype=float), self.passing
        return np.where(y < 0, 0, 1 - passing) + passing * self.family.likelihood.cdf(self._link, y, self.psi)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Whole catches, in censored rows too."""
        values = self.family.likelihood.sample(rng, self._link, self.psi)
        return np.where(rng.random(len(values)) < self.passing, values, 0)

"""The replicates from which a composition has its errors."""

from dataclasses import dataclass

import numpy as np

DRAWS = 100
_MOST_PARTS = 200


@dataclass(frozen=True)
class Replicates:
    """The estimate comes first, then a replicate without each trip or set, and then `DRAWS` that keep them all.

    The jackknife is used since a few large catches often carry most of the weight, and a bootstrap then gives errors
    that are too small. The draws are for the other errors: those of the weights, of borrowing, or of a model.
    """

    counts: np.ndarray
    """By replicates and units, 1 or 0."""

    @classmethod
    def of(cls, units: int, rng: np.random.Generator) -> "Replicates":
        """Very many units are left out in random groups."""
        parts = min(units, _MOST_PARTS)
        kept = rng.permutation(units) % parts != np.arange(parts)[:, None]
        return cls(np.vstack([np.ones(units), kept, np.ones((DRAWS, units))]))

    @property
    def _parts(self) -> int:
        return len(self.counts) - 1 - DRAWS

    def spread(self, estimate: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """A row for each replicate, which is the estimate except among the draws."""
        return np.vstack([np.tile(estimate, (1 + self._parts, 1)), np.broadcast_to(draws, (DRAWS, len(estimate)))])

    def variance(self, values: np.ndarray) -> np.ndarray:
        squares = (values - values[0]) ** 2
        return np.nansum(squares[:-DRAWS], axis=0) * (1 - 1 / self._parts) + np.nanmean(squares[-DRAWS:], axis=0)

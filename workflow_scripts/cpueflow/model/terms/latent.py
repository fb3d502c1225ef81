"""A latent term: random effects, and which of them each row touches."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np
from scipy import sparse

from cpueflow.engine.arrangement import RandomEffects
from cpueflow.model.formula.design import Design, from_slots
from cpueflow.model.terms.sites import Sites


@dataclass(frozen=True, eq=False)
class Latent(RandomEffects):
    label: str
    covariates: Design | None = field(default=None, kw_only=True)
    """The columns that multiply its effects, if any do."""
    column: int = field(default=0, kw_only=True)
    """The first of those columns that is its own, where several terms share them."""

    role: ClassVar[Literal["curve", "group", "field"]]
    """A curve is part of the mean, like a coefficient. A group's effects are zero in an index. A field's are not."""

    def levels(self, sites: Sites) -> np.ndarray:
        """Each row's level. A row with −1 has none, and gets the population's value."""
        return sites.steps if self.timed else np.zeros(sites.frame.height, dtype=int)

    def slots(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the effects that it touches within its level, and what multiplies them."""
        return every_slot(self.multipliers(sites, self.within.size))

    def multipliers(self, sites: Sites, count: int = 1) -> np.ndarray:
        """Its `count` columns of the covariates, or a column of ones."""
        if self.covariates is None:
            return np.ones((sites.frame.height, 1))
        return self.covariates.matrix(sites.frame)[:, self.column : self.column + count].toarray()

    def design(self, sites: Sites) -> sparse.csr_array:
        levels, (places, values) = self.levels(sites)[:, None], self.slots(sites)
        return from_slots(self.within.size * levels + places, np.where(levels < 0, 0, values), self.size)


def every_slot(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots of a term whose rows touch all of a level's effects."""
    return np.broadcast_to(np.arange(values.shape[1]), values.shape), values

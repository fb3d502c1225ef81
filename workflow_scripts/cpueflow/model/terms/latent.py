"""What the engine knows of a latent term."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import sparse

from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Precision
from cpueflow.model.formula.design import Design, from_slots
from cpueflow.model.terms.sites import Sites


@dataclass(frozen=True, eq=False)
class Latent:
    """Normal effects in levels, such as vessels or time steps, with the precision `across` ⊗ `within`."""

    label: str
    across: Precision
    within: Precision
    covariates: Design | None = field(default=None, kw_only=True)
    """The columns that multiply its effects, if any do."""
    twin: "Latent | None" = field(default=None, kw_only=True)
    """An earlier term of one level, whose effects each row touches just as it does this term's within a level."""

    role: ClassVar[Literal["curve", "group", "field"]]
    """A curve is part of the mean, like a coefficient. A group's effects are zero in an index. A field's are not."""
    timed: ClassVar[bool] = False
    """Whether its levels are the time steps."""

    def levels(self, sites: Sites) -> np.ndarray:
        """Each row's level. A row with −1 has none, and gets the population's value."""
        return sites.steps if self.timed else np.zeros(sites.frame.height, dtype=int)

    def slots(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the effects that it touches within its level, and what multiplies them."""
        raise NotImplementedError

    def multipliers(self, sites: Sites, columns: Any = slice(None)) -> np.ndarray:
        """These columns of the covariates, or a column of ones."""
        if self.covariates is None:
            return np.ones((sites.frame.height, 1))
        return self.covariates.matrix(sites.frame)[:, columns].toarray()

    @property
    def size(self) -> int:
        return self.across.size * self.within.size

    @property
    def parameters(self) -> list[Parameter]:
        return self.within.parameters + self.across.parameters

    @property
    def deviations(self) -> list[str]:
        """The names of its standard deviations."""
        return [parameter.name for parameter in self.parameters if parameter.is_deviation]

    def design(self, sites: Sites) -> sparse.csr_array:
        levels, (places, values) = self.levels(sites)[:, None], self.slots(sites)
        return from_slots(self.within.size * levels + places, values * (levels >= 0), self.size)


def every_slot(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots of a term whose rows touch all of a level's effects."""
    return np.broadcast_to(np.arange(values.shape[1]), values.shape), values

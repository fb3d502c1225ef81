"""A family: a likelihood of the catch and, if it has two parts, a way of giving zeros."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from cpueflow.model.families.bernoulli import Bernoulli
from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.zeros import Hurdle, Inflation, ZeroProcess

BERNOULLI = Bernoulli()


@dataclass(frozen=True)
class Family:
    likelihood: Likelihood
    zeros: ZeroProcess | None = None
    censored: bool = False
    """Whether some rows' catches are only a lower bound."""

    @property
    def two_part(self) -> bool:
        return self.zeros is not None

    @property
    def inflated(self) -> bool:
        """Whether both parts give zeros."""
        return isinstance(self.zeros, Inflation)

    @property
    def has_encounter_part(self) -> bool:
        """Whether its first part is the chance of a catch, which takes no offset."""
        return self.separate[0].likelihood is BERNOULLI

    @property
    def discrete(self) -> bool:
        return self.likelihood.discrete

    @property
    def quadratic(self) -> bool:
        return self.likelihood.quadratic and not self.two_part

    @property
    def identity_link(self) -> bool:
        return self.likelihood.identity_link

    @property
    def part_names(self) -> list[str]:
        return list(self.zeros.part_names) if self.zeros else ["catch"]

    @property
    def separate(self) -> list["Family"]:
        """The families that are fitted apart: a hurdle's two, or else this one."""
        return [Family(BERNOULLI), Family(self.likelihood)] if isinstance(self.zeros, Hurdle) else [self]

    def informs(self, y: Array) -> list[Array]:
        """For each part, the rows that its predictor has a say in."""
        every = np.ones(len(y), dtype=bool)
        return [every, every if self.inflated else y > 0] if self.zeros else [every]

    def extremes(self, y: Array, censored: Array | None) -> list[list[Array]]:
        """For each part, the kinds of row that give a level no finite coefficient if it has no other."""
        last = [y == value for value in self.likelihood.extremes] + ([] if censored is None else [censored])
        return [[y > 0] if self.inflated else [y == 0, y > 0], last] if self.zeros else [last]

    def centres(self, y: Array, offsets: Sequence[Array]) -> list[float]:
        """Constants to start the predictors from."""
        if self.zeros:
            return self.zeros.centres(self.likelihood, y, offsets)
        return [self.likelihood.centre(y, offsets[0])]

    def loss(self, xp: ModuleType, links: Sequence[Any], y: Any, psi: Psi, censored: Any = None) -> Any:
        """Minus the log density, without the likelihood's constant."""
        if self.zeros is None:
            loss = self.likelihood.loss(xp, links[0], y, psi)
            if censored is None:
                return loss
            return xp.where(censored, -self.likelihood.log_tail(xp, links[0], y, psi), loss)
        passing, failing = self.zeros.log_chances(xp, links[0])
        valid = y if self.inflated else xp.where(y > 0, y, 1)
        loss = self.likelihood.loss(xp, self.zeros.catch_link(xp, links), valid, psi) - passing
        return xp.where(y > 0, loss, -xp.logaddexp(failing, -loss) if self.inflated else -failing)

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        return self.likelihood.constant(y, psi)

    def has_constant(self, y: Array, censored: Array | None) -> Array:
        """Every likelihood's constant is zero at a catch of zero."""
        return y > 0 if censored is None else (y > 0) & ~censored

    def fault(self, psi: Psi) -> str | None:
        return self.likelihood.fault(psi)

"""A family: a likelihood of the catch and, if it has two parts, a way of giving zeros."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from cpueflow.core.files import digest, sha256
from cpueflow.model.families.bernoulli import Bernoulli
from cpueflow.model.families.by_block import ByBlock, is_among
from cpueflow.model.families.likelihood import Array, Likelihood, Psi
from cpueflow.model.families.links import Logit
from cpueflow.model.families.zeros import Hurdle, Inflation, ZeroProcess

BERNOULLI = Bernoulli(Logit())
_CODE = [sha256(path) for path in sorted(Path(__file__).parent.glob("*.py"))]


@dataclass(frozen=True)
class Family:
    likelihood: Likelihood
    zeros: ZeroProcess | None = None
    censored: bool = False
    """Whether some rows' catches are only a lower bound."""
    blocks: tuple["Family", ...] = ()
    """Where rows come in blocks, the family of each. A block of one part reads only the last predictor."""
    by_information: bool = False
    """Whether the Laplace approximation takes each row's expected curvature, and not its observed one."""

    @staticmethod
    @cache
    def of_blocks(blocks: tuple["Family", ...]) -> "Family":
        """Those of two parts must give their zeros in the same way."""
        zeros = next((each.zeros for each in blocks if each.zeros), None)
        return Family(ByBlock(tuple(each.likelihood for each in blocks)), zeros, blocks[0].censored, blocks)

    def by_block(self, block: Array | None, size: int) -> list[tuple["Family", Array]]:
        """Each block's family, and which of the rows are in it."""
        if not self.blocks:
            return [(self, np.ones(size, dtype=bool))]
        return [(family, np.asarray(block) == number) for number, family in enumerate(self.blocks)]

    @property
    def fingerprint(self) -> str:
        """Of what it is made of, and of the code of all the families. A loss must use no code from elsewhere."""
        return digest([_CODE, pickle.dumps(self).hex()])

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
    def is_presence(self) -> bool:
        """Whether the response is only whether there was a catch, so that its mean is a chance."""
        return isinstance(self.likelihood, Bernoulli)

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
        if not isinstance(self.zeros, Hurdle):
            return [self]
        lasts = tuple(each.separate[-1] for each in self.blocks)
        return [Family(BERNOULLI), Family.of_blocks(lasts) if lasts else Family(self.likelihood)]

    def lacks_first_part(self, psi: Psi) -> Any:
        """The rows in blocks of one part, in a family that has two."""
        numbers = [k for k, each in enumerate(self.blocks) if self.two_part and not each.two_part]
        return is_among(psi[-1], numbers) if numbers else False

    def informs(self, y: Array, block: Array | None = None) -> Array:
        """For each part, the rows that its predictor has a say in."""
        informs = np.zeros((len(self.part_names), len(y)), dtype=bool)
        for family, rows in self.by_block(block, len(y)):
            informs[-len(family.part_names) :] |= rows
            if family.two_part and not family.inflated:
                informs[-1] &= ~rows | (y > 0)
        return informs

    def extremes(self, y: Array, censored: Array | None, block: Array | None) -> list[list[Array]]:
        """For each part, the kinds of row that give a level no finite coefficient if it has no other."""
        low, high = np.zeros(len(y), dtype=bool), np.zeros(len(y), dtype=bool) if censored is None else censored.copy()
        for family, rows in self.by_block(block, len(y)):
            for kind, value in zip((low, high), family.likelihood.extremes, strict=False):
                kind |= rows & (y == value)
        return [[y > 0] if self.inflated else [y == 0, y > 0], [low, high]] if self.zeros else [[low, high]]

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
        (passing, failing), is_decided = self.log_chances(xp, links, psi), (y > 0) | self.lacks_first_part(psi)
        valid = y if self.inflated else xp.where(is_decided, y, 1)
        loss = self.likelihood.loss(xp, self.zeros.catch_link(xp, links), valid, psi) - passing
        return xp.where(is_decided, loss, -xp.logaddexp(failing, -loss) if self.inflated else -failing)

    def information(self, xp: ModuleType, y: Any, psi: Psi) -> Any:
        return self.likelihood.information(xp, y, psi)

    def log_chances(self, xp: ModuleType, links: Sequence[Any], psi: Psi) -> tuple[Any, Any]:
        """As the zero process gives them, but in a block of one part the last part always decides the catch."""
        assert self.zeros
        passing, failing = self.zeros.log_chances(xp, links[0])
        return xp.where(self.lacks_first_part(psi), 0, passing), failing

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        return self.likelihood.constant(y, psi)

    def has_constant(self, y: Array, censored: Array | None) -> Array:
        """Every likelihood's constant is zero at a catch of zero."""
        return y > 0 if censored is None else (y > 0) & ~censored

    def fault(self, psi: Psi) -> str | None:
        return self.likelihood.fault(psi)

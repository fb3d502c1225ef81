"""The likelihood of rows in blocks, each of which has a likelihood and parameters of its own."""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import or_
from types import ModuleType
from typing import Any

import numpy as np

from cpueflow.model.families.likelihood import Array, Likelihood, Psi


def is_among(block: Any, numbers: list[int]) -> Any:
    """A block's number travels in ψ, where a numerical derivative may move it slightly."""
    return reduce(or_, (abs(block - number) < 0.5 for number in numbers), False)


class ByBlock(Likelihood):
    """ψ has a value in each row, and its last entry is the number of the row's block."""

    mean_needs_dispersion = True

    def __init__(self, members: tuple[Likelihood, ...]) -> None:
        self.members = members
        self.discrete = all(each.discrete for each in members)
        self.quadratic = all(each.quadratic for each in members)
        self.identity_link = all(each.identity_link for each in members)
        self.multimodal = all(each.multimodal for each in members)
        self._sizes = [len(each.parameters(np.ones(1))) for each in members]

    def is_discrete(self, psi: Psi) -> Any:
        return is_among(psi[-1], [k for k, each in enumerate(self.members) if each.discrete])

    def spread(self, y: Array) -> float:
        return self.members[0].spread(y) if self.identity_link else 1.0

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        return self._by_row(xp, psi, lambda member: member.loss(xp, eta, y, psi))

    def information(self, xp: ModuleType, y: Any, psi: Psi) -> Any:
        return self._by_row(xp, psi, lambda member: member.information(xp, y, psi))

    def mean(self, eta: Array, psi: Psi) -> Array:
        return self._by_row(np, psi, lambda member: member.mean(eta, psi))

    def log_tail(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        """A censored family is never mixed with another."""
        return self.members[0].log_tail(xp, eta, y, psi)

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        if (xp := y.__array_namespace__()) is not np:
            return tuple(self._by_row(xp, psi, lambda member: self._in_all_rows(xp, member, y, psi)))
        found = np.zeros((1 + len(psi), len(y)))
        for member, rows, own in self._blocks(psi):
            found[: 1 + len(own), rows] = member.constant(y[rows], own)
        return tuple(found)

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        found = np.zeros(len(eta))
        for member, rows, own in self._blocks(psi):
            found[rows] = member.cdf(eta[rows], y[rows], own)
        return found

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        found = np.zeros(len(eta))
        for member, rows, own in self._blocks(psi):
            found[rows] = member.sample(rng, eta[rows], own)
        return found

    def fault(self, psi: Psi) -> str | None:
        return next(filter(None, (member.fault(own) for member, _, own in self._blocks(psi))), None)

    def _in_all_rows(self, xp: ModuleType, member: Likelihood, y: Array, psi: Psi) -> Any:
        """One likelihood's constant and its derivatives, which are zero in the entries of ψ that it does not read."""
        size = self._sizes[self.members.index(member)]
        return xp.pad(xp.stack(member.constant(y, psi[:size])), ((0, len(psi) - size), (0, 0)))

    def _by_row(self, xp: ModuleType, psi: Psi, value_of: Callable[[Likelihood], Any]) -> Any:
        """Each distinct likelihood is worked out in all rows, since a compiled kernel cannot pick its own."""
        first, *others = dict.fromkeys(self.members)
        with np.errstate(all="ignore"):
            values = value_of(first)
            for member in others:
                numbers = [k for k, each in enumerate(self.members) if each is member]
                values = xp.where(is_among(psi[-1], numbers), value_of(member), values)
        return values

    def _blocks(self, psi: Psi) -> Iterator[tuple[Likelihood, Array, Psi]]:
        """Each that has rows here, with its own ψ. Only the first of those can differ from row to row."""
        for number, (member, size) in enumerate(zip(self.members, self._sizes, strict=True)):
            if len(rows := np.flatnonzero(is_among(psi[-1], [number]))):
                yield member, rows, [psi[k][rows[0] if k else rows] for k in range(size)]

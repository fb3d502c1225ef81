"""The Hessian H = AᵀWA + P, factored, in the effects' own order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.model.engine import fronts
from cpueflow.model.engine.layout import Layout
from cpueflow.model.engine.runtime import jax

_COLUMNS_AT_ONCE = 32
_QUICK_SOLVES = 3e8
"""Up to this many entries read, solving column by column is quicker than loading a kernel for many."""


class Factoriser:
    """A layout on the device, with a penalty on β. Only the `kept` coefficients are free."""

    def __init__(self, layout: Layout, penalty: np.ndarray, kept: np.ndarray) -> None:
        self.layout, self.penalty, self.kept = layout, penalty, kept
        end = int((layout.positions >= layout.root_start).sum())
        self.fixed = slice(end - layout.fixed, end)
        self.random = np.arange(layout.root) < self.fixed.start
        self.used, in_root = self.random.copy(), np.zeros((layout.root,) * 2)
        self.used[self.fixed], in_root[self.fixed, self.fixed] = kept, penalty
        self._arguments = jax.device_put((in_root, self.used, layout.fronts))

    def __call__(self, entries: Any) -> "Hessian":
        factor, shares = fronts.factorise(entries, *self._arguments)
        return Hessian(self, factor, np.asarray(shares))


@dataclass(frozen=True, eq=False)
class Hessian:
    """With `fixed` false, a method treats β as known."""

    factoriser: Factoriser
    factor: fronts.Factor
    shares: np.ndarray
    """Of half the log determinant: each of the root's columns', then the fronts'."""

    @property
    def positive(self) -> bool:
        return bool(np.isfinite(self.shares.sum()))

    def _free(self, fixed: bool) -> np.ndarray:
        return self.factoriser.used if fixed else self.factoriser.random

    def half_log_determinant(self, fixed: bool) -> float:
        return self.shares[-1] + self.shares[:-1][self._free(fixed)].sum()

    def solve(self, right: np.ndarray, fixed: bool = True) -> np.ndarray:
        return self._apply(fronts.solve, right[None], 1, fixed)[0]

    def solve_each(self, rights: np.ndarray) -> np.ndarray:
        """For each row of `rights`."""
        width = 1 if len(rights) * self.factoriser.layout.entries < _QUICK_SOLVES else _COLUMNS_AT_ONCE
        some = (rights[start : start + width] for start in range(0, len(rights), width))
        return np.concatenate([rights[:0], *(self._apply(fronts.solve, each, width, True) for each in some)])

    def colour(self, noise: np.ndarray, fixed: bool = True) -> np.ndarray:
        return self._apply(fronts.colour, noise[None], 1, fixed)[0]

    def _apply(self, kernel: Any, vectors: np.ndarray, width: int, fixed: bool) -> np.ndarray:
        layout = self.factoriser.layout
        columns = np.zeros((layout.size, width))
        columns[layout.positions, : len(vectors)] = vectors.T
        return np.asarray(kernel(self.factor, columns, self._free(fixed)))[layout.positions, : len(vectors)].T

    @cached_property
    def fixed_covariance(self) -> np.ndarray:
        """β's part of H⁻¹."""
        root = np.asarray(self.factor.root)[self.factoriser.fixed, self.factoriser.fixed] * self.factoriser.kept
        return root.T @ root

    def invert(self, fixed: bool) -> Any:
        """H⁻¹ in the Hessian's storage."""
        return fronts.select_inverse(self.factor, self._free(fixed))

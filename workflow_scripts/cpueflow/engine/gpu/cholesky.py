"""The Hessian on a GPU: the frontal kernels, between the pattern's entries and the effects' own order."""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from cpueflow.engine.arrays import namespace
from cpueflow.engine.gpu import fronts
from cpueflow.engine.gpu.kernel import Kernel, fetched
from cpueflow.engine.gpu.layout import FrontLayout
from cpueflow.engine.hessian import Hessian
from cpueflow.engine.pattern import Pattern
from cpueflow.engine.runtime import jax

_ROWS_AT_ONCE = 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Frontal:
    fronts: fronts.Batch | fronts.Sweep | None
    positions: Any
    """Each effect's place in the fronts and the root."""
    addresses: Any
    """Each entry's place in the storage."""
    sizes: tuple[int, int, int, int] = field(metadata={"static": True})
    """The lengths of a vector, of the storage and of the root, and the number of random effects in the root."""
    bytes = 0  # The host holds none of its factors.

    @classmethod
    def of(cls, layout: FrontLayout, pattern: Pattern) -> "Frontal":
        random = int((layout.positions >= layout.root_start).sum()) - layout.fixed
        sizes = layout.size, layout.entries, layout.root, random
        return jax.device_put(cls(layout.fronts, layout.positions, layout.addresses(*pattern.pairs), sizes))

    def __call__(self, entries: Any, penalty: Any, kept: Any) -> "DenseCholesky":
        blocks, fixed_root, shares = _factorise(self, entries, penalty, kept)
        return DenseCholesky(self, blocks, kept, fetched(fixed_root), fetched(shares))

    def free(self, kept: Any) -> Array:
        """The places in the root that hold a random effect or one of these coefficients."""
        *_, root, random = self.sizes
        return jnp.concatenate([jnp.ones(random, bool), kept, jnp.zeros(root - random - len(kept), bool)])

    def columns(self, rows: Array) -> Array:
        return jnp.zeros((self.sizes[0], len(rows))).at[self.positions].set(rows.T, unique_indices=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DenseCholesky(Hessian):
    plan: Any
    blocks: fronts.FrontFactors
    kept: Any
    fixed_root: Any
    shares: Any

    def _arguments(self, fixed: bool) -> tuple[Frontal, fronts.FrontFactors, Any]:
        return self.plan, self.blocks._replace(fronts=self.plan.fronts), self.kept & fixed

    def solve(self, right: Any, fixed: bool = True) -> Any:
        return fetched(_solve(*self._arguments(fixed), right[None]))[0]

    def solve_each(self, rights: Any, fixed: bool = True) -> Any:
        """In lots of one size, so that it is compiled once."""
        xp = namespace(rights)
        padded = xp.pad(rights, ((0, -len(rights) % _ROWS_AT_ONCE), (0, 0))).reshape(-1, _ROWS_AT_ONCE, rights.shape[1])
        solved = [fetched(_solve(*self._arguments(fixed), each)) for each in padded]
        return xp.concatenate([rights[:0], *solved])[: len(rights)]

    def colour(self, noise: np.ndarray, fixed: bool = True) -> np.ndarray:
        return fetched(_colour(*self._arguments(fixed), noise))

    def invert(self, fixed: bool) -> Any:
        return fetched(_invert(*self._arguments(fixed)))


@Kernel
def _factorise(plan: Frontal, entries: Array, penalty: Array, kept: Array) -> tuple[fronts.FrontFactors, Array, Array]:
    _, storage, root, random = plan.sizes
    stored = jnp.zeros(storage).at[plan.addresses].set(entries, unique_indices=True)
    fixed = slice(random, random + len(kept))
    penalty = jnp.pad(penalty, (random, root - fixed.stop))
    blocks, shares = fronts.factorise(stored, penalty, plan.free(kept), plan.fronts)
    both = jnp.stack([shares[:random].sum() + shares[-1], shares[fixed].sum()])
    return blocks._replace(fronts=None), blocks.root[fixed, fixed] * kept, both


@Kernel
def _solve(plan: Frontal, blocks: fronts.FrontFactors, kept: Array, rights: Array) -> Array:
    return fronts.solve(blocks, plan.columns(rights), plan.free(kept))[plan.positions].T


@Kernel
def _colour(plan: Frontal, blocks: fronts.FrontFactors, kept: Array, noise: Array) -> Array:
    return fronts.colour(blocks, plan.columns(noise[None]), plan.free(kept))[plan.positions, 0]


@Kernel
def _invert(plan: Frontal, blocks: fronts.FrontFactors, kept: Array) -> Array:
    return fronts.select_inverse(blocks, plan.free(kept))[plan.addresses]

"""Kernels of a frontal Cholesky factorisation: factor the Hessian, solve with it, draw from it and invert it in part.

Each front eliminates its pivots, whose block is A, and passes −BᵀA⁻¹B on to its neighbours, which it meets through B.
What is left at the end is the root. Fronts that meet only the root are factored as a batch. Otherwise they run in
turn, and pass on one working matrix in which each effect holds a slot for as long as it is in play.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Batch(NamedTuple):
    padding: Array
    """(fronts, pivots): 1 where there is no effect."""
    neighbours: Array
    """(fronts, width): their places in the root."""


class Sweep(NamedTuple):
    padding: Array
    slots: Array
    """(fronts, pivots): the slot that each pivot held. The last slot takes the padding, and stays zero."""
    leaving: Array
    """(fronts, width): the pivot that each slot held, or −1 if it is not eliminated in this front."""
    root_slots: Array


class FrontFactors(NamedTuple):
    root: Array
    """The inverse Cholesky factor of the root. As β is last, its leading rows serve the random effects alone."""
    fronts: Batch | Sweep | None = None
    roots: Array | None = None
    """The inverse Cholesky factor of each front's A."""
    inverses: Array | None = None
    gains: Array | None = None
    """A⁻¹B."""


def _inverse_root(matrix: Array) -> Array:
    """L⁻¹ for matrix = L Lᵀ."""
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1]), matrix.shape)
    return lax.linalg.triangular_solve(lax.linalg.cholesky(matrix, symmetrize_input=False), identity, lower=True)


def _eliminate(own: Array, beside: Array) -> tuple[Array, Array, Array]:
    root = _inverse_root(own)
    return root, (inverted := root.mT @ root), inverted @ beside


def _log_diagonal(root: Array) -> Array:
    return -jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1))


def _panels(entries: Array, fronts: Batch | Sweep, root_size: int) -> Array:
    return entries[: -(root_size**2)].reshape(*fronts.padding.shape, -1)


def _blocks(panel: Array, padding: Array) -> tuple[Array, Array]:
    """A and B, from the triangle of the one and the whole of the other that are stored."""
    size = padding.shape[-1]
    return panel[..., :size] + panel[..., :size].mT + padding[..., None] * jnp.eye(size), panel[..., size:]


def _pass_to_root(schur: Array, front: tuple[Array, Array, Array]) -> tuple[Array, None]:
    """One front at a time, since with thousands of neighbours all their products would fill the memory."""
    places, beside, gain = front
    return schur.at[places[:, None], places].add(-beside.T @ gain, mode="promise_in_bounds"), None


def _factor_in_turn(work: Array, front: Any) -> tuple[Array, tuple[Array, Array, Array]]:
    panel, padding, slots, leaving = front
    (own, beside), passed, staying = _blocks(panel, padding), work[slots], leaving < 0
    beside += passed * staying
    factored = _eliminate(own + passed[:, slots], beside)
    return jnp.where(staying[:, None] & staying, work, 0) - beside.T @ factored[2], factored


def factorise(entries: Array, penalty: Array, used: Array, fronts: Batch | Sweep | None) -> tuple[FrontFactors, Array]:
    """The factor, and half the log determinant: each of the root's columns' share, then that of the fronts."""
    size = len(penalty)
    triangle = entries[-(size**2) :].reshape(size, size)
    schur = triangle + triangle.T + penalty
    factored: Any = ()
    if isinstance(fronts, Batch):
        own, beside = _blocks(_panels(entries, fronts, size), fronts.padding)
        factored = _eliminate(own, beside)
        schur = lax.scan(_pass_to_root, schur, (fronts.neighbours, beside, factored[2]))[0]
    elif isinstance(fronts, Sweep):
        empty = jnp.zeros((fronts.leaving.shape[1],) * 2)
        work, factored = lax.scan(_factor_in_turn, empty, (_panels(entries, fronts, size), *fronts[:3]))
        schur += work[fronts.root_slots][:, fronts.root_slots]
    factor = FrontFactors(_inverse_root(jnp.where(used[:, None] & used, schur, jnp.eye(size))), fronts, *factored)
    of_fronts = 0.0 if factor.roots is None else _log_diagonal(factor.roots).sum()
    return factor, jnp.append(_log_diagonal(factor.root), of_fronts)


def _split(factor: FrontFactors, vectors: Array) -> tuple[Array, Array]:
    assert factor.fronts is not None
    return vectors[: -len(factor.root)].reshape(*factor.fronts.padding.shape, -1), vectors[-len(factor.root) :]


def _forwards(factor: FrontFactors, own: Array, last: Array) -> tuple[Array, Array]:
    """The right sides of the fronts and of the root, each less what the fronts before it explain."""
    fronts, gains = factor.fronts, factor.gains
    assert fronts is not None and gains is not None
    if isinstance(fronts, Batch):
        # Each front has its own copy of the root, since a GPU adds to a shared one in no fixed order.
        copies = jnp.zeros((len(own), *last.shape)).at[jnp.arange(len(own))[:, None], fronts.neighbours]
        return own, last - copies.add(gains.mT @ own).sum(0)

    def step(work: Array, front: Any) -> tuple[Array, Array]:
        right, gain, slots, leaving = front
        right += work[slots]
        return jnp.where(leaving[:, None] < 0, work, 0) - (right.T @ gain).T, right

    work, own = lax.scan(step, jnp.zeros((gains.shape[2], own.shape[2])), (own, gains, fronts.slots, fronts.leaving))
    return own, last + work[fronts.root_slots]


def _backwards(factor: FrontFactors, own: Array, last: Array) -> Array:
    """Adds to each front's values what follows from its neighbours', and lays them end to end with the root's."""
    fronts, gains = factor.fronts, factor.gains
    assert fronts is not None and gains is not None

    def step(work: Array, front: Any) -> tuple[Array, Array]:
        values, gain, slots = front
        values -= gain @ work
        return work.at[slots].set(values), values

    if isinstance(fronts, Batch):
        own -= gains @ last[fronts.neighbours]
    else:
        work = jnp.zeros((gains.shape[2], last.shape[1])).at[fronts.root_slots].set(last)
        own = lax.scan(step, work, (own, gains, fronts.slots), reverse=True)[1]
    return jnp.concatenate([own.reshape(-1, last.shape[1]), last])


def solve(factor: FrontFactors, right: Array, free: Array) -> Array:
    """H⁻¹ times the columns of `right`, with the root's effects that are not `free` held at zero."""

    def in_root(vectors: Array) -> Array:
        return ((free * (factor.root @ vectors).T) @ factor.root).T

    if factor.inverses is None:
        return in_root(right)
    own, last = _forwards(factor, *_split(factor, right))
    return _backwards(factor, factor.inverses @ own, in_root(last))


def colour(factor: FrontFactors, noise: Array, free: Array) -> Array:
    """Turns columns of standard normal noise into draws with covariance H⁻¹."""
    last = ((free * noise[-len(factor.root) :].T) @ factor.root).T
    if factor.roots is None:
        return last
    return _backwards(factor, (_split(factor, noise)[0].mT @ factor.roots).mT, last)


def _select(inverted: Array, gain: Array, of_neighbours: Array) -> tuple[Array, Array]:
    """Takahashi's recursion: the covariance of a front's pivots, and theirs with its neighbours."""
    beside = -gain @ of_neighbours
    return inverted - beside @ gain.T, beside


def _select_in_turn(work: Array, front: Any) -> tuple[Array, Array]:
    inverted, gain, leaving = front
    (own, beside), staying = _select(inverted, gain, work), leaving < 0
    rows = jnp.where(staying, beside, own[:, leaving])[leaving]
    return jnp.where(staying[:, None], jnp.where(staying, work, rows.T), rows), jnp.concatenate([own, beside], axis=1)


def select_inverse(factor: FrontFactors, free: Array) -> Array:
    """H⁻¹ wherever H has a place in its storage."""
    last, fronts = (free * factor.root.T) @ factor.root, factor.fronts
    if fronts is None:
        return last.ravel()

    def select_alone(front: Any) -> Array:
        inverted, gain, places = front
        return jnp.concatenate(_select(inverted, gain, last[places[:, None], places]), axis=1)

    if isinstance(fronts, Batch):
        panels = lax.map(select_alone, (factor.inverses, factor.gains, fronts.neighbours))
    else:
        work = jnp.zeros((fronts.leaving.shape[1],) * 2).at[fronts.root_slots[:, None], fronts.root_slots].set(last)
        panels = lax.scan(_select_in_turn, work, (factor.inverses, factor.gains, fronts.leaving), reverse=True)[1]
    return jnp.concatenate([panels.ravel(), last.ravel()])

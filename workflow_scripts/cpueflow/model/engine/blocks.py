"""Kernels for the Hessian's block-arrow form: factor it, solve with it, draw from it and invert the parts needed.

With A the blocks (tridiagonal under AR(1)), E their border columns, Q the yearly field's precision and r the row sums
of its temporal precision, the blocks meet the border through [−r ⊗ Q | E]. The kernels keep A⁻¹[r ⊗ I | E] and apply
−Q on the border's side, where it is one product instead of one a year.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cpueflow.model.engine.kernel import Kernel

_WHOLE = 500
"""Up to this size, skipping a triangle's zeros saves less than the copying costs."""


class BlockPrior(NamedTuple):
    field: Array
    """Q, padded to the field's size."""
    diagonal: Array
    """The precisions of the intercepts in each block, and 1 for padding."""
    own: Array
    """(2, blocks): the diagonal of the temporal precision, and of its derivative."""
    next: Array | None
    """Likewise between a year and the next; None where years are independent."""
    ties: Array
    """Likewise the row sums, which tie each year to ω."""
    active: Array


class Blocks(NamedTuple):
    prior: BlockPrior
    roots: Array
    inverses: Array
    """Of the blocks, each less what the years before it explain."""
    gains: Array | None
    """How each year's solution follows from the next one's."""
    tied: Array | None
    """A⁻¹(r ⊗ I); None where it is the leading columns of `inverses`."""
    bordered: Array
    """A⁻¹E."""


class Factor(NamedTuple):
    root: Array
    """The inverse Cholesky factor of the border's Schur complement. As β is last, its leading rows serve H_uu."""
    blocks: Blocks | None


def _inverse_root(matrix: Array) -> Array:
    """L⁻¹ for matrix = L Lᵀ. Halving turns most of the work into products, which run faster than LAPACK's solves."""
    size = matrix.shape[-1]
    if size <= 72 or (matrix.ndim == 2 and size <= 288):
        lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
        identity = jnp.broadcast_to(jnp.eye(size), matrix.shape)
        return lax.linalg.triangular_solve(lower, identity, left_side=False, lower=True)
    half = size // 2
    first = _inverse_root(matrix[..., :half, :half])
    beside = _lower_times(first, matrix[..., half:, :half].mT)
    second = _inverse_root(matrix[..., half:, half:] - beside.mT @ beside)
    return jnp.block([[first, jnp.zeros_like(beside)], [-_lower_times(second, _times_lower(beside.mT, first)), second]])


def _lower_times(lower: Array, other: Array) -> Array:
    if (size := lower.shape[-1]) <= _WHOLE:
        return lower @ other
    half = size // 2
    return jnp.concatenate([lower[..., :half, :half] @ other[..., :half, :], lower[..., half:, :] @ other], axis=-2)


def _times_lower(other: Array, lower: Array) -> Array:
    if (size := lower.shape[-1]) <= _WHOLE:
        return other @ lower
    half = size // 2
    return jnp.concatenate([other @ lower[..., :half], other[..., half:] @ lower[..., half:, half:]], axis=-1)


def _inverse(root: Array) -> Array:
    """rootᵀ root, for a lower triangular root."""
    if (size := root.shape[-1]) <= _WHOLE:
        return root.mT @ root
    half = size // 2
    below, second = root[..., half:, :half], root[..., half:, half:]
    beside = _times_lower(below.mT, second)
    return jnp.block([[_inverse(root[..., :half, :half]) + below.mT @ below, beside], [beside.mT, _inverse(second)]])


def _log_diagonal(root: Array) -> Array:
    return -jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1))


def _pad(field: Array, size: int) -> Array:
    return jnp.pad(field, (0, size - len(field)))


def _backwards(gains: Array | None, own: Array) -> Array:
    if gains is None:
        return own
    return lax.scan(lambda later, year: (year[1] + year[0] @ later,) * 2, 0 * own[0], (gains, own), reverse=True)[1]


def _solve_blocks(inverses: Array, gains: Array | None, right: Array) -> Array:
    def forwards(earlier: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        total = year[1] + earlier
        return year[0].T @ total, total

    if gains is not None:
        right = lax.scan(forwards, 0 * right[0], (gains, right))[1]
    return _backwards(gains, inverses @ right)


def _eliminate(prior: BlockPrior, diagonal: Array, bordering: Array) -> Blocks:
    size, m = diagonal.shape[-1], len(prior.field)
    field = _pad(prior.field, size)
    diagonal += prior.own[0][:, None, None] * field + prior.diagonal[:, None] * jnp.eye(size)
    if prior.next is None:
        roots = _inverse_root(diagonal)
        inverses = _inverse(roots)
        return Blocks(prior, roots, inverses, None, None, inverses @ bordering)

    def forwards(explained: Array, year: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
        root = _inverse_root(year[0] - explained)
        inverse, pull = _inverse(root), -year[1] * field
        gain = inverse @ pull
        return pull @ gain, (root, inverse, gain)

    roots, inverses, gains = lax.scan(forwards, 0 * field, (diagonal, prior.next[0]))[1]
    right = jnp.concatenate([prior.ties[0][:, None, None] * jnp.eye(size, m), bordering], axis=2)
    solved = _solve_blocks(inverses, gains, right)
    return Blocks(prior, roots, inverses, gains, solved[..., :m], solved[..., m:])


def _tied(blocks: Blocks) -> Array:
    return blocks.inverses[..., : len(blocks.prior.field)] if blocks.tied is None else blocks.tied


def _over_years(blocks: Blocks, ties: Array, size: int) -> Array:
    """Σ r_t A⁻¹[r ⊗ I | E] in the field's rows, with the columns at their places in the border."""
    m = len(blocks.prior.field)
    weighted = ties[:, None, None] * blocks.bordered[:, :m].mT
    summed = jnp.zeros((size, m)).at[blocks.prior.active].add(weighted).T
    return summed.at[:, :m].set((ties[:, None, None] * _tied(blocks)[:, :m]).sum(0))


def _less_a_year(schur: Array, year: tuple[Array, Array, Array]) -> tuple[Array, None]:
    """One year at a time, since with thousands of vessels all the years' products would fill the memory."""
    columns, left, right = year
    return schur.at[columns[:, None], columns].add(-left @ right, mode="promise_in_bounds"), None


@Kernel
def factorise(entries: Array, border: Array, used: Array, prior: BlockPrior | None) -> tuple[Factor, Array, Array]:
    """The factor, half the blocks' log determinant, and the border's share of it by column."""
    size = len(border)
    triangle = entries[-(size**2) :].reshape(size, size)
    schur, blocks, half_log_determinant = triangle + triangle.T + border, None, jnp.zeros(())
    if prior is not None:
        (count, width), m, active = prior.diagonal.shape, len(prior.field), prior.active
        stored = entries[: -(size**2)].reshape(count, width, -1)
        bordering = stored[..., width:]
        blocks = _eliminate(prior, stored[..., :width] + stored[..., :width].mT, bordering)
        half_log_determinant = _log_diagonal(blocks.roots).sum()
        if blocks.gains is None:
            schur = lax.scan(_less_a_year, schur, (active, bordering.mT, blocks.bordered))[0]
        else:
            schur = schur.at[m:, m:].add(-jnp.einsum("tbi,tbj->ij", bordering, blocks.bordered))
        pulled = prior.field @ _over_years(blocks, prior.ties[0], size)
        pulled = pulled.at[:, :m].set(-pulled[:, :m] @ prior.field)
        schur = schur.at[:, :m].add(pulled.T)  # only the lower triangle is read
    root = _inverse_root(jnp.where(used[:, None] & used, schur, jnp.eye(size)))
    return Factor(root, blocks), half_log_determinant, _log_diagonal(root)


def _follow(blocks: Blocks, own: Array, border: Array) -> Array:
    """The blocks' values, given the border's, laid end to end with them."""
    field = blocks.prior.field
    own += _tied(blocks) @ (field @ border[: len(field)])
    own -= (blocks.bordered @ border[blocks.prior.active][..., None])[..., 0]
    return jnp.concatenate([own.ravel(), border])


@Kernel
def solve(factor: Factor, right: Array, free: Array) -> Array:
    """H⁻¹ right, with the border's columns that are not `free` held at zero."""
    root, blocks = factor
    if blocks is None:
        return (free * (root @ right)) @ root
    field, own, border = blocks.prior.field, right[: -len(root)].reshape(len(blocks.roots), -1), right[-len(root) :]
    border = border.at[blocks.prior.active].add(-(own[:, None] @ blocks.bordered)[:, 0])
    own = _solve_blocks(blocks.inverses, blocks.gains, own[..., None])[..., 0]
    border = border.at[: len(field)].add(field @ (blocks.prior.ties[0] @ own[:, : len(field)]))
    return _follow(blocks, own, (free * (root @ border)) @ root)


@Kernel
def colour(factor: Factor, noise: Array, free: Array) -> Array:
    """Turns standard normal noise into a draw with covariance H⁻¹."""
    root, blocks = factor
    border = (free * noise[-len(root) :]) @ root
    if blocks is None:
        return border
    own = noise[: -len(root)].reshape(len(blocks.roots), 1, -1) @ blocks.roots
    return _follow(blocks, _backwards(blocks.gains, own[:, 0]), border)


@Kernel
def select_inverse(factor: Factor, free: Array) -> tuple[Array, Array, Array, Array | None]:
    """H⁻¹ in the Hessian's storage; its diagonal; its border; and Σ R[s, t] Cov(ε_s, ε_t) for both stacked R."""
    root, blocks = factor
    border = _inverse(free[:, None] * root)
    if blocks is None:
        return border.ravel(), jnp.diag(border), border, None
    prior, size = blocks.prior, len(root)
    m, count = len(prior.field), len(prior.active)
    left = border.at[:m].set(-prior.field @ border[:m])
    both = left.at[:, :m].set(-left[:, :m] @ prior.field)
    solved = jnp.concatenate([_tied(blocks), blocks.bordered], axis=2)
    if blocks.gains is None:
        columns = jnp.concatenate([jnp.broadcast_to(jnp.arange(m), (count, m)), prior.active], axis=1)
        cross = -lax.map(lambda year: year[0] @ both[year[1][:, None], year[1]], (solved, columns))
        within, lagged = blocks.inverses, None
    else:

        def backwards(later: Array, year: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            lag = year[0] @ later
            own = year[1] + lag @ year[0].T
            return own, (own, lag)

        within, lagged = lax.scan(backwards, 0 * blocks.gains[0], (blocks.gains, blocks.inverses), reverse=True)[1]
        cross = -solved @ both
        lagged = lagged[:-1, :m, :m] - cross[:-1, :m] @ solved[1:, :m].mT
    within -= cross @ solved.mT

    moments = []
    for k in range(1 if lagged is None else 2):
        half = (prior.own[k][:, None, None] * within[:, :m, :m]).sum(0) + prior.ties[k].sum() * border[:m, :m]
        half = half / 2 + _over_years(blocks, prior.ties[k], size) @ left[:, :m]
        if lagged is not None and prior.next is not None:
            half += (prior.next[k][:-1, None, None] * lagged).sum(0)
        moments.append(half + half.T)
    entries = jnp.concatenate([jnp.concatenate([within, cross[..., m:]], axis=2).ravel(), border.ravel()])
    diagonal = jnp.concatenate([jnp.diagonal(within, axis1=1, axis2=2).ravel(), jnp.diag(border)])
    return entries, diagonal, border, jnp.stack(moments)

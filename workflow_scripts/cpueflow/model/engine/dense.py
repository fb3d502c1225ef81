"""Dense algebra on one front, or on a batch of them."""

import jax.numpy as jnp
from jax import Array, lax

_WHOLE = 500
"""Up to this size, skipping a triangle's zeros saves less than the copying costs."""


def inverse_root(matrix: Array) -> Array:
    """L⁻¹ for matrix = L Lᵀ. Halving turns most of the work into products, which run faster than LAPACK's solves."""
    size = matrix.shape[-1]
    if size <= 72 or (matrix.ndim == 2 and size <= 288):
        lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
        identity = jnp.broadcast_to(jnp.eye(size), matrix.shape)
        return lax.linalg.triangular_solve(lower, identity, left_side=False, lower=True)
    half = size // 2
    first = inverse_root(matrix[..., :half, :half])
    beside = _lower_times(first, matrix[..., half:, :half].mT)
    second = inverse_root(matrix[..., half:, half:] - beside.mT @ beside)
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


def inverse(root: Array) -> Array:
    """rootᵀ root, for a lower triangular root."""
    if (size := root.shape[-1]) <= _WHOLE:
        return root.mT @ root
    half = size // 2
    below, second = root[..., half:, :half], root[..., half:, half:]
    beside = _times_lower(below.mT, second)
    return jnp.block([[inverse(root[..., :half, :half]) + below.mT @ below, beside], [beside.mT, inverse(second)]])


def symmetric_product(left: Array, right: Array) -> Array:
    """left @ right, where that is known to be symmetric."""
    if (size := right.shape[-1]) <= _WHOLE // 2:
        return left @ right
    half = size // 2
    first, beside = symmetric_product(left[..., :half, :], right[..., :half]), left[..., half:, :] @ right[..., :half]
    return jnp.block([[first, beside.mT], [beside, symmetric_product(left[..., half:, :], right[..., half:])]])

"""Kernels over the rows: the likelihood's derivatives, and products with sparse matrices."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from cpueflow.model.engine.kernel import Kernel
from cpueflow.model.likelihoods import LIKELIHOODS

_CERTAIN = 10
"""Beyond this predictor, a row that agrees with it has no more to say."""


class Rows(NamedTuple):
    y: Array
    weights: Array
    offset: Array


class Terms(NamedTuple):
    """The weighted loss at a predictor, and its derivatives there, row by row."""

    totals: Array
    """The loss; the largest change from the previous predictor where the catch is in doubt; and the largest of all."""
    first: Array
    second: Array


class Skews(NamedTuple):
    """The derivatives of ½ log det H in each row's predictor."""

    first: Array
    second: Array
    """Only in rows whose catch is almost certain. There it is an exponential, so it is the size of the first."""


def _losses(name: str, rows: Rows, eta: Array, psi: Array, zero: Array | None) -> Array:
    loss = LIKELIHOODS[name].loss(jnp, jnp.where(rows.weights > 0, eta + rows.offset, 0), rows.y, psi)
    if zero is not None:
        loss = jnp.logaddexp(0, zero) + jnp.where(rows.y == 0, -jnp.logaddexp(zero, -loss), loss)
    return rows.weights * loss


def _derivatives(name: str, rows: Rows, eta: Array, psi: Array, zero: Array | None) -> tuple[Array, Array, Array]:
    ones = jnp.ones_like(eta)

    def with_slope(eta: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda at: _losses(name, rows, at, psi, zero), (eta,), (ones,))

    (losses, first), (_, second) = jax.jvp(with_slope, (eta,), (ones,))
    return losses, first, second


@Kernel
def terms(name: str, rows: Rows, eta: Array, psi: Array, zero: Array | None, previous: Array) -> Terms:
    losses, first, second = _derivatives(name, rows, eta, psi, zero)
    change = jnp.where(rows.weights > 0, jnp.abs(eta - previous), 0)
    edge = jnp.clip(previous + rows.offset, -_CERTAIN, _CERTAIN)
    certain = (jnp.abs(edge) == _CERTAIN) & (jnp.abs(first) < 1e-4 * rows.weights)
    moved = jnp.where(certain, 0, jnp.minimum(change, jnp.abs(eta + rows.offset - edge)))
    return Terms(jnp.stack([losses.sum(), moved.max(), change.max()]), first, second)


@Kernel
def skews(name: str, rows: Rows, eta: Array, psi: Array, zero: Array | None, half_leverage: Array) -> Skews:
    second, skew = jax.jvp(lambda at: _derivatives(name, rows, at, psi, zero)[2], (eta,), (half_leverage,))
    return Skews(skew, jnp.where(jnp.abs(second) < 1e-3 * rows.weights, jnp.abs(skew), 0))


@Kernel
def scores(
    name: str, rows: Rows, eta: Array, psi: Array, zero: Array | None, half_leverage: Array, adjoint: Array
) -> tuple[Array, Array | None]:
    """The objective's derivatives in ψ and in each row's zero predictor, the mode moving with them."""

    def effect(psi: Array, zero: Array | None) -> Array:
        losses, first, second = _derivatives(name, rows, eta, psi, zero)
        return losses + half_leverage * second - adjoint * first

    in_psi = jax.jacfwd(lambda at: effect(at, zero).sum())(psi)
    return in_psi, None if zero is None else jax.jvp(partial(effect, psi), (zero,), (jnp.ones_like(zero),))[1]


@Kernel
def scatter_product(size: int, values: Array, sources: Array, targets: Array, vector: Array) -> Array:
    return jnp.zeros(size).at[targets].add(values * vector[sources])


class RowMatrix:
    """A sparse matrix with empty rows added up to `height`.

    On a CPU, SciPy multiplies it, in the same memory and four times as fast as XLA. On a GPU it stays on the device.
    """

    def __init__(self, matrix: sparse.csr_array, height: int, on_host: bool) -> None:
        starts = np.pad(matrix.indptr, (0, height - matrix.shape[0]), mode="edge")
        self.shape = height, matrix.shape[1]
        self._host = sparse.csr_array((matrix.data, matrix.indices, starts), shape=self.shape)
        self._host_transposed = self._host.T
        self._device = None if on_host else jax.device_put((matrix.data, *matrix.tocoo().coords))

    def times(self, vector: Any) -> Any:
        if self._device is None:
            return self._host @ np.asarray(vector)
        values, rows, columns = self._device
        return scatter_product(self.shape[0], values, columns, rows, vector)

    def transposed_times(self, vector: Any) -> Any:
        if self._device is None:
            return self._host_transposed @ np.asarray(vector)
        values, rows, columns = self._device
        return scatter_product(self.shape[1], values, rows, columns, vector)

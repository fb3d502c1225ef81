"""Kernels over the rows: the loss and its derivatives in the predictors, which JAX works out from the loss itself."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from cpueflow.engine.products import part_pairs
from cpueflow.engine.runtime import jax

_CERTAIN = 10
"""A predictor beyond ±this makes a response almost certain, so moving it further changes nothing."""

Arrays = tuple[Array, ...]
_compiled = partial(jax.jit, static_argnums=0)


class Loss(Hashable, Protocol):
    """A row's log density is `constant` − `loss`. Kernels are compiled once for each loss."""

    @property
    def quadratic(self) -> bool:
        """Whether it is quadratic in the predictors, so that a Newton step of any length is safe."""

    @property
    def identity_link(self) -> bool:
        """Whether the predictor is on the response's own scale, where no value makes a response certain."""

    def loss(self, xp: ModuleType, links: Sequence[Any], y: Any, psi: Any, censored: Any) -> Any: ...

    def constant(self, y: Any, psi: Any) -> tuple[Any, ...]:
        """The part that no predictor enters, then its derivative in each of ψ. It is zero unless `has_constant`."""

    def has_constant(self, y: Any, censored: Any) -> Any: ...

    def fault(self, psi: Any) -> str | None: ...


class Rows(NamedTuple):
    y: Any
    weights: Any
    offsets: Any
    """A row for each predictor."""
    censored: Any


class Derivatives(NamedTuple):
    """The weighted loss at the predictors η, and its derivatives there, row by row."""

    totals: Array
    """The loss; the largest change from the previous η in rows whose response is in doubt; and the largest in any."""
    first: Array
    """The predictors lie end to end, as in η."""
    second: Array
    """A row for each pair of predictors."""


class Skews(NamedTuple):
    """The derivatives of ½ log det H in each row's predictors."""

    first: Array
    second: Array
    """Only in rows whose response is almost certain. There the first is an exponential, so both have one size."""


def _along(function: Callable[[Arrays], Any], at: Arrays, k: int) -> tuple[Any, Any]:
    """The value, and the derivative in the k-th argument. Rows do not affect each other, so one pass gives all."""
    return jax.jvp(lambda own: function((*at[:k], own, *at[k + 1 :])), (at[k],), (jnp.ones_like(at[k]),))


def _derivatives(loss: Loss, rows: Rows, etas: Arrays, psi: Arrays) -> tuple[Array, Array, Array]:
    def losses(etas: Arrays) -> Array:
        links = [jnp.where(rows.weights > 0, eta + offset, 0) for eta, offset in zip(etas, rows.offsets, strict=True)]
        return rows.weights * loss.loss(jnp, links, rows.y, psi, rows.censored)

    first, second = {}, []
    for k, m in part_pairs(len(etas)):
        (values, first[k]), (_, curvature) = _along(lambda at, k=k: _along(losses, at, k), etas, m)  # type: ignore[misc]
        second.append(curvature)
    return values, jnp.stack(list(first.values())), jnp.stack(second)


def _split(rows: Rows, eta: Array) -> Arrays:
    return tuple(eta.reshape(rows.offsets.shape))


@_compiled
def derivatives(loss: Loss, rows: Rows, eta: Array, psi: Arrays, previous: Array) -> Derivatives:
    losses, first, second = _derivatives(loss, rows, _split(rows, eta), psi)
    links, before = (each.reshape(rows.offsets.shape) + rows.offsets for each in (eta, previous))
    change, edge = jnp.where(rows.weights > 0, jnp.abs(links - before), 0), jnp.clip(before, -_CERTAIN, _CERTAIN)
    certain = (jnp.abs(edge) == _CERTAIN) & (jnp.abs(first) < 1e-4 * rows.weights)
    moved = change if loss.identity_link else jnp.where(certain, 0, jnp.minimum(change, jnp.abs(links - edge)))
    return Derivatives(jnp.stack([losses.sum(), moved.max(), change.max()]), first.ravel(), second)


@_compiled
def skews(loss: Loss, rows: Rows, eta: Array, psi: Arrays, covariances: Array) -> Skews:
    etas, first, second = _split(rows, eta), [], []
    for k in range(len(etas)):
        weights, slopes = _along(lambda at: _derivatives(loss, rows, at, psi)[2], etas, k)
        first.append((covariances * slopes).sum(0))
        own = weights[part_pairs(len(etas)).index((k, k))]
        second.append(jnp.where(jnp.abs(own) < 1e-3 * rows.weights, jnp.abs(first[-1]), 0))
    return Skews(jnp.concatenate(first), jnp.stack(second))


@_compiled
def scores(loss: Loss, rows: Rows, eta: Array, psi: Arrays, covariances: Array, adjoint: Array) -> list[Array]:
    """The objective's derivative in each of ψ, the mode moving with it: row by row where ψ is given so."""

    def effect(psi: Arrays) -> Array:
        losses, first, second = _derivatives(loss, rows, _split(rows, eta), psi)
        return losses + (covariances * second).sum(0) - (adjoint.reshape(first.shape) * first).sum(0)

    slopes = [_along(effect, psi, k)[1] for k in range(len(psi))]
    return [slope if jnp.ndim(value) else slope.sum() for slope, value in zip(slopes, psi, strict=True)]

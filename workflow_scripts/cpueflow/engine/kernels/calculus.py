"""What a fit needs of each row: the loss and its derivatives, which JAX works out from the loss itself.

Each kernel takes the loss and groups of values, and gives a list of values. It treats every row alike, so it serves
both for a GPU's arrays and for the one row from which a CPU's program is traced.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from cpueflow.engine.loss import Loss, part_pairs
from cpueflow.engine.runtime import jax

Group = tuple[Array, ...]


def _along(function: Callable[[Group], Any], at: Group, k: int) -> tuple[Any, Any]:
    """The value, and the derivative in the k-th argument. Rows do not affect each other, so one pass gives all."""
    return jax.jvp(lambda own: function((*at[:k], own, *at[k + 1 :])), (at[k],), (jnp.ones_like(at[k]),))


def _links(row: Group, offsets: Group, etas: Group) -> Group:
    """`row` holds the response, the weight and, in a censored model, whether the response is only a bound."""
    return tuple(jnp.where(row[1] > 0, eta + offset, 0) for eta, offset in zip(etas, offsets, strict=True))


def _expansion(loss: Loss, row: Group, links: Group, psi: Group) -> tuple[Array, list[Array], list[Array]]:
    """Of the loss without its weight: the value, the slopes, and the curvature for each pair of links."""

    def losses(links: Group) -> Array:
        return loss.loss(jnp, links, row[0], psi, row[2] > 0 if len(row) > 2 else None)

    first, second = {}, []
    for k, m in part_pairs(len(links)):
        (value, first[k]), (_, curvature) = _along(lambda at, k=k: _along(losses, at, k), links, m)  # type: ignore[misc]
        second.append(curvature)
    if loss.by_information:
        second = [loss.information(jnp, row[0], psi) * jnp.ones_like(value)]
    return value, list(first.values()), second


def _dot(left: Any, right: Any) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=True))


def derivatives(loss: Loss, row: Group, offsets: Group, etas: Group, psi: Group) -> list[Array]:
    """The loss, its slopes and its curvatures."""
    value, first, second = _expansion(loss, row, _links(row, offsets, etas), psi)
    return [row[1] * each for each in (value, *first, *second)]


def skews(loss: Loss, row: Group, offsets: Group, etas: Group, psi: Group, covariances: Group) -> list[Array]:
    """The slope of ½ log det H in each link, and then its curvature where the response is almost certain."""
    links, first, second = _links(row, offsets, etas), [], []
    for k in range(len(links)):
        weights, slopes = _along(lambda at: _expansion(loss, row, at, psi)[2], links, k)
        first.append(row[1] * _dot(covariances, slopes))
        own = weights[part_pairs(len(links)).index((k, k))]
        second.append(jnp.where(jnp.abs(own) < 1e-3, jnp.abs(first[-1]), 0))
    return [*first, *second]


def scores(
    loss: Loss, row: Group, offsets: Group, etas: Group, psi: Group, covariances: Group, adjoint: Group
) -> list[Array]:
    """The objective's derivative in each of ψ, the mode moving with it."""

    def effect(psi: Group) -> Array:
        value, first, second = _expansion(loss, row, _links(row, offsets, etas), psi)
        return value + _dot(covariances, second) - _dot(adjoint, first)

    return [row[1] * _along(effect, psi, k)[1] for k in range(len(psi))]

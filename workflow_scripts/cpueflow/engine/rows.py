"""The loss and its derivatives over all the rows: in NumPy on the host, and traced by JAX on a GPU."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cpueflow.engine.kernels import programs
from cpueflow.engine.loss import Loss

_CERTAIN = 10
"""A predictor beyond ±this makes a response almost certain, so moving it further changes nothing."""


class Rows(NamedTuple):
    y: Any
    weights: Any
    offsets: Any
    """A row for each predictor."""
    censored: Any


class Derivatives(NamedTuple):
    """The weighted loss at the predictors η, and its derivatives there, row by row."""

    loss: Any
    """Summed over the rows."""
    first: Any
    """The predictors lie end to end, as in η."""
    second: Any
    """A row for each pair of predictors."""


class Skews(NamedTuple):
    """The derivatives of ½ log det H in each row's predictors."""

    first: Any
    second: Any
    """Only in rows whose response is almost certain. There the first is an exponential, so both have one size."""


def _run(kernel: str, loss: Loss, rows: Rows, eta: Any, psi: Sequence[Any], *others: Any) -> Any:
    """A row for each value of that kernel of `calculus`. `eta` and the `others` hold whole rows, end to end."""
    xp, row = eta.__array_namespace__(), (rows.y, rows.weights, *([] if rows.censored is None else [rows.censored]))
    offsets, etas, *more = (tuple(each.reshape(-1, len(rows.y))) for each in (rows.offsets, eta, *others))
    if xp is np:
        return programs.run(kernel, loss, row, offsets, etas, psi, *more)
    from cpueflow.engine.kernels import calculus

    return xp.stack(getattr(calculus, kernel)(loss, row, offsets, etas, tuple(psi), *more))


def derivatives(loss: Loss, rows: Rows, eta: Any, psi: Sequence[Any]) -> Derivatives:
    found, end = _run("derivatives", loss, rows, eta, psi), 1 + len(rows.offsets)
    return Derivatives(found[0].sum(), found[1:end].ravel(), found[end:])


def drift(rows: Rows, eta: Any, previous: Any) -> Any:
    """The largest change of a link, in the rows that have weight."""
    return (abs(eta - previous).reshape(rows.offsets.shape) * (rows.weights > 0)).max()


def drift_in_doubt(rows: Rows, eta: Any, previous: Any, first: Any) -> Any:
    """The same, as far as it changes a response that is not almost certain."""
    xp = eta.__array_namespace__()
    links, before = (each.reshape(rows.offsets.shape) + rows.offsets for each in (eta, previous))
    certain = (abs(before) >= _CERTAIN) & (abs(first.reshape(links.shape)) < 1e-4 * rows.weights)
    moved = xp.minimum(abs(links - before), abs(links - xp.clip(before, -_CERTAIN, _CERTAIN)))
    return xp.where(certain | (rows.weights == 0), 0, moved).max()


def skews(loss: Loss, rows: Rows, eta: Any, psi: Sequence[Any], covariances: Any) -> Skews:
    found, links = _run("skews", loss, rows, eta, psi, covariances), len(rows.offsets)
    return Skews(found[:links].ravel(), found[links:])


def scores(loss: Loss, rows: Rows, eta: Any, psi: Sequence[Any], covariances: Any, adjoint: Any) -> list[Any]:
    """The objective's derivative in each of ψ, the mode moving with it: row by row where ψ is given so."""
    slopes = _run("scores", loss, rows, eta, psi, covariances, adjoint) if len(psi) else []
    return [slope if np.ndim(value) else slope.sum() for slope, value in zip(slopes, psi, strict=True)]

"""A penalised smooth as fixed and random effects, as sdmTMB takes it from mgcv.

The unpenalised columns come first. Each later block has independent coefficients: of one variance or, in te() and ti(),
of variances that follow from one for each margin.
"""

import numpy as np

from cpueflow.core.errors import UserError
from cpueflow.model.formula.bases import Basis, Functions, Products, distinct_points, slices
from cpueflow.model.formula.margins import Knots, Rough, learn_margin
from cpueflow.model.formula.variables import Margin, Smooth

TENSOR_BLOCKS = ("rr", "nr", "rn")
"""mgcv's names: each margin's penalised range (r) or its null space (n)."""


def learn_smooth(
    label: str, form: Smooth, points: np.ndarray, centred: bool, knots: Knots, warnings: list[str]
) -> Basis:
    """A `centred` smooth leaves the constant to the formula's other terms."""
    if form.function in ("te", "ti"):
        return _overlapping(label, form, points, centred, knots, warnings)
    if form.function == "t2":
        first, second = [
            _tensor_margin(label, margin, points[:, [axis]], knots, warnings)
            for axis, margin in enumerate(form.margins)
        ]
        return _tensor(first, second, points, centred)
    margin, (distinct, places) = form.margins[0], distinct_points(points)
    shares = np.bincount(places) / len(points)
    rough = learn_margin(label, margin, distinct, shares, knots, warnings)
    penalty = rough.penalty * rough.norm**2 / np.linalg.norm(rough.penalty, 1)
    allowed = _summing_to_zero(rough.means(shares)) if centred else np.eye(len(penalty))
    free, random = _split(label, allowed.T @ penalty @ allowed, max(margin.unpenalised - centred, 0))
    free = allowed @ free
    free[np.abs(free) < 1e-10] = 0  # Without this rounding error, a thin plate's trends need none of its knots.
    coefficients = np.hstack([_as_trends(free, rough, distinct, shares, centred), allowed @ random])
    basis = Basis(rough.basis.functions, rough.basis.mixing @ coefficients, np.array([random.shape[1]]))
    basis.remember(points, distinct, places, rough.functions)
    return basis


def _shares(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, and the share of the rows at each. Sums over these ignore the order of the rows."""
    distinct, places = distinct_points(points)
    return distinct, np.bincount(places) / len(points)


def _summing_to_zero(means: np.ndarray) -> np.ndarray:
    return np.linalg.qr(means[:, None], mode="complete").Q[:, 1:]


def _split(label: str, penalty: np.ndarray, unpenalised: int) -> tuple[np.ndarray, np.ndarray]:
    """The directions with no penalty, and the rest scaled to a penalty of 1, the smoothest last."""
    values, vectors = np.linalg.eigh(penalty)
    if not values[unpenalised] > 1e-15 * values[-1]:
        raise UserError(
            f"{label} cannot be computed, because some of its knots are far closer together than others. "
            "Use a smaller k, or transform the covariate, as with log()."
        )
    return vectors[:, :unpenalised], (vectors[:, unpenalised:] / np.sqrt(values[unpenalised:]))[:, ::-1]


def _as_trends(free: np.ndarray, rough: Rough, points: np.ndarray, shares: np.ndarray, centred: bool) -> np.ndarray:
    """Rounding error chose the unpenalised directions. This rotates them so that each rises with one covariate."""
    trends = np.hstack([np.ones((len(points), int(not centred))), points - shares @ points])
    turn, triangle = np.linalg.qr(rough.values(free).T @ (shares[:, None] * trends), mode="complete")
    turn[:, : min(triangle.shape)] *= np.where(np.diag(triangle) < 0, -1, 1)
    return free @ turn


def _tensor_margin(label: str, margin: Margin, points: np.ndarray, knots: Knots, warnings: list[str]) -> Basis:
    """The constant, a straight line and the penalised columns, the first two and the rest each of mean square 1."""
    points, shares = _shares(points)
    rough = learn_margin(label, margin, points, shares, knots, warnings)
    free, random = _split(label, rough.penalty, margin.unpenalised)
    if margin.unpenalised == 2:
        free = free @ np.linalg.qr(free[:1].T, mode="complete").Q  # the pair that mgcv gets from LAPACK
    free = free / np.sqrt(shares @ rough.values(free) ** 2)
    lines = rough.values(free) - shares @ rough.values(free)
    free = free @ np.linalg.eigh(lines.T @ (shares[:, None] * lines)).eigenvectors
    random = random / np.sqrt((shares @ rough.values(random) ** 2).mean())
    return Basis(rough.basis.functions, rough.basis.mixing @ np.hstack([free, random]), np.array([random.shape[1]]))


def _tensor(first: Basis, second: Basis, points: np.ndarray, centred: bool) -> Basis:
    """Wood, Scheipl and Faraway (2013). Only the unpenalised columns are centred."""
    points, shares = _shares(points)
    left, right = first(points[:, :1]), second(points[:, 1:])
    places = np.arange(first.width * second.width).reshape(first.width, second.width)
    free, *blocks = (
        places[first.parts[name[0] == "r"], second.parts[name[1] == "r"]].ravel() for name in ("nn", *TENSOR_BLOCKS)
    )
    identity = np.eye(places.size)
    fixed = identity[:, free]
    if centred:
        fixed = fixed @ _summing_to_zero((left.T @ (shares[:, None] * right)).ravel()[free])
    random = identity[:, np.concatenate(blocks)] / (np.abs(left).sum(1) * np.abs(right).sum(1)).max()
    sizes = np.array([len(block) for block in blocks])
    return Basis(Products(first, second), np.hstack([fixed, random]), sizes)


def _overlapping(
    label: str, form: Smooth, points: np.ndarray, centred: bool, knots: Knots, warnings: list[str]
) -> Basis:
    """Wood (2006). Every margin penalises the same coefficients. Along each margin's own axes, all are diagonal."""
    ends = np.cumsum([len(margin.covariates) for margin in form.margins])
    margins = [
        _along_axes(label, margin, own, form.function == "ti", knots, warnings)
        for margin, own in zip(form.margins, np.hsplit(points, ends[:-1]), strict=True)
    ]
    functions: Functions = margins[0][0]
    for (basis, _), split in zip(margins[1:], ends, strict=False):
        functions = Products(functions, basis, int(split))
    penalties = np.array([each.ravel() for each in np.meshgrid(*(own for _, own in margins), indexing="ij")])
    free = penalties.sum(0) == 0
    fixed, random = np.eye(len(free))[:, free], np.eye(len(free))[:, ~free]
    if centred and form.function == "te":
        points, shares = _shares(points)
        means = np.sum([shares[rows] @ functions(points[rows]) for rows in slices(len(points), len(free))], axis=0)
        # An unpenalised function centres the penalised ones, which leaves their penalties as they are.
        random[free] = -np.outer(means[free], means[~free]) / (means[free] @ means[free])
        fixed = fixed @ _summing_to_zero(means[free])
    return Basis(functions, np.hstack([fixed, random]), np.array([random.shape[1]]), penalties[:, ~free])


def _along_axes(
    label: str, margin: Margin, points: np.ndarray, centred: bool, knots: Knots, warnings: list[str]
) -> tuple[Basis, np.ndarray]:
    """A margin whose columns are the eigenvectors of its penalty, and the eigenvalues as shares of the largest."""
    points, shares = _shares(points)
    rough = learn_margin(label, margin, points, shares, knots, warnings)
    allowed = _summing_to_zero(rough.means(shares)) if centred else np.eye(len(rough.penalty))
    if len(margin.covariates) == 1 and margin.bs in ("tp", "bs"):
        # As in mgcv, its coefficients become its heights at even steps, unless those hardly determine it.
        heights = rough.basis(np.linspace(points[0], points[-1], allowed.shape[1])) @ allowed
        if np.linalg.cond(heights) < np.finfo(float).eps ** -0.66:
            allowed = allowed @ np.linalg.inv(heights)
    free, random = _split(label, allowed.T @ rough.penalty @ allowed, max(margin.unpenalised - centred, 0))
    lengths = np.linalg.norm(random, axis=0)
    axes = np.hstack([_as_trends(allowed @ free, rough, points, shares, centred), allowed @ random / lengths])
    penalty = np.pad((lengths.min() / lengths) ** 2, (free.shape[1], 0))
    return Basis(rough.basis.functions, rough.basis.mixing @ axes), penalty

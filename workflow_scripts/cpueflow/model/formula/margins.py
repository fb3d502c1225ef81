"""The bases and penalties of mgcv's smooths (Wood 2017, chapter 5), before any constraint.

Each is in mgcv's own coefficients, and not just any with the same span: the split into fixed and random effects, and so
the likelihood and the meaning of σ, depend on them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cpueflow.core.errors import UserError
from cpueflow.engine.patchwork import Values, in_blocks, sums_of_squares
from cpueflow.model.formula.bases import Basis, BSplines, ThinPlate, slices
from cpueflow.model.formula.variables import Margin

Knots = Mapping[str, Sequence[float]]

_MOST_THIN_PLATE_KNOTS = 2000
_LANCZOS_BLOCK = 16


@dataclass(frozen=True, eq=False)
class Rough:
    """A basis, its functions' values at the distinct points, and the penalty on its coefficients."""

    basis: Basis
    functions: Values
    penalty: np.ndarray

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """At the distinct points, of the curves that have these columns as their coefficients."""
        return np.asarray(self.functions @ (self.basis.mixing @ coefficients))

    def means(self, shares: np.ndarray) -> np.ndarray:
        return shares @ self.functions @ self.basis.mixing

    @property
    def norm(self) -> float:
        """The largest sum of absolute values at a point."""
        return float(max(np.linalg.norm(each, np.inf) for each in in_blocks(self.functions @ self.basis.mixing)))


def learn_margin(
    label: str, margin: Margin, points: np.ndarray, shares: np.ndarray, smooth_knots: Knots, warnings: list[str]
) -> Rough:
    """`points` are distinct and sorted, and `shares` says how much of the rows each one is."""
    knots = _given_knots(label, margin, points, smooth_knots)
    if margin.bs == "tp":
        _require_values(label, margin, len(points))
        return _thin_plate(label, margin, points, shares, knots)
    x = points[:, 0]
    if margin.bs == "cc" and knots is None:
        warnings.append(
            f"{label} joins its ends at {x[0]:g} and {x[-1]:g}, the least and greatest values, so those two have the "
            "same effect. If they should not, give the ends in smooth_knots, such as 0.5 and 12.5 for months."
        )
    if margin.bs == "cc" and knots is not None and len(knots) == 2:
        x, knots = np.union1d(x, knots), None
    _require_values(label, margin, len(x) + 1 if margin.bs == "cc" and knots is not None else len(x))
    if margin.bs == "bs":
        splines = BSplines(_even_knots(margin, x, knots), margin.degree, "straight")
        basis = Basis(splines, np.eye(splines.width))
    else:
        knots = np.quantile(x, np.linspace(0, 1, margin.k)) if knots is None else knots[:, 0]
        splines = BSplines.between(knots, 3, "cyclic" if margin.bs == "cc" else "straight")
        basis = Basis(splines, _through_knots(splines, knots))
    return Rough(
        basis, splines.held(points, splines.width), basis.mixing.T @ splines.roughness(margin.order) @ basis.mixing
    )


def _through_knots(splines: BSplines, knots: np.ndarray) -> np.ndarray:
    """The natural or cyclic cubic splines that are 1 at one knot and 0 at the others."""
    heights, ends = np.eye(len(knots)), splines.derivative(splines.ends, 2)
    if splines.tails == "cyclic":
        heights = heights[[*range(len(knots) - 1), 0], :-1]
        ends = np.vstack([np.diff(splines.derivative(splines.ends, order), axis=0) for order in (1, 2)])
    conditions = np.vstack([splines.derivative(knots, 0), ends / np.abs(ends).max(1, keepdims=True)])
    return np.linalg.solve(conditions, np.pad(heights, ((0, 2), (0, 0))))


def _even_knots(margin: Margin, x: np.ndarray, knots: np.ndarray | None) -> np.ndarray:
    if knots is not None and len(knots) > 2:
        return knots[:, 0]
    low, high = x[[0, -1]] if knots is None else knots[:, 0]
    step = 1.002 * (high - low) / (margin.k - margin.degree)
    return low - 0.001 * (high - low) + step * np.arange(-margin.degree, margin.k + 1)


def _thin_plate(label: str, margin: Margin, points: np.ndarray, shares: np.ndarray, knots: np.ndarray | None) -> Rough:
    """Wood (2003): the leading eigenvectors of the full thin plate spline."""
    centre, k, free = shares @ points, margin.k, margin.unpenalised
    knots = (_spread(points) if knots is None else knots) - centre
    plate = ThinPlate(centre, knots, np.zeros((len(knots), 0)), margin.order)
    radial = np.vstack([plate.radial(knots[rows]) for rows in slices(len(knots), 16 * len(knots))])
    polynomials = plate.polynomials(knots)
    if np.linalg.matrix_rank(polynomials / np.abs(polynomials).max(0).clip(1e-300), rtol=1e-9) < free:
        raise UserError(f"The points of {label} lie along one line or curve. Smooth one of its covariates alone.")
    vectors = np.eye(k) if len(knots) == k else _leading_eigenvectors(radial, k)
    sides = vectors.T @ polynomials
    sides[np.abs(sides) < 1e-9 * np.abs(sides).max(0)] = 0  # or rounding would choose the reflections below
    weights = vectors @ np.linalg.qr(sides[::-1], mode="complete").Q[::-1, ::-1][:, : k - free]
    plate = replace(plate, weights=weights)
    values = plate.held(points, k)
    scale = 1 / np.sqrt(sums_of_squares(values, shares))
    penalty = np.pad(weights.T @ radial @ weights, (0, free)) * np.outer(scale, scale)
    return Rough(Basis(plate, np.diag(scale)), values, penalty)


def _leading_eigenvectors(matrix: np.ndarray, count: int) -> np.ndarray:
    """By Lanczos's method, in blocks, since a regular grid gives eigenvalues that repeat."""
    size, filled, due = len(matrix), 0, 3 * count
    space, projected = np.empty((size, size)), np.zeros((size, size))
    block = np.random.default_rng(0).standard_normal((size, _LANCZOS_BLOCK))
    while True:
        for _ in range(2):  # The second pass removes what rounding left of the first.
            known = space[:filled]
            block = np.linalg.qr(block[:, : size - filled] - known.T @ (known @ block[:, : size - filled])).Q
        new = slice(filled, filled := filled + block.shape[1])
        space[new], block = block.T, matrix @ block
        projected[:filled, new] = space[:filled] @ block
        if filled >= min(due, size):
            values, vectors = np.linalg.eigh(projected[:filled, :filled], "U")
            vectors = vectors[:, np.sort(np.argsort(np.abs(values))[-count:])[::-1]]
            residuals = (block - space[:filled].T @ projected[:filled, new]) @ vectors[new]
            if filled == size or np.abs(residuals).max() < 1e-15 * np.abs(values).max():
                break
            due += count // 2
    leading = space[:filled].T @ vectors
    return leading * np.where(leading[0] < 0, -1, 1)


def _spread(points: np.ndarray) -> np.ndarray:
    """One point from each of equal runs. The golden ratio picks it, so that a regular grid leaves no stripes."""
    count = min(len(points), _MOST_THIN_PLATE_KNOTS)
    edges = np.arange(count + 1) * len(points) // count
    return points[edges[:-1] + (np.arange(count) * (5**0.5 - 1) / 2 % 1 * np.diff(edges)).astype(int)]


def _require_values(label: str, margin: Margin, count: int) -> None:
    if count < margin.k:
        names = " and ".join(covariate.text for covariate in margin.covariates)
        remedy = f"Use k = {count} or less" if count >= margin.least_k else "Use a factor or a straight line instead"
        raise UserError(f"{label} has k = {margin.k}, but there are too few distinct values of {names}. {remedy}.")


def _given_knots(label: str, margin: Margin, points: np.ndarray, smooth_knots: Knots) -> np.ndarray | None:
    """Distinct and sorted, (knots, covariates)."""
    names = [each.tree.value if each.tree.kind == "name" else each.text for each in margin.covariates]
    if not any(name in smooth_knots for name in names):
        return None
    place = f"The smooth_knots of {label}"
    try:
        given = np.array([smooth_knots[name] for name in names], dtype=float).T
    except (KeyError, TypeError, ValueError):
        given = np.zeros(0)
    if given.ndim != 2 or not np.isfinite(given).all():
        raise UserError(f"{place} must be a list of numbers for {' and one as long for '.join(names)}.")
    knots, k = np.unique(given, axis=0), margin.k
    counts, wanted = {
        "tp": (range(k, _MOST_THIN_PLATE_KNOTS + 1), f"from {k} to {_MOST_THIN_PLATE_KNOTS:,} knots"),
        "cr": ([k], f"all {k} knots"),
        "cc": ([2, k], f"its two ends or all {k} knots"),
        "bs": ([2, k + margin.degree + 1], f"its two ends or all {k + margin.degree + 1} knots"),
    }[margin.bs]
    if len(knots) < len(given) or len(knots) not in counts:
        hint = ' For a cyclic smooth, write bs = "cc".' if len(knots) == 2 and 2 not in counts else ""
        raise UserError(f"{place} must be {wanted}, all different, but {len(given)} are given.{hint}")
    if len(knots) == 2 or margin.bs == "bs":
        low, high = knots[[0, 1] if len(knots) == 2 else [margin.degree, k], 0]
        if points.min() < low or points.max() > high:
            raise UserError(
                f"{place} span {low:g} to {high:g}, but the rows span {points.min():g} to {points.max():g}. "
                "Give ends that enclose every row."
            )
    return knots

"""The unpenalised bases of R: ns(), bs(), poly() and scale()."""

import numpy as np

from cpueflow.core.errors import UserError, listing
from cpueflow.model.formula.bases import Basis, BSplines, Powers
from cpueflow.model.formula.variables import Polynomial, Scaling, Spline


def learn_scaling(label: str, form: Scaling, x: np.ndarray) -> Basis:
    centre = x.mean() if form.centre is True else float(form.centre)
    scale = np.sqrt(((x - centre) ** 2).sum() / max(len(x) - 1, 1)) if form.scale is True else form.scale
    if scale is not False and abs(scale) <= 1e-14 * abs(centre):
        raise UserError(f"{label} would divide by zero, because its scale is zero. Leave out a term that never varies.")
    return Basis(Powers(centre, scale or 1.0, 1), np.eye(2)[:, 1:])


def learn_polynomial(label: str, form: Polynomial, x: np.ndarray) -> Basis:
    if form.raw:
        return Basis(Powers(0.0, 1.0, form.degree), np.eye(form.degree + 1)[:, 1:])
    values, counts = np.unique(x, return_counts=True)
    if len(values) <= form.degree:
        remedy = f"Use a degree of {len(values) - 1} or less" if len(values) > 1 else "Leave the term out"
        raise UserError(f"{label} needs {form.degree + 1} distinct values, and the rows have {len(values)}. {remedy}.")
    powers = Powers(x.mean(), x.std(), form.degree)
    triangle = np.linalg.qr(np.sqrt(counts)[:, None] * powers(values[:, None]), mode="r")
    return Basis(powers, (np.linalg.inv(triangle) * np.sign(np.diag(triangle)))[:, 1:])


def learn_spline(label: str, form: Spline, x: np.ndarray, warnings: list[str]) -> Basis:
    """Tied knots are placed as R places them, unless the rows could not then estimate every column."""
    low, high = form.boundary or (x.min(), x.max())
    if outside := [f"{knot:g}" for knot in form.knots if not low < knot < high]:
        raise UserError(
            f"{label} has knots at {listing(outside)}, which are not between its ends, {low:g} and {high:g}. "
            "Move those knots, or set the ends with Boundary.knots."
        )
    if not form.quantiles and low < high:
        return _spline(form, np.array([low, *form.knots, high]))
    if not len(inside := x[(low <= x) & (x <= high)]):
        raise UserError(f"No row lies between the Boundary.knots of {label}. Give them in the covariate's units.")
    knots = np.array([low, *np.quantile(inside, np.linspace(0, 1, form.quantiles + 2)[1:-1]), high])
    if len(np.unique(knots)) == len(knots):
        return _spline(form, knots)
    if (parted := _off_the_ends(knots)) is not None:
        basis, values = _spline(form, parted), np.unique(x)[:, None]
        columns = np.hstack([np.ones((len(values), int(not form.intercept))), basis(values)])
        if np.linalg.matrix_rank(columns, rtol=1e-5) == columns.shape[1]:
            return basis
    return with_merged_knots(label, form, knots, warnings)


def with_merged_knots(label: str, form: Spline, knots: np.ndarray, warnings: list[str]) -> Basis:
    basis = _spline(form, np.unique(knots)) if knots[0] < knots[-1] else Basis(Powers(0.0, 1.0, 0), np.zeros((1, 0)))
    asked = form.quantiles + (1 if form.natural else form.degree) + form.intercept
    warnings.append(
        f"{label} has {basis.width} of its {asked} columns, because so many rows share a value that its knots "
        "coincide. Ask for fewer degrees of freedom, or make the covariate a factor."
    )
    return basis


def _off_the_ends(knots: np.ndarray) -> np.ndarray | None:
    """As in R, an inner knot on an end moves an eighth of the way to the next. None if there is no next."""
    knots = knots.copy()
    inner = knots[1:-1]
    for end in knots[[0, -1]]:
        if (on_end := inner == end).all():
            return None
        inner[on_end] += min(inner[~on_end] - end, key=abs) / 8
    return np.sort(knots)


def _spline(form: Spline, knots: np.ndarray) -> Basis:
    splines = BSplines.between(knots, form.degree, "straight" if form.natural else "curved")
    mixing = np.eye(splines.width)[:, 0 if form.intercept else 1 :]
    if form.natural:
        curvature = splines.derivative(splines.ends, 2) @ mixing
        mixing = mixing @ np.linalg.qr(curvature.T, mode="complete").Q[:, 2:]
    return Basis(splines, mixing)

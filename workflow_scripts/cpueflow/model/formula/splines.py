"""Natural cubic splines with R's knots and basis."""

import numpy as np


def place_knots(x: np.ndarray, df: int) -> np.ndarray:
    """The two boundary knots with the quantiles between them. Tied quantiles count once."""
    return np.unique(np.quantile(x, np.linspace(0, 1, df + 1)))


def natural_basis(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """One row a value; straight lines beyond the boundary knots."""
    if len(knots) < 2:
        return np.zeros((len(x), 0))
    values, rows = np.unique(x, return_inverse=True)
    inside = np.clip(values, knots[0], knots[-1])
    basis = _b_splines(inside, knots, 0) + (values - inside)[:, None] * _b_splines(inside, knots, 1)
    straight_ends = np.linalg.qr(_b_splines(knots[[0, -1]], knots, 2)[:, 1:].T, mode="complete").Q[:, 2:]
    return (basis[:, 1:] @ straight_ends)[rows]


def _b_splines(x: np.ndarray, knots: np.ndarray, derivative: int) -> np.ndarray:
    """The Cox–de Boor recursion, which takes less time to run than scipy.interpolate takes to import."""
    padded = np.pad(knots, 3, mode="edge")
    basis = np.zeros((len(x), len(padded) - 1))
    basis[np.arange(len(x)), np.searchsorted(knots[:-1], x, side="right") + 2] = 1
    for degree in (1, 2, 3):
        widths = padded[degree:] - padded[:-degree]
        basis /= np.where(widths > 0, widths, 1)
        if degree > 3 - derivative:
            basis = degree * (basis[:, :-1] - basis[:, 1:])
        else:
            rising, falling = x[:, None] - padded[: -degree - 1], padded[degree + 1 :] - x[:, None]
            basis = rising * basis[:, :-1] + falling * basis[:, 1:]
    return basis

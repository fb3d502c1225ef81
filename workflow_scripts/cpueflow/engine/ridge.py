"""The weak penalty that keeps a coefficient finite where the rows would send it to infinity."""

import numpy as np

DIVERGING_SHARE = 0.02
"""Where the ridge gives more than this share of the curvature, the data alone give no finite estimate."""


def directions(ridge: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated changes of β, each of one standard error; and which of them only the ridge holds."""
    errors = np.sqrt(np.diag(covariance))
    free = errors > 0
    variances, axes = np.linalg.eigh(covariance[np.ix_(free, free)] / np.outer(errors[free], errors[free]))
    root = np.zeros((len(free), free.sum()))
    root[free] = errors[free, None] * axes * np.sqrt(np.maximum(variances, 0))
    shares, turn = np.linalg.eigh(root.T @ ridge @ root)
    return root @ turn, shares > DIVERGING_SHARE

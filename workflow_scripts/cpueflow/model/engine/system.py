"""What the engine works out once from a component's covariates."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from cpueflow.core.errors import UserError
from cpueflow.model.engine.layout import Layout, padded_rows
from cpueflow.model.engine.ordering import plan
from cpueflow.model.engine.products import Pairs, dense_columns, part_pairs

if TYPE_CHECKING:
    from cpueflow.model.engine.component import Covariates


class System:
    def __init__(self, covariates: "Covariates") -> None:
        self.structure, self.height = covariates.structure, padded_rows(covariates.sites.frame.height)
        self.layout, matrices, dense = arrange(covariates)
        self.pairs = Pairs(self.layout, matrices, dense, self.height, self.structure.pattern)
        self.rows = self.pairs.rows

    def padded(self, per_row: np.ndarray, fill: float = 0) -> np.ndarray:
        missing = [(0, 0)] * (per_row.ndim - 1) + [(0, self.height - per_row.shape[-1])]
        return np.pad(per_row, missing, constant_values=fill)

    def gram(self, weights: Any) -> np.ndarray:
        """XᵀWX of each predictor's fixed effects, from a row of weights for each."""
        layout, weights = self.layout, self.padded(np.asarray(weights))
        paired = np.array([weights[k] * (k == m) for k, m in part_pairs(len(weights))])
        root = np.asarray(self.pairs.entries(paired))[-(layout.root**2) :].reshape(layout.root, -1)
        places = layout.positions[: layout.fixed] - layout.root_start
        triangle = root[np.ix_(places, places)]
        return triangle + triangle.T


def arrange(covariates: "Covariates") -> tuple[Layout, list[sparse.csr_array], list[np.ndarray]]:
    """The layout, each predictor's matrix and its dense columns. A model too large for the machine is refused."""
    matrices = covariates.structure.widened(covariates.matrices)
    dense = [dense_columns(matrix) for matrix in matrices]
    layout = plan(covariates.structure, covariates.sites, matrices, np.any(dense, axis=0))
    rows = matrices[0].shape[0]
    slots = max(sum(matrix.nnz for matrix in matrices) / rows - np.sum(dense), 0)
    needed = 12 * rows * slots * (slots + 1) + 8 * 12 * (layout.entries + layout.width**2)
    if needed > (present := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise UserError(
            f"This model needs about {needed / 2**30:,.0f} GiB, and the machine has {present / 2**30:,.0f}: it has "
            f"{rows:,} rows, {layout.count} steps of {layout.pivots:,} effects and {max(layout.root, layout.width):,} "
            "effects that cross steps. Use fewer knots or fewer random effects."
        )
    return layout, matrices, dense

"""What a part's rows can say about its fixed effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cpueflow.model.formula.aliasing import Aliasing, gram_matrix

# The penalty, for each level, on the square of the fixed predictor's distance from its anchor. It is too weak to move
# an estimate, but it stops a level of all zeros near a logit of −18, where the Hessian can still be inverted.
_FIRST_RIDGE = 1e-7
# A refit is anchored to its parent, which also holds the levels that a resample has lost.
_REFIT_RIDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Support:
    n: float
    gram: np.ndarray
    """XᵀWX, with the rows' weights."""
    means: np.ndarray
    """Of the columns."""
    ridge: np.ndarray
    anchor: np.ndarray
    """The coefficients that the fit starts from and that the ridge pulls towards."""
    kept: np.ndarray
    """The coefficients that are estimated. The others stay at zero."""
    parent: "Support | None" = None
    """In a refit, the support of the first fit."""

    @classmethod
    def learn(
        cls,
        columns: sparse.csr_array,
        levels: sparse.csr_array,
        weights: np.ndarray,
        centres: np.ndarray,
        spread: float,
    ) -> "Support":
        """`levels` has a column for every level. The anchor comes closest to the rows' `centres`."""
        used, members, n = weights > 0, levels != 0, float(weights.sum())
        shares = np.where(used, members @ (1 / np.maximum(members.T @ used.astype(float), 1)), 0)
        gram, sums = gram_matrix(columns, weights), columns.T @ weights
        ridge, aliasing = _FIRST_RIDGE / spread**2 * gram_matrix(columns, shares), Aliasing.find(gram, n)
        anchor = least_squares(gram, aliasing.kept, columns.T @ (weights * centres))
        support = cls(n, gram, sums / (n or 1), ridge, anchor, aliasing.kept)
        vars(support)["aliasing"] = aliasing  # found already
        return support

    @cached_property
    def aliasing(self) -> Aliasing:
        return Aliasing.find(self.gram, self.n)

    @property
    def first(self) -> "Support":
        return self.parent or self

    def refit(self, gram: np.ndarray, n: float, coefficients: np.ndarray, new_rows: bool) -> "Support":
        """With `new_rows`, rows may count that did not in the first fit, so more columns may be estimated."""
        first = self.first
        kept = Aliasing.find(gram + first.gram, n + first.n).kept if new_rows and not first.kept.all() else first.kept
        return Support(n, gram, first.means, _REFIT_RIDGE / _FIRST_RIDGE * first.ridge, coefficients, kept, first)

    def recoded(self, coding: sparse.csr_array) -> "Support":
        """For a first fit of the columns X·coding. Those that it makes zero are left out."""
        first, kept = self.first, self.aliasing.kept & (coding.diagonal() != 0)
        gram, ridge = (coding.T @ (coding.T @ each).T for each in (self.gram, first.ridge))
        anchor = least_squares(gram, kept, coding.T @ (self.gram @ first.anchor))
        return Support(self.n, gram, self.means, ridge, anchor, kept)


def least_squares(gram: np.ndarray, kept: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The coefficients that come nearest to each column y, from XᵀWy. Those that are not kept are zero."""
    coefficients = np.zeros(target.shape)
    coefficients[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], target[kept])
    return coefficients


def orthonormal_basis(gram: np.ndarray, kept: np.ndarray, n: float) -> np.ndarray:
    """Combinations of the kept columns that are uncorrelated over the rows, each with a mean square of 1."""
    basis = np.zeros((len(kept), kept.sum()))
    basis[kept] = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(kept, kept)] / n)).T
    return basis

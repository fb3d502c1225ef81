"""The Hessian H = AᵀWA + P, factored. A CPU and a GPU factor it in different ways, behind these two interfaces."""

from typing import Any, Protocol

import numpy as np


class Hessian:
    """β is eliminated last. With `fixed` false, a method treats it as known."""

    fixed_root: Any
    """The inverse Cholesky factor of what is left for β. It is zero for a coefficient that is not kept."""
    shares: Any
    """Half the log determinant, as two terms: that of the random effects, and what β adds."""

    def solve_each(self, rights: Any, fixed: bool = True) -> Any:
        """H⁻¹ times each row of `rights`."""
        raise NotImplementedError

    def colour(self, noise: np.ndarray, fixed: bool = True) -> np.ndarray:
        """Turns standard normal noise into a draw with covariance H⁻¹."""
        raise NotImplementedError

    def invert(self, fixed: bool) -> Any:
        """The selected inverse: H⁻¹ at each pair of the pattern."""
        raise NotImplementedError

    @property
    def positive(self) -> Any:
        return abs(self.shares.sum()) < np.inf

    def half_log_determinant(self, fixed: bool) -> Any:
        return self.shares.sum() if fixed else self.shares[0]

    def solve(self, right: Any, fixed: bool = True) -> Any:
        return self.solve_each(right[None], fixed)[0]

    @property
    def fixed_covariance(self) -> Any:
        """β's part of H⁻¹."""
        return self.fixed_root.T @ self.fixed_root


class Factoriser(Protocol):
    """Factors any Hessian that has the pattern which it was planned for."""

    @property
    def bytes(self) -> int:
        """About the most of the host's memory that a fit's factors take."""

    def __call__(self, entries: Any, penalty: Any, kept: Any) -> Hessian:
        """With a penalty on β, of which only the `kept` coefficients are free."""

"""A precision matrix that depends on parameters: one factor of a term's Kronecker product.

Nothing here has a derivative. The prior takes them by the complex step, so `values` and `log_determinant` must
accept complex parameters: use no abs, comparison or conjugate. In a GPU's batch the parameters are JAX's, so those
two and `root` take their functions from a parameter's `namespace`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.engine.arrays import Diagonal, dense, namespace
from cpueflow.engine.parameters import Parameter

Theta = Mapping[str, Any]


class Precision:
    size: int
    flat: int = 0
    """The number of directions in which the prior says nothing."""

    @property
    def coordinates(self) -> np.ndarray | None:
        """Of a field: where each value lies in the plane. Only values that lie close together are linked."""
        return None

    @property
    def parameters(self) -> list[Parameter]:
        return []

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the entries that may be other than zero, in both triangles."""
        return np.arange(self.size), np.arange(self.size)

    def values(self, theta: Theta) -> np.ndarray:
        raise NotImplementedError

    def log_determinant(self, theta: Theta) -> Any:
        raise NotImplementedError

    def root(self, theta: Theta) -> Any:
        """S, where S Sᵀ is the covariance."""
        linalg = namespace(values := self.values(theta)).linalg
        return linalg.inv(linalg.cholesky(dense(values, self.pattern, self.size)).T)

    def following(self, theta: Theta, last: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Across time steps: the effects of one more step, from those of the last and from new, independent ones."""
        return noise

    def reported(self, theta: Theta) -> dict[str, float]:
        return {parameter.name: parameter.natural(theta[parameter.name]) for parameter in self.parameters}


@dataclass(frozen=True, eq=False)
class Independent(Precision):
    """Independent values with one standard deviation, which is 1 if it is no parameter."""

    size: int
    deviation: Parameter | None = None

    @property
    def parameters(self) -> list[Parameter]:
        return [self.deviation] if self.deviation else []

    def values(self, theta: Theta) -> np.ndarray:
        return self._repeated(-2 * self._log_deviation(theta))

    def log_determinant(self, theta: Theta) -> Any:
        return -2 * self.size * self._log_deviation(theta)

    def root(self, theta: Theta) -> Any:
        return Diagonal(self._repeated(self._log_deviation(theta)))

    def _repeated(self, log_value: Any) -> Any:
        xp = namespace(log_value)
        return xp.full(self.size, xp.exp(log_value))

    def _log_deviation(self, theta: Theta) -> Any:
        return theta[self.deviation.name] if self.deviation else 0.0

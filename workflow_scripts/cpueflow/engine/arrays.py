"""What lets the same lines run in NumPy and, traced by JAX, on a GPU. NumPy's arrays never load JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

Carried = TypeVar("Carried")


def namespace(value: Any) -> Any:
    """NumPy, or JAX's NumPy if the value is one of JAX's."""
    return value.__array_namespace__() if hasattr(value, "__array_namespace__") else np


def dense(values: Any, places: Any, size: int) -> Any:
    """The square matrix with the values at these rows and columns."""
    matrix = namespace(values).zeros((size, size), values.dtype)
    if not isinstance(matrix, np.ndarray):
        return matrix.at[places].set(values, unique_indices=True)
    matrix[places] = values
    return matrix


def repeat(xp: Any, goes_on: Callable[[Carried], Any], change: Callable[[Carried], Carried], now: Carried) -> Carried:
    """A `while` loop that JAX can compile."""
    if xp is not np:
        from jax import lax

        return lax.while_loop(goes_on, change, now)
    while goes_on(now):
        now = change(now)
    return now


@dataclass(frozen=True, eq=False)
class Diagonal:
    """A diagonal matrix, for products with other matrices."""

    values: Any
    __array_ufunc__ = None  # NumPy then leaves its products to this class.

    @property
    def T(self) -> "Diagonal":
        return self

    def __matmul__(self, matrix: Any) -> Any:
        return self.values[:, None] * matrix

    def __rmatmul__(self, matrix: Any) -> Any:
        return matrix * self.values

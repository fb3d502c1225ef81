"""What the engine is asked to fit: a loss over rows, the effects that the rows touch, and their parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from cpueflow.engine.joint import Joint
from cpueflow.engine.loss import Loss
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.prior import Prior
from cpueflow.engine.rows import Rows
from cpueflow.engine.system import System


class LossParameters(Protocol):
    """ψ, the loss's own parameters, as functions of the leading entries of θ and of a row of `matrix`."""

    @property
    def parameters(self) -> list[Parameter]: ...

    def psi(self, theta: np.ndarray, matrix: sparse.csr_array | None) -> tuple[Any, ...]: ...

    def gradient(self, slopes: list[np.ndarray], matrix: sparse.csr_array | None) -> np.ndarray:
        """In θ, from the derivatives in each of ψ."""


@dataclass(frozen=True, eq=False)
class Problem:
    system: System
    loss: Loss
    rows: Rows
    of_loss: LossParameters
    psi_matrix: sparse.csr_array | None
    """None where ψ is the same in every row."""
    ridge: np.ndarray
    """The penalty on the distance of β from `anchor`, with any prior on β."""
    anchor: np.ndarray
    weak_ridge: np.ndarray
    """The part of it that is no prior, and only keeps β finite."""
    kept: np.ndarray
    """The coefficients that are estimated. The others stay at zero."""
    scale: np.ndarray
    """The root mean square of each coefficient's column."""
    spread: float
    """The size of a large effect."""
    reml: bool
    parameters: list[Parameter]
    """θ: the loss's own, then the terms'."""
    name: str
    """Says which problem is at fault, where several are fitted. Otherwise it is empty."""
    label_names: tuple[str, ...] = ()
    """Likewise for each of the system's pieces."""
    has_poles: bool = False
    """Whether its Hessian can become singular at a mode. A search that is drawn there never ends, so it gives up."""

    @property
    def of_prior(self) -> slice:
        return slice(len(self.of_loss.parameters), None)

    @property
    def has_tilt(self) -> bool:
        """Whether a log determinant pulls on β. Otherwise a start's tilt would never be renewed, and would bias it."""
        return bool(self.system.arrangement.terms) and not self.reml

    @cached_property
    def valid_rows(self) -> Rows:
        """A row with no weight gets the response 1, which is valid in every likelihood."""
        return self.rows._replace(y=np.where(self.rows.weights > 0, self.rows.y, 1.0))

    @cached_property
    def on_device(self) -> Rows:
        from cpueflow.engine.gpu.maps import upload

        return upload(self.valid_rows)

    def to_device(self, joint: Joint) -> Joint:
        """With the device's copies of its maps and its rows."""
        assert self.system.on_device
        return replace(joint, maps=self.system.on_device, rows=self.on_device)

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, sparse.csr_array | None, np.ndarray]:
        """The distinct pairs of a response and a row of `psi_matrix`, with the total weight of each."""
        (y, weights, _, censored), matrix = self.rows, self.psi_matrix
        counted = np.flatnonzero((weights > 0) & self.loss.has_constant(y, censored))
        keys = y[counted]
        if matrix is not None:
            keys = keys + 1j * (matrix @ np.random.default_rng(0).random(matrix.shape[1]))[counted]
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        examples = counted[first]
        return y[examples], None if matrix is None else matrix[examples], np.bincount(places, weights[counted])

    def constant(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The likelihood's constant, summed over the rows, and its gradient in the loss's parameters."""
        y, matrix, counts = self._distinct
        value, *slopes = np.array(self.loss.constant(y, self.of_loss.psi(theta, matrix))) * counts
        return value.sum(), self.of_loss.gradient(slopes, matrix)

    def prior(self, theta: np.ndarray) -> Prior:
        return Prior(self.system.arrangement, theta[self.of_prior])

    def penalties(self, theta: np.ndarray) -> np.ndarray:
        """Minus the log priors on θ, their slopes and their curvatures, as three rows."""
        return np.reshape([each.penalty(value) for each, value in zip(self.parameters, theta, strict=True)], (-1, 3)).T

    def fault(self, theta: np.ndarray) -> str | None:
        """Why a fit that ends at this θ is no maximum."""
        return self.loss.fault(self.of_loss.psi(theta, self.psi_matrix))

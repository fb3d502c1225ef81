"""The precision of a Matérn field on a mesh, by the SPDE method of Lindgren, Rue and Lindström (2011)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from cpueflow.engine.arrays import dense, namespace
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Precision, Theta
from cpueflow.model.meshes.mesh import Mesh

_ANISOTROPY = [Parameter(name, 0, -5, 5, shared=True) for name in ("h1", "h2")]


class Operator:
    """K = κ²C + G, as a weighted sum of fixed sparse pieces, and K C⁻¹ K as one of their products.

    With anisotropy G has three pieces. A barrier changes the pieces and nothing else. The host factors K as a sparse
    matrix, and a GPU as a dense one, which is no larger than one of its fronts.
    """

    def __init__(self, mesh: Mesh, anisotropy: bool) -> None:
        self.mesh, self.anisotropy = mesh, anisotropy
        if mesh.barrier is None:
            weights = [np.diag([1.0, 0]), np.diag([0, 1.0]), 1 - np.eye(2)] if anisotropy else [np.eye(2)]
            self.mass, pieces = mesh.mass, [sparse.diags_array(mesh.mass), *map(mesh.stiffness, weights)]
        else:
            self.mass, *pieces = mesh.barrier_matrices()
        parts = [sparse.csr_array(piece) for piece in pieces]
        links = sparse.csr_array(sum(abs(part) for part in parts))
        self._links, self.pattern = links.tocoo().coords, (links @ links).nonzero()
        self._pieces = np.array([part[self._links] for part in parts])
        scaled = [sparse.csr_array(sparse.diags_array(1 / self.mass) @ part) for part in parts]
        self._products = np.array([(left @ right)[self.pattern] for left in parts for right in scaled])
        self._pivots = lru_cache(maxsize=16)(lambda weights: self._factor(weights).U.diagonal())

    def squared(self, weights: tuple[Any, ...]) -> np.ndarray:
        xp = namespace(weights[0])
        products = xp.outer(xp.array(weights), xp.array(weights)).ravel()
        real = products.real @ self._products
        return real + 1j * (products.imag @ self._products) if np.iscomplexobj(products) else real

    def log_determinant(self, weights: tuple[Any, ...]) -> Any:
        """Of K C⁻¹ K."""
        xp = namespace(weights[0])
        pivots = self._pivots(weights) if xp is np else xp.linalg.cholesky(self._dense(weights)).diagonal() ** 2
        return 2 * xp.log(pivots).sum() - np.log(self.mass).sum()

    def solving(self, weights: tuple[Any, ...], scales: Any) -> Any:
        """K⁻¹ with its columns scaled. It is dense, so the host only ever applies it."""
        if (xp := namespace(scales)) is not np:
            return xp.linalg.inv(self._dense(weights)) * scales
        from scipy.sparse.linalg import LinearOperator, aslinearoperator

        solve, shape = self._factor(weights).solve, (len(scales),) * 2
        return LinearOperator(shape, solve, solve, solve, float, solve) @ aslinearoperator(sparse.diags_array(scales))

    def _factor(self, weights: tuple[Any, ...]) -> Any:
        """Of K. It is positive definite, so its pivots are taken from the diagonal, and are positive."""
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array((np.array(weights) @ self._pieces, self._links))
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def _dense(self, weights: tuple[Any, ...]) -> Any:
        return dense(namespace(weights[0]).array(weights) @ self._pieces, self._links, len(self.mass))


@dataclass(frozen=True, eq=False)
class Matern(Precision):
    """Q = K C⁻¹ K / (4πκ²σ²), with a range of √8/κ and a marginal standard deviation of σ."""

    operator: Operator
    reach: str
    """The name of its range. Fields that give the same name share one."""
    deviation: Parameter | None
    """None for a variance of 1."""

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.operator.mass)

    @cached_property
    def parameters(self) -> list[Parameter]:  # type: ignore[override]
        edge, extent = self.operator.mesh.typical_edge, self.operator.mesh.extent
        reach = Parameter.positive(self.reach, np.sqrt(edge * extent), edge / 100, 20 * extent)
        own = [reach, self.deviation] if self.deviation else [reach]
        return own + _ANISOTROPY if self.operator.anisotropy else own

    @property
    def coordinates(self) -> np.ndarray:
        return self.operator.mesh.vertices

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return self.operator.pattern

    def values(self, theta: Theta) -> np.ndarray:
        return self.operator.squared(self._weights(theta)) * self._scale(theta)

    def log_determinant(self, theta: Theta) -> Any:
        return self.operator.log_determinant(self._weights(theta)) + self.size * self._log_scale(theta)

    def root(self, theta: Theta) -> Any:
        return self.operator.solving(self._weights(theta), (self.operator.mass / self._scale(theta)) ** 0.5)

    def reported(self, theta: Theta) -> dict[str, float]:
        reach = np.exp(theta[self.reach])
        deviation = {self.deviation.name: np.exp(theta[self.deviation.name])} if self.deviation else {}
        if not self.operator.anisotropy:
            return {self.reach: reach} | deviation
        across, along, shear = self._weights(theta)[1:]
        stretches = np.linalg.eigvalsh([[along, -shear], [-shear, across]])
        angle = np.degrees(np.arctan2(-2 * shear, along - across) / 2)
        ranges = dict(zip((f"{self.reach}_min", f"{self.reach}_max"), reach * stretches, strict=True))
        return deviation | ranges | {"anisotropy_angle": angle}

    def _weights(self, theta: Theta) -> tuple[Any, ...]:
        """κ², then the entries of the adjugate of H, which weights the edges."""
        exp = namespace(theta[self.reach]).exp
        kappa2 = 8 * exp(-2 * theta[self.reach])
        if not self.operator.anisotropy:
            return kappa2, 1.0
        stretch, shear = exp(theta["h1"]), theta["h2"]
        return kappa2, (1 + shear**2) / stretch, stretch, -shear

    def _scale(self, theta: Theta) -> Any:
        return namespace(log_scale := self._log_scale(theta)).exp(log_scale)

    def _log_scale(self, theta: Theta) -> Any:
        log_deviation = theta[self.deviation.name] if self.deviation else 0
        return 2 * (theta[self.reach] - log_deviation) - np.log(32 * np.pi)

"""The Hessian H = AᵀWA + P of one predictor, in the effects' own order."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.errors import UserError
from cpueflow.model import device
from cpueflow.model.engine import blocks
from cpueflow.model.engine.layout import Layout, padded_rows
from cpueflow.model.engine.rows import RowMatrix
from cpueflow.model.engine.runtime import jax
from cpueflow.model.predictor import Predictor
from cpueflow.model.prior import Moments, Prior


def products_on_host() -> bool:
    return device.choose().platform == "cpu"


class System:
    """What depends only on the rows' covariates, and so serves both parts of a model and all its refits."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.layout = predictor, Layout.plan(predictor)
        self._require_memory()
        self.height, self.on_host = padded_rows(predictor.data.height), products_on_host()
        self.rows = RowMatrix(predictor.rows, self.height, self.on_host)
        self.pairs = RowMatrix(self.layout.pairs(), self.height, self.on_host)

    def _require_memory(self) -> None:
        layout = self.layout
        pairs = layout.rows.shape[0] * layout.slots * (layout.slots + 1) // 2
        needed = 24 * pairs + 8 * 12 * (layout.entries + layout.blocks * layout.block_width**2 // 4)
        if needed > (present := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
            raise UserError(
                f"This model needs about {needed / 2**30:,.0f} GiB, and the machine has {present / 2**30:,.0f}: it has "
                f"{layout.rows.shape[0]:,} rows, {layout.blocks} blocks of {layout.block_size:,} effects and "
                f"{layout.border_size:,} effects that cross years. Use fewer knots or fewer random intercepts."
            )

    def gram(self, weights: Any) -> np.ndarray:
        """XᵀWX, of the fixed effects, with a weight for each padded row."""
        size, places = self.layout.border_size, self.layout.positions[self.predictor.fixed] - self.layout.border_start
        border = np.asarray(self.pairs.transposed_times(weights))[-(size**2) :].reshape(size, size)
        triangle = border[_run(places), _run(places)]
        return triangle + triangle.T

    def padded(self, per_row: np.ndarray, fill: float = 0) -> np.ndarray:
        return np.pad(per_row, (0, self.height - len(per_row)), constant_values=fill)

    def spread_out(self, vector: np.ndarray, fill: Any = 0) -> np.ndarray:
        laid_out = np.full(self.layout.size, fill, dtype=vector.dtype)
        laid_out[self.layout.positions] = vector
        return laid_out


class Precision:
    """The prior in the kernels' form, with a penalty on β."""

    def __init__(self, system: System, prior: Prior, penalty: np.ndarray, kept: np.ndarray) -> None:
        self.system, layout, predictor = system, system.layout, system.predictor
        places, end = layout.positions - layout.border_start, layout.border_start
        diagonal = np.zeros(predictor.size)
        for name, own in prior.intercepts.items():
            diagonal[own] = prior.precision(name)
        diagonal = system.spread_out(diagonal, 1)
        border = np.diag(diagonal[end:])
        self.fixed, self.omega = _run(places[predictor.fixed]), _run(places[predictor.omega])
        border[self.fixed, self.fixed] = penalty
        if prior.spatial:
            on_years = prior.temporal[0].sum() * prior.precision("sigma_E") if prior.yearly else 0
            border[self.omega, self.omega] = (prior.precision("sigma_O") + on_years) * prior.field

        used = np.ones(predictor.size, dtype=bool)
        used[predictor.fixed] = kept
        self.used = system.spread_out(used)[end:]
        self.random = self.used.copy()
        self.random[self.fixed] = False
        self.border, self.blocks = jax.device_put((border, self._blocks(prior, diagonal[:end]) if end else None))

    def _blocks(self, prior: Prior, diagonal: np.ndarray) -> blocks.BlockPrior:
        layout = self.system.layout
        field, temporal = np.zeros((layout.field_size,) * 2), np.zeros((2, layout.blocks, layout.blocks + 1))
        if prior.yearly:
            m, years = len(prior.field), len(prior.temporal[0])
            field[:m, :m], temporal[:, :years, :years] = prior.precision("sigma_E") * prior.field, prior.temporal
        own, following = (np.diagonal(temporal, k, axis1=1, axis2=2) for k in (0, 1))
        arrays: Any = field, diagonal.reshape(layout.blocks, -1), own, following if layout.coupled else None
        return blocks.BlockPrior(*arrays, temporal.sum(2), layout.active)  # type: ignore[call-arg]

    def factorise(self, weights: Any) -> "Hessian":
        entries = self.system.pairs.transposed_times(weights)
        factor, of_blocks, of_border = blocks.factorise(entries, self.border, self.used, self.blocks)
        return Hessian(self, factor, float(of_blocks), np.asarray(of_border))


def _run(places: np.ndarray) -> slice:
    return slice(places[0], places[-1] + 1) if len(places) else slice(0, 0)


@dataclass(frozen=True, eq=False)
class Hessian:
    """A factored Hessian. With `fixed` false, a method treats β as known."""

    precision: Precision
    factor: blocks.Factor
    of_blocks: float
    of_border: np.ndarray

    @property
    def positive(self) -> bool:
        return bool(np.isfinite(self.of_blocks + self.of_border.sum()))

    def _free(self, fixed: bool) -> np.ndarray:
        return self.precision.used if fixed else self.precision.random

    def half_log_determinant(self, fixed: bool) -> float:
        return self.of_blocks + self.of_border[self._free(fixed)].sum()

    def solve(self, right: np.ndarray, fixed: bool = True) -> np.ndarray:
        return self._apply(blocks.solve, right, fixed)

    def colour(self, noise: np.ndarray, fixed: bool = True) -> np.ndarray:
        return self._apply(blocks.colour, noise, fixed)

    def _apply(self, kernel: Any, vector: np.ndarray, fixed: bool) -> np.ndarray:
        system = self.precision.system
        return np.asarray(kernel(self.factor, system.spread_out(vector), self._free(fixed)))[system.layout.positions]

    @cached_property
    def fixed_covariance(self) -> np.ndarray:
        """β's part of H⁻¹."""
        fixed = self.precision.fixed
        root = np.asarray(self.factor.root)[fixed, fixed] * self.precision.used[fixed]
        return root.T @ root

    def invert(self, fixed: bool) -> tuple[Any, Moments]:
        """H⁻¹ in the Hessian's storage, and the sums of it that the prior's derivatives need."""
        entries, diagonal, border, epsilon = blocks.select_inverse(self.factor, self._free(fixed))
        predictor, omega = self.precision.system.predictor, self.precision.omega
        m = len(predictor.mesh.vertices) if predictor.years else 0
        return entries, Moments(
            variances=np.asarray(diagonal)[self.precision.system.layout.positions],
            omega=np.asarray(border)[omega, omega] if omega.stop else np.zeros(0),
            epsilon=np.asarray(epsilon)[:, :m, :m] if m else np.zeros(1),
        )

    def field_covariances(self, entries: Any, moments: Moments) -> np.ndarray:
        """From what `invert` gave, the covariance of the field that the rows touch: one a year, or ω's alone."""
        layout, predictor = self.precision.system.layout, self.precision.system.predictor
        if not predictor.years:
            return moments.omega[None]
        stored = np.asarray(entries)[: -(layout.border_size**2)].reshape(layout.blocks, layout.block_size, -1)
        m = len(predictor.mesh.vertices)
        return stored[: len(predictor.years), :m, :m]

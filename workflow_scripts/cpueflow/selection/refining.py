"""The mesh and the ground of a selected model, as the data set them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from cpueflow.config.modelling import Index
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import XY
from cpueflow.data.geography.grid import distinct_cells
from cpueflow.index import intervals
from cpueflow.index.domain import Domain
from cpueflow.index.estimator import Estimator
from cpueflow.index.fitted import fit_again, with_standard_errors
from cpueflow.index.grid_index import GridIndex
from cpueflow.index.ground import Ground
from cpueflow.model.inference.summary import findings
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.model import Model

_LEAST_MOVE, _MOST_MOVE = 0.02, 0.1
_LEAST_GAIN = 1.5
"""A mesh with fewer times the knots is not worth its fit."""
_LEAST_IN_ERRORS = 1 / 3
"""A move of this many standard errors adds a tenth to the variance."""


class Move(NamedTuple):
    """Between two indices: the root mean square of their log ratio, the same in standard errors, and its largest."""

    typical: float
    in_errors: float
    largest: float

    @classmethod
    def between(cls, own: np.ndarray, other: np.ndarray, log_covariance: np.ndarray) -> "Move":
        both = (own > 0) & (other > 0)
        moves = np.log(intervals.scaled(own, both)[both] / intervals.scaled(other, both)[both])
        errors = intervals.standard_errors(intervals.scaled_covariance(own, log_covariance, both))[both]
        in_errors = moves / np.maximum(np.nan_to_num(errors), 1e-9)
        return cls(np.sqrt(np.mean(moves**2)), np.sqrt(np.mean(in_errors**2)), np.abs(moves).max())

    @property
    def matters(self) -> bool:
        return self.typical > _LEAST_MOVE and (self.in_errors > _LEAST_IN_ERRORS or self.largest > _MOST_MOVE)


@dataclass(frozen=True)
class Refiner:
    domain: Domain
    index: Index
    cuts_ground: bool
    mesh_of: Callable[[int], Mesh]

    def ground(self, model: Model) -> pl.DataFrame:
        """The grid that this fit can speak for."""
        if not self.cuts_ground:
            return self.domain.grid
        parts = GridIndex(model, self.index, self.domain.grid).parts(with_errors=True)
        return Ground(model.data, self.domain.cell_size).known(self.domain.grid, parts)

    def refined(
        self, first: Model, on_half: Model | None, most_knots: int, most_effects: int
    ) -> tuple[Model, pl.DataFrame]:
        """Doubles the knots until the index stops moving. The first comparison is with half, which costs least.

        `on_half` is that fit, if it has been made already.
        """
        # Parts that are fitted together cost as the square of their number.
        together = len(first.parts) // len(first.estimate.solutions)
        per_knot = first.data[first.spec.time or "year"].n_unique() * together**2
        most, positions = min(most_knots, most_effects // per_knot), first.data.n_unique(XY)
        model, coarser, grid = first, None, self.ground(first)
        # A mesh coarser than the fields' range is doubled at once, since it and its half could both miss them.
        is_blind = any(it.kind is Kind.MESH_TOO_COARSE for it in findings(first))
        while (knots := _knots(model)) < positions:
            wanted = min(2 * knots, most, positions)
            has_room = wanted >= min(_LEAST_GAIN * knots, positions)
            if not (coarser or (is_blind and has_room)):
                coarser = on_half or self._on(model, half_of(knots))
            move = self._move(model, coarser, first, grid) if coarser and coarser.converged else None
            finer = self._on(model, wanted) if has_room and (not move or move.matters) else None
            if not (finer and finer.converged):
                if move and coarser:
                    facts = {"other": _knots(coarser), "move": move.typical, "errors": move.in_errors}
                    tell(Kind.MESH_UNSETTLED if move.matters else Kind.MESH_SETTLED, knots=knots, **facts)
                break
            coarser, model, grid = model, finer, self.ground(finer)
        else:
            tell(Kind.MESH_COMPLETE, knots=knots)
        if model is first:
            return first, grid
        final = with_standard_errors(model)
        if final.converged:
            return final, grid
        tell(Kind.MESH_NOT_REFINED, knots=_knots(first), other=knots)
        return first, self.ground(first)

    def domain_of(self, model: Model, grid: pl.DataFrame) -> Domain:
        if (counted := distinct_cells(grid).height) < (cells := distinct_cells(self.domain.grid).height):
            catch = Ground(model.data, self.domain.cell_size).share_of_catch(grid)
            tell(Kind.GROUND_CUT, counted=counted, cells=cells, catch=catch)
        return replace(self.domain, mesh=model.spec.mesh or self.domain.mesh, grid=grid)

    def _on(self, model: Model, knots: int) -> Model:
        """With no standard errors, which take as long as the fit."""
        return fit_again(model, model.data, model.sample.weights, mesh=self.mesh_of(knots), standard_errors=False)

    def _move(self, model: Model, other: Model, first: Model, grid: pl.DataFrame) -> Move:
        index_of = {it: Estimator(it, self.index, grid) for it in dict.fromkeys((model, other, first))}
        return Move.between(index_of[model].values(), index_of[other].values(), index_of[first].log_covariance())


def half_of(knots: int) -> int:
    return max(3, knots // 2)


def _knots(model: Model) -> int:
    assert model.spec.mesh
    return model.spec.mesh.knots

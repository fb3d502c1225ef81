"""A model's expected catch summed over a grid in each year, with its covariance and its bias correction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy import sparse
from scipy.special import expit

from cpueflow.errors import UserError, listing
from cpueflow.model.components import offsets
from cpueflow.model.distribution import Distribution
from cpueflow.model.formula.design import from_slots
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.levels import level_codes
from cpueflow.model.formula.syntax import Node
from cpueflow.model.predictor import Predictor

if TYPE_CHECKING:
    from cpueflow.model.model import Model

_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Projection:
    """Its arrays have a row for each cell in each year. Random intercepts are zero."""

    model: "Model"
    years: list[Any]
    areas: np.ndarray
    matrices: list[sparse.csr_array]
    offsets: list[np.ndarray]
    corners: tuple[np.ndarray, np.ndarray] | None
    """Each cell's mesh vertices and their weights."""

    @classmethod
    def build(cls, model: "Model", grid: pl.DataFrame, area: str | None) -> "Projection":
        areas = Expression(Node("name", area)).numbers(grid) if area else np.ones(grid.height)
        if not grid.height or (areas < 0).any():
            raise UserError("A grid needs at least one row, and its areas cannot be negative.")
        years, time = model.years, model.time
        if time in grid.columns and grid[time].n_unique() > 1:
            raise UserError(f"The grid has several values of {time!r}. Give one row a cell: it is repeated over years.")
        corners = model.parts[-1].predictor.locate(grid) if model.spec.has_field else None
        stacked = grid.select(name for name in model.spec.columns if name in grid.columns and name != time)
        stacked = stacked.with_columns(pl.Series("_cell", np.arange(grid.height)))
        stacked = pl.DataFrame({time or "_year": years}).join(stacked, how="cross", maintain_order="left_right")
        predictors = dict.fromkeys(part.predictor for part in model.parts)
        matrices = {predictor: _matrix(predictor, stacked, years, corners) for predictor in predictors}
        return cls(
            model, years, areas, [matrices[p.predictor] for p in model.parts], offsets(model.spec, stacked), corners
        )

    def of(self, refit: "Model") -> "Projection":
        """The same grid under a refit of the model."""
        return replace(self, model=refit)

    def cells(self, model: "Model | None" = None) -> np.ndarray:
        """The expected catch by year and cell, under the model or a draw from it; NaN where it cannot be estimated."""
        return self._by_cell(self._distribution(model or self.model).mean)

    def totals(self, model: "Model | None" = None) -> np.ndarray:
        return self._summed(self.cells(model))

    def corrected(self) -> np.ndarray:
        """The totals' expectation over the random effects, to second order: the epsilon method, with no second fit."""
        change = np.zeros((len(self.years), len(self.areas)))
        for part, matrix, (first, second) in zip(self.model.parts, self.matrices, self._slopes, strict=True):
            if part.predictor.spec.has_field and self.corners:
                shift, covariances = part.posterior.moments
                vertices, weights = self.corners
                products = weights[:, :, None] * weights[:, None]
                variances = np.array(
                    [(c[vertices[:, :, None], vertices[:, None]] * products).sum((1, 2)) for c in covariances]
                )
                fields = level_codes(pl.Series(self.years), part.predictor.years) if part.predictor.years else [0]
                change += first * (matrix @ shift).reshape(change.shape) + second * variances[fields] / 2
        corrected = self.totals() + self._summed(change)
        return corrected if self.model.spec.family == "gaussian" else np.where(corrected < 0, np.nan, corrected)

    def log_covariance(self) -> np.ndarray:
        """Of the log totals, by the delta method. NaN for a year with no positive total."""
        model, count = self.model, len(self.years)
        if model.theta_covariance is None:
            return np.full((count, count), np.nan)
        covariance, in_theta = np.zeros((count, count)), np.zeros((count, len(model.theta_covariance)))
        rows = np.arange(count * len(self.areas)).reshape(count, -1)
        for part, places, matrix, (first, _) in zip(
            model.parts, model.places, self.matrices, self._slopes, strict=True
        ):
            gradients = (from_slots(rows, np.nan_to_num(first) * self.areas, rows.size) @ matrix).toarray()
            covariance += part.covariance_of(gradients)
            in_theta[:, places] += gradients @ part.sensitivity
        centre = self._distribution(model)
        for place, step in zip(model.places[-1], _STEP * np.eye(len(centre.psi)), strict=False):
            change = replace(centre, psi=centre.psi + step).mean - replace(centre, psi=centre.psi - step).mean
            in_theta[:, place] += self._summed(self._by_cell(change)) / (2 * _STEP)
        totals = np.where(self.totals() == 0, np.nan, self.totals())
        return (covariance + in_theta @ model.theta_covariance @ in_theta.T) / np.outer(totals, totals)

    def _distribution(self, model: "Model") -> Distribution:
        parts = zip(model.parts, self.matrices, self.offsets, strict=True)
        return Distribution(model.family, [matrix @ part.effects + offset for part, matrix, offset in parts], model.psi)

    @cached_property
    def _mask(self) -> np.ndarray:
        """1 for an ordinary row; 0 where nothing is ever caught; NaN where the mean cannot be estimated."""
        model, parts = self.model, zip(self.model.parts, self.matrices, strict=True)
        estimable = [part.estimable(matrix[:, part.predictor.fixed]) for part, matrix in parts]
        mask = np.where(np.all(estimable, axis=0), 1, np.nan)
        if model.family.two_part and not model.family.inflated:
            never = expit(self.matrices[0] @ model.parts[0].effects) < 1e-4
            mask[estimable[0] & ~estimable[1] & never] = 0
        mask = mask.reshape(len(self.years), -1)
        mask[[year in model.zero_years for year in self.years]] = 0
        return mask

    @cached_property
    def _slopes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The mean's first and second derivatives in each part's predictor."""
        centre, slopes = self._distribution(self.model), []
        for steps in _STEP * np.eye(len(centre.links)):
            up, down = (
                replace(centre, links=[link + sign * step for link, step in zip(centre.links, steps, strict=True)]).mean
                for sign in (1, -1)
            )
            second = 0 * up if self.model.spec.family == "gaussian" else (up - 2 * centre.mean + down) / _STEP**2
            slopes.append((self._by_cell((up - down) / (2 * _STEP)), self._by_cell(second)))
        return slopes

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self._mask.shape) * self._mask

    def _summed(self, cells: np.ndarray) -> np.ndarray:
        return np.where(self.areas > 0, cells, 0) @ self.areas


def _matrix(
    predictor: Predictor, stacked: pl.DataFrame, years: list[Any], corners: tuple[np.ndarray, np.ndarray] | None
) -> sparse.csr_array:
    for variable, unknown in predictor.design.unknown(stacked).items():
        if unknown.any():
            raise UserError(
                f"The grid's {variable.label} has levels that the model was not fitted to: "
                f"{listing(variable.expression.evaluate(stacked).filter(unknown).unique().sort())}. "
                f"Use one of: {listing(predictor.design.factors[variable], 20)}."
            )
    tiled = corners and (np.tile(corners[0], (len(years), 1)), np.tile(corners[1], (len(years), 1)))
    random = predictor.random_matrix(stacked, intercepts=False, corners=tiled)[0]
    return sparse.hstack([predictor.design.matrix(stacked), random], format="csr")

"""A model's expected catch summed over a grid in each step and region, with its covariance and its bias correction."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core.errors import UserError, listing
from cpueflow.model.assembly import offsets
from cpueflow.model.families import Family
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.fit import Fit
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.levels import level_codes
from cpueflow.model.formula.syntax import Node
from cpueflow.model.predictor import Predictor
from cpueflow.model.terms.sites import Sites, column

if TYPE_CHECKING:
    from cpueflow.engine.posterior import Readout

_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Projection:
    """Its arrays have a row for each cell in each step. The effects of groups, such as vessels, are zero."""

    model: Fit
    frame: pl.DataFrame
    keys: pl.DataFrame
    """A row for each total: its region, if any, and its step."""
    outputs: np.ndarray
    """The total that each row is part of."""
    areas: np.ndarray
    known: np.ndarray
    """The rows in steps that have an index."""
    matrices: list[sparse.csr_array]
    offsets: np.ndarray
    dispersion: sparse.csr_array | None
    readouts: dict[Any, "Readout"] = field(default_factory=dict)
    """By the Hessian's pattern. They serve the model's refits too."""
    summed_as: Family | None = None
    """The family whose mean is summed, if not the model's: that of a catch, where the response is its logarithm."""

    @classmethod
    def build(cls, model: Fit, grid: pl.DataFrame, area: str | None, by: list[str], warn: bool) -> "Projection":
        """A grid with several time steps is used as it is. Any other is repeated over the model's steps."""
        areas = Expression(Node("name", area)).numbers(grid) if area else np.ones(grid.height)
        if not grid.height or (areas < 0).any():
            raise UserError("A grid needs at least one row, and its areas cannot be negative.")
        time, cells = model.time or "year", np.arange(grid.height)
        by = [name for name in dict.fromkeys(by) if name != time]
        for name in by:
            column(grid, name)
        frame = grid.select(name for name in grid.columns if name in {*model.spec.columns, *by})
        if not (model.time in grid.columns and grid[time].n_unique() > 1):
            steps = pl.Series(time, model.years).gather(np.repeat(np.arange(len(model.years)), grid.height))
            cells = np.tile(cells, len(model.years))
            others = frame.drop(time, strict=False)
            frame = others[cells].with_columns(steps) if others.width else steps.to_frame()
        frame, known = model.timeline.filled(frame, warn)
        keys = frame.select(*by, time).unique().sort(pl.all())
        numbered = frame.select(keys.columns).join(
            keys.with_row_index(" output"), keys.columns, "left", nulls_equal=True, maintain_order="left"
        )
        sites = Sites(frame, model.spec, model.catalogue.steps, (Sites(grid, model.spec, [], lenient=warn), cells))
        matrices = {each: _matrix(each, sites, known) for each in dict.fromkeys(p.predictor for p in model.parts)}
        return cls(
            model=model,
            frame=frame,
            keys=keys,
            outputs=numbered[" output"].to_numpy(),
            areas=areas[cells],
            known=known,
            matrices=[matrices[part.predictor] for part in model.parts],
            offsets=offsets(model.spec, frame),
            dispersion=model.dispersion_of_mean(frame),  # type: ignore[attr-defined]
        )

    @property
    def family(self) -> Family:
        return self.summed_as or self.model.family

    @property
    def years(self) -> list[Any]:
        return self.keys[:, -1].to_list()

    def of(self, refit: Fit) -> "Projection":
        """The same grid under a refit of the model."""
        return replace(self, model=refit)

    def means(self, model: Fit | None = None) -> np.ndarray:
        """The expected catch in each row, under the model or a draw from it; NaN where it cannot be estimated."""
        return self._distribution(model or self.model).mean * self._mask

    def cells(self, model: Fit | None = None) -> np.ndarray:
        """`means` by step and cell, of a grid that was repeated."""
        return self.means(model).reshape(len(self.model.years), -1)

    def summed(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Over each total's rows, with their areas unless there are other weights."""
        weights = self.areas if weights is None else weights
        return np.bincount(self.outputs, np.where(weights != 0, values, 0) * weights, self.keys.height)

    def totals(self, model: Fit | None = None) -> np.ndarray:
        return self.summed(self.means(model))

    def chances(self) -> np.ndarray:
        """Each total's mean chance that the second part of the model decides the catch."""
        chances = self._centre.passing * self._mask
        return self.summed(chances) / np.maximum(self.summed(np.ones_like(chances)), 1e-300)

    def corrected(self) -> np.ndarray:
        """The totals' expectation over the random effects, to second order: the epsilon method, with no second fit."""
        shifts, covariances = self._moments
        change = sum((self._slopes[k] * shift for k, shift in shifts.items()), np.zeros(len(self.areas)))
        change += sum(self._curvature(k, m) * covariance for (k, m), covariance in covariances.items())
        corrected = self.totals() + self.summed(change)
        return corrected if self.family.identity_link else np.where(corrected < 0, np.nan, corrected)

    def log_variances(self) -> np.ndarray:
        """Of each row's log mean, from what is not known of the random effects."""
        terms = (2 * self._slopes[k] * self._slopes[m] * it for (k, m), it in self._moments[1].items())
        with np.errstate(divide="ignore", invalid="ignore"):
            return sum(terms, np.zeros(len(self.areas))) / self.means() ** 2

    @cached_property
    def _moments(self) -> tuple[dict[int, np.ndarray], dict[tuple[int, int], np.ndarray]]:
        """By row: how far each predictor's mean is from its mode, and their covariances, with variances halved."""
        from cpueflow.engine.posterior import Readout
        from cpueflow.engine.products import part_pairs

        shifts: dict[int, np.ndarray] = {}
        covariances: dict[tuple[int, int], np.ndarray] = {}
        for solution, numbers in self.model.numbers.items():
            if any(term.role != "group" for _, term, _ in solution.component.structure.terms):
                posterior = solution.posterior
                matrices = solution.component.structure.widened([self.matrices[k] for k in numbers])
                if posterior.pattern not in self.readouts:
                    self.readouts[posterior.pattern] = Readout(posterior, matrices)
                shift, by_pair = posterior.moments(self.readouts[posterior.pattern])
                shifts |= {k: matrix @ shift for k, matrix in zip(numbers, matrices, strict=True)}
                pairs = ((numbers[k], numbers[m]) for k, m in part_pairs(len(numbers)))
                covariances |= dict(zip(pairs, by_pair, strict=True))
        return shifts, covariances

    def log_covariance(self) -> np.ndarray:
        """Of the log totals. NaN for a total that is not positive."""
        totals = np.where(self.totals() == 0, np.nan, self.totals())
        return self.covariance(self.areas) / np.outer(totals, totals)

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """By the delta method, of the sums of weights × `means` over each total's rows."""
        model, count, weights = self.model, self.keys.height, np.nan_to_num(weights)
        if model.theta_covariance is None:
            return np.full((count, count), np.nan)
        summing = sparse.csr_array((weights, (self.outputs, np.arange(len(weights)))), shape=(count, len(weights)))
        gradients = [
            sparse.csr_array(summing * np.nan_to_num(slope)) @ matrix
            for slope, matrix in zip(self._slopes, self.matrices, strict=True)
        ]
        last, in_psi = model.estimate.solutions[-1], np.zeros((count, 0))
        if self.family.likelihood.mean_needs_dispersion:
            steps = _STEP * np.eye(len(last.theta))[: last.component.of_prior.start]
            changes = [self._mean(theta=last.theta + step) - self._mean(theta=last.theta - step) for step in steps]
            in_psi = summing @ np.nan_to_num(np.array(changes).T) / (2 * _STEP)
        return model.covariance_of(gradients, in_psi)

    def _distribution(self, model: Fit) -> Distribution:
        parts = zip(model.parts, self.matrices, self.offsets, strict=True)
        links, last = [matrix @ part.effects + offset for part, matrix, offset in parts], model.estimate.solutions[-1]
        return Distribution(self.family, links, last.component.dispersion.psi(last.theta, self.dispersion))

    @cached_property
    def _centre(self) -> Distribution:
        return self._distribution(self.model)

    @cached_property
    def _mask(self) -> np.ndarray:
        """1 for an ordinary row; 0 where nothing is ever caught; NaN where the mean cannot be estimated."""
        model, parts = self.model, zip(self.model.parts, self.matrices, strict=True)
        mask = self._centre.mask([part.estimable(matrix) & self.known for part, matrix in parts])
        if model.zero_years:
            mask[level_codes(self.frame[str(model.time)], model.zero_years) >= 0] = 0
        return mask

    def _mean(self, steps: np.ndarray | None = None, theta: np.ndarray | None = None) -> np.ndarray:
        """With each part's predictor moved by a step, or with other parameters of the likelihood."""
        near = self._centre
        if steps is not None:
            near = replace(near, links=[link + step for link, step in zip(near.links, steps, strict=True)])
        if theta is not None:
            near = replace(near, psi=self.model.parts[-1].component.dispersion.psi(theta, self.dispersion))
        return near.mean * self._mask

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        """The mean's derivative in each part's predictor."""
        return [(self._mean(step) - self._mean(-step)) / (2 * _STEP) for step in _STEP * np.eye(len(self.matrices))]

    def _curvature(self, k: int, m: int) -> np.ndarray:
        if self.family.identity_link:
            return 0 * self._mask
        a, b = _STEP / 2 * np.eye(len(self.matrices))[[k, m]]
        return (self._mean(a + b) - self._mean(a - b) - self._mean(b - a) + self._mean(-a - b)) / _STEP**2


def _matrix(predictor: Predictor, sites: Sites, known: np.ndarray) -> sparse.csr_array:
    for variable, (levels, unknown) in predictor.unknown(sites.frame).items():
        if (unknown & known).any():
            raise UserError(
                f"The grid's {variable.label} has levels that the model was not fitted to: "
                f"{listing(variable.expression.evaluate(sites.frame).filter(unknown & known).unique().sort())}. "
                f"Use one of: {listing(levels, 20)}."
            )
    return predictor.matrix(sites, ("curve", "field"))

"""What an index, a total or a mean estimates: weighted sums of a transform of the predictors at some design rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.model.families.likelihood import Psi
from cpueflow.model.fit import Fit

Transform = Callable[[list[np.ndarray], Psi], np.ndarray]
"""Gives a value in each row, from that row's links and the likelihood's parameters ψ."""
_STEP = 1e-3
_SUMS_AT_ONCE = 1000
_ROWS_AT_ONCE = 50_000


def one_link(part: int, known: np.ndarray) -> Transform:
    """A part's link, in the rows where it is known."""
    return lambda links, _: np.where(known, links[part], np.nan)


@dataclass(frozen=True, eq=False)
class DesignRows:
    """Rows at which a fit, its draws and its refits are all evaluated."""

    matrices: Sequence[sparse.csr_array]
    """For each part, what multiplies its leading effects."""
    offsets: np.ndarray
    """A row for each part. An infinite offset holds the link at that limit, and NaN leaves it unknown."""
    dispersion: sparse.csr_array | None = None
    """The dispersion formula's matrix, if the transform depends on it."""
    categories: np.ndarray | None = None
    """Each row's, if the categories load on factors."""
    readouts: dict[Any, Any] = field(default_factory=dict)
    """What the bias correction sets up for each pattern of the Hessian, kept because refits need it again."""

    def loaded(self, fit: Fit) -> list[sparse.csr_array]:
        return [part.loaded(matrix, self.categories) for matrix, part in zip(self.matrices, fit.parts, strict=False)]

    def links(self, fit: Fit) -> list[np.ndarray]:
        each = zip(self.matrices, fit.parts, self.offsets, strict=True)
        return [part.link_at(matrix, self.categories) + offset for matrix, part, offset in each]


@dataclass(frozen=True, eq=False)
class Estimand:
    fit: Fit
    rows: DesignRows
    transform: Transform
    keys: pl.DataFrame
    """A row for each sum, such as its region and its year."""
    key_of_row: np.ndarray
    weights: np.ndarray
    """Each row's, in its sum. A row of no weight may have no value."""
    conditional: bool = False
    """Whether a fit without standard errors gives the covariance with θ taken as known, in place of NaN."""

    @classmethod
    def by_row(cls, fit: Fit, rows: DesignRows, transform: Transform) -> "Estimand":
        """Each row is a sum of its own."""
        numbers = np.arange(rows.offsets.shape[1])
        return cls(fit, rows, transform, pl.DataFrame({"row": numbers}), numbers, np.ones(len(numbers)))

    def row_values(self, draw: Fit | None = None) -> np.ndarray:
        """At the fit's own effects and parameters, or at a draw of them."""
        return self.transform(self.rows.links(draw or self.fit), (draw or self.fit).psi(self.rows.dispersion))

    def summed(self, row_values: np.ndarray) -> np.ndarray:
        return self._summing @ row_values

    def values(self, draw: Fit | None = None) -> np.ndarray:
        return self.summed(self.row_values(draw))

    def weighted(self, weights: np.ndarray) -> "Estimand":
        return replace(self, weights=np.nan_to_num(weights))

    def corrected(self) -> np.ndarray:
        """The values' expectation over the random effects, to second order: the epsilon method, with no second fit."""
        (shifts, covariances), plain = self._moments, self.row_values()
        first = sum(self._slopes[k] * shift for k, shift in shifts.items())
        second = sum(self._curvature(k, m) * covariance for (k, m), covariance in covariances.items())
        corrected = self.summed(plain + first + second)
        # The expansion has failed if it takes a sum of catches below zero.
        return corrected if (plain < 0).any() else np.where(corrected < 0, np.nan, corrected)

    def row_variances(self) -> np.ndarray:
        """Of each row's value, from what is not known of the random effects."""
        terms = (2 * self._slopes[k] * self._slopes[m] * each for (k, m), each in self._moments[1].items())
        return sum(terms, np.zeros(len(self.weights)))

    def covariance(self, sums: slice = slice(None)) -> np.ndarray:
        """By the delta method, in the effects and in all the parameters. NaN for a sum that has no value."""
        summing = self._summing[sums]
        if self.fit.theta_covariance is None and not self.conditional:
            return np.full((summing.shape[0],) * 2, np.nan)
        known = np.isfinite(summing @ self._moved(np.zeros(len(self._slopes))))
        return np.where(np.outer(known, known), self.fit.covariance_of(*self._gradients(summing)), np.nan)

    def row_errors(self) -> np.ndarray:
        """Each row's standard error, by the same method. One selected inverse serves any number of rows."""
        count = len(self.weights)
        if self.fit.theta_covariance is None and not self.conditional:
            return np.full(count, np.nan)
        each = sparse.eye_array(count, format="csr")
        batches = (self._gradients(each[start : start + _ROWS_AT_ONCE]) for start in range(0, count, _ROWS_AT_ONCE))
        shared = np.concatenate([self.fit.variances_through_parameters(*batch) for batch in batches])
        return np.where(np.isfinite(self.row_values()), np.sqrt(np.maximum(self.row_variances(), 0) + shared), np.nan)

    def _gradients(self, summing: sparse.csr_array) -> tuple[list[sparse.csr_array], np.ndarray]:
        """Of these sums of the rows' values: in each part's leading effects, and in all the parameters."""
        fit, parts = self.fit, len(self.rows.matrices)
        slopes = [sparse.csr_array(summing * slope) for slope in self._slopes]
        in_effects = [slope @ matrix for slope, matrix in zip(slopes[:parts], self.rows.loaded(fit), strict=True)]
        # ψ is linear in the likelihood's own parameters, so its value along an axis is its derivative.
        dispersion, in_theta = fit.dispersion, np.zeros((summing.shape[0], len(fit.flat)))
        for place, axis in zip(fit.places[fit.parts[-1].solution], np.eye(len(dispersion.parameters)), strict=False):
            for slope, change in zip(slopes[parts:], dispersion.psi(axis, self.rows.dispersion), strict=True):
                in_theta[:, place] += slope @ np.broadcast_to(change, len(self.weights))
        if (categories := self.rows.categories) is not None:
            for slope, matrix, part in zip(slopes[:parts], self.rows.matrices, fit.parts, strict=True):
                in_theta[:, fit.places[part.solution]] += (slope @ part.loading_slopes(matrix, categories)).toarray()
        return in_effects, in_theta

    def log_covariance(self) -> np.ndarray:
        values = self.values()
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.covariance() / np.outer(values, values)

    def errors(self) -> np.ndarray:
        """The standard errors, in batches, since the covariance of a whole grid's cells would not fit in memory."""
        batches = (slice(start, start + _SUMS_AT_ONCE) for start in range(0, self.keys.height, _SUMS_AT_ONCE))
        return np.sqrt(np.maximum(np.concatenate([np.diag(self.covariance(batch)) for batch in batches]), 0))

    def log_errors(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.errors() / np.abs(self.values())

    @cached_property
    def _summing(self) -> sparse.csr_array:
        used, shape = np.flatnonzero(self.weights), (self.keys.height, len(self.weights))
        return sparse.csr_array((self.weights[used], (self.key_of_row[used], used)), shape=shape)

    @cached_property
    def _arguments(self) -> list[Any]:
        """The transform's: each link, and then each of ψ."""
        return [*self.rows.links(self.fit), *self.fit.psi(self.rows.dispersion)]

    @cached_property
    def _steps(self) -> np.ndarray:
        """A row for each argument. Under an identity link, a link's step is in the response's units."""
        sizes = np.full(len(self._arguments), _STEP)
        sizes[: len(self.rows.matrices)] *= self.fit.catalogue.spread
        return np.diag(sizes)

    def _moved(self, steps: np.ndarray) -> np.ndarray:
        moved, parts = [each + step for each, step in zip(self._arguments, steps, strict=True)], len(self.rows.matrices)
        return self.transform(moved[:parts], moved[parts:])

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        """The transform's derivative in each argument; 0 in a row that has no value."""
        with np.errstate(invalid="ignore"):
            return [np.nan_to_num((self._moved(step) - self._moved(-step)) / (2 * step.sum())) for step in self._steps]

    def _curvature(self, k: int, m: int) -> np.ndarray:
        a, b = self._steps[[k, m]] / 2
        change = self._moved(a + b) - self._moved(a - b) - self._moved(b - a) + self._moved(-a - b)
        return change / (4 * a.sum() * b.sum())

    @cached_property
    def _moments(self) -> tuple[dict[int, np.ndarray], dict[tuple[int, int], np.ndarray]]:
        """By row: how far each link's mean is from its mode, and the links' covariances, with variances halved."""
        from cpueflow.engine.loss import part_pairs
        from cpueflow.engine.posterior import Readout

        shifts: dict[int, np.ndarray] = {}
        covariances: dict[tuple[int, int], np.ndarray] = {}
        loaded = self.rows.loaded(self.fit)
        for solution, numbers in self.fit.numbers.items():
            if any(loaded[k].indices.max(initial=-1) >= self.fit.parts[k].predictor.fixed.stop for k in numbers):
                posterior, readouts = solution.posterior, self.rows.readouts
                matrices = [self.fit.parts[k].gradients(loaded[k]) for k in numbers]
                if posterior.pattern not in readouts or self.rows.categories is not None:  # a refit has new loadings
                    readouts[posterior.pattern] = Readout(posterior, matrices)
                shift, by_pair = posterior.moments(readouts[posterior.pattern])
                shifts |= {k: matrix @ shift for k, matrix in zip(numbers, matrices, strict=True)}
                pairs = ((numbers[k], numbers[m]) for k, m in part_pairs(len(numbers)))
                covariances |= dict(zip(pairs, by_pair, strict=True))
        return shifts, covariances

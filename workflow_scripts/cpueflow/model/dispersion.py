"""A likelihood's own parameters ψ. The first, the log dispersion, may follow a formula."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core.errors import UserError
from cpueflow.engine.parameters import Parameter
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.aliasing import Aliasing, gram_matrix
from cpueflow.model.formula.design import Design
from cpueflow.model.support import orthonormal_basis
from cpueflow.model.terms.catalogue import Catalogue


@dataclass(frozen=True, eq=False)
class Dispersion:
    """Without a formula, its parameters are ψ itself."""

    parameters: list[Parameter]

    def matrix(self, frame: pl.DataFrame) -> sparse.csr_array | None:
        return None

    def psi(self, theta: np.ndarray, matrix: sparse.csr_array | None = None) -> tuple[Any, ...]:
        """From θ, which starts with these parameters: in the rows of `matrix`, or else in an average row."""
        return tuple(theta[: len(self.parameters)])

    def gradient(self, slopes: list[np.ndarray], matrix: sparse.csr_array | None) -> np.ndarray:
        """From the derivatives in each of ψ, row by row or summed."""
        return np.array([np.sum(each) for each in slopes])

    def reported(self, theta: np.ndarray) -> dict[str, float]:
        return {each.name: each.natural(value) for each, value in zip(self.parameters, theta, strict=False)}


@dataclass(frozen=True, eq=False)
class DispersionFormula(Dispersion):
    """The leading parameters are the formula's coefficients, in a basis in which an optimiser needs no scales."""

    design: Design
    basis: np.ndarray
    means: np.ndarray

    def matrix(self, frame: pl.DataFrame) -> sparse.csr_array:
        return self.design.matrix(frame)

    def psi(self, theta: np.ndarray, matrix: sparse.csr_array | None = None) -> tuple[Any, ...]:
        first = (self.means if matrix is None else matrix) @ self._coefficients(theta)
        return first, *theta[self.basis.shape[1] : len(self.parameters)]

    def gradient(self, slopes: list[np.ndarray], matrix: sparse.csr_array | None) -> np.ndarray:
        assert matrix is not None
        return np.r_[np.asarray(slopes[0]) @ matrix @ self.basis, super().gradient(slopes[1:], None)]

    def reported(self, theta: np.ndarray) -> dict[str, float]:
        known = np.where(self.basis.any(1), self._coefficients(theta), np.nan)
        others = dict(list(super().reported(theta).items())[self.basis.shape[1] :])
        return {f"dispersion: {name}": value for name, value in zip(self.design.columns, known, strict=True)} | others

    def _coefficients(self, theta: np.ndarray) -> np.ndarray:
        return self.basis @ theta[: self.basis.shape[1]]


def dispersion_of(catalogue: Catalogue, part: int, y: np.ndarray | None, weights: Any) -> Dispersion:
    """That of the model's last part, which is `part` among those fitted together."""
    formula, likelihood = catalogue.spec.dispersion, FAMILIES[catalogue.spec.family].likelihood
    named = likelihood.parameters(np.ones(1) if y is None else y)
    limits = catalogue.remember("limits of dispersion", lambda _: [[p.start, p.lower, p.upper] for p in named])
    parameters = [replace(p, start=own[0], lower=own[1], upper=own[2]) for p, own in zip(named, limits, strict=True)]
    if formula is None or (formula.intercept and not formula.fixed):
        return Dispersion([replace(each, part=part) for each in parameters])
    if not parameters:
        raise UserError(f"The family {catalogue.spec.family} has no dispersion, so it takes no dispersion_formula.")
    design = catalogue.design("dispersion_formula", formula)

    def learn(rows: pl.DataFrame) -> dict[str, Any]:
        matrix, n = design.matrix(rows), weights.sum() or 1
        gram = gram_matrix(matrix, weights)
        basis = orthonormal_basis(gram, Aliasing.find(gram, n).kept, n)
        if not basis.size and weights.any():
            raise UserError("dispersion_formula has no terms. Write 1 for one dispersion, or leave it out.")
        return {"basis": basis.tolist(), "means": (matrix.T @ weights / n).tolist()}

    record = catalogue.remember("basis of dispersion_formula", learn)
    basis, means = np.array(record["basis"]), np.array(record["means"])
    starts = parameters[0].start * means @ basis
    leading = [Parameter(f"dispersion {j + 1}", start, start - 25, start + 25) for j, start in enumerate(starts)]
    return DispersionFormula([replace(each, part=part) for each in leading + parameters[1:]], design, basis, means)

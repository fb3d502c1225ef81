"""A likelihood's own parameters ψ. The first, the log dispersion, may follow a formula."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core.errors import UserError
from cpueflow.engine.arrangement import runs
from cpueflow.engine.parameters import Parameter
from cpueflow.model.families.likelihood import Likelihood
from cpueflow.model.formula.aliasing import Aliasing, gram_matrix
from cpueflow.model.formula.design import Design
from cpueflow.model.known_by_row import as_psi
from cpueflow.model.spec import Spec
from cpueflow.model.support import orthonormal_basis
from cpueflow.model.terms.blocks import Blocks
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


@dataclass(frozen=True, eq=False)
class DispersionByBlock(Dispersion):
    """Its matrix holds the number of each row's block, and then the columns of the formula, if there is one."""

    blocks: Blocks
    members: list[Dispersion]

    @cached_property
    def _runs(self) -> list[slice]:
        return runs([len(each.parameters) for each in self.members])

    @cached_property
    def _sizes(self) -> list[int]:
        """Of each block's ψ."""
        return [len(each.psi(np.zeros(len(each.parameters)))) for each in self.members]

    def matrix(self, frame: pl.DataFrame) -> sparse.csr_array:
        numbers = sparse.csr_array(np.asarray(self.blocks.of(frame), dtype=float)[:, None])
        formula = next((each.matrix(frame) for each in self.members if isinstance(each, DispersionFormula)), None)
        return numbers if formula is None else sparse.hstack([numbers, formula], format="csr")

    def psi(self, theta: np.ndarray, matrix: sparse.csr_array | None = None) -> tuple[Any, ...]:
        """It ends with the block's number. Without `matrix`, it is that of the first block."""
        table = np.zeros((max(self._sizes) + 1, len(self.members)))
        for number, (member, own) in enumerate(zip(self.members, self._runs, strict=True)):
            table[: self._sizes[number], number], table[-1, number] = member.psi(theta[own]), number
        if matrix is None:
            return tuple(table[:, 0])
        psi = table.take(numbers := _numbers(matrix), axis=1)
        for number, (member, own) in enumerate(zip(self.members, self._runs, strict=True)):
            if isinstance(member, DispersionFormula):
                psi[0, numbers == number] = member.psi(theta[own], matrix[numbers == number][:, 1:])[0]
        return tuple(psi)

    def gradient(self, slopes: list[np.ndarray], matrix: sparse.csr_array | None) -> np.ndarray:
        assert matrix is not None
        numbers, found = _numbers(matrix), []
        for number, (member, size) in enumerate(zip(self.members, self._sizes, strict=True)):
            rows = numbers == number
            columns = matrix[rows][:, 1:] if isinstance(member, DispersionFormula) else None
            found.append(member.gradient([np.asarray(each)[rows] for each in slopes[:size]], columns))
        return np.concatenate(found)

    def reported(self, theta: np.ndarray) -> dict[str, float]:
        found = [member.reported(theta[own]) for member, own in zip(self.members, self._runs, strict=True)]
        labelled = zip(self.blocks.labels, found, strict=True)
        return {f"{name}({label})": value for label, values in labelled for name, value in values.items()}


@dataclass(frozen=True, eq=False)
class KnownByRow(Dispersion):
    """It has no parameters, and its ψ is a number that each row gives."""

    spec: Spec

    def matrix(self, frame: pl.DataFrame) -> sparse.csr_array:
        return sparse.csr_array(as_psi(self.spec, frame)[:, None])

    def psi(self, theta: np.ndarray, matrix: sparse.csr_array | None = None) -> tuple[Any, ...]:
        return () if matrix is None else (matrix @ np.ones(1),)

    def gradient(self, slopes: list[np.ndarray], matrix: sparse.csr_array | None) -> np.ndarray:
        return np.zeros(0)


def _numbers(matrix: sparse.csr_array) -> np.ndarray:
    return (matrix @ np.eye(matrix.shape[1])[0]).astype(int)


def dispersion_of(
    catalogue: Catalogue, part: int, y: np.ndarray, weights: np.ndarray, block: np.ndarray | None
) -> Dispersion:
    """That of the model's last part, which is `part` among those fitted together. A saved model needs no rows."""
    blocks, formula = catalogue.blocks, catalogue.spec.dispersion
    keys = [f" in {label}" for label in blocks.labels] or [""]
    members = [
        _of_block(catalogue, key, family.likelihood, part, y, np.where(rows, weights, 0))
        for key, (family, rows) in zip(keys, blocks.family.by_block(block, len(y)), strict=True)
    ]
    if formula and (formula.fixed or not formula.intercept) and not any(each.parameters for each in members):
        raise UserError(f"The family {catalogue.spec.family} has no dispersion, so it takes no dispersion_formula.")
    if catalogue.spec.trials or catalogue.spec.censored_upper:
        return KnownByRow([], catalogue.spec)
    if not blocks.levels:
        return members[0]
    labelled = zip(blocks.labels, members, strict=True)
    parameters = [replace(each, name=f"{each.name}({label})") for label, own in labelled for each in own.parameters]
    return DispersionByBlock(parameters, blocks, members)


def _of_block(
    catalogue: Catalogue, key: str, likelihood: Likelihood, part: int, y: np.ndarray, weights: np.ndarray
) -> Dispersion:
    formula, named = catalogue.spec.dispersion, likelihood.parameters(y[weights > 0] if weights.any() else np.ones(1))
    limits = catalogue.remember(f"limits of dispersion{key}", lambda _: [[p.start, p.lower, p.upper] for p in named])
    parameters = [replace(p, start=own[0], lower=own[1], upper=own[2]) for p, own in zip(named, limits, strict=True)]
    if formula is None or (formula.intercept and not formula.fixed) or not parameters:
        return Dispersion([replace(each, part=part) for each in parameters])
    design = catalogue.design("dispersion_formula", formula)

    def learn(rows: pl.DataFrame) -> dict[str, Any]:
        matrix, n = design.matrix(rows), weights.sum() or 1
        gram = gram_matrix(matrix, weights)
        basis = orthonormal_basis(gram, Aliasing.find(gram, n).kept, n)
        if not basis.size and weights.any():
            raise UserError("dispersion_formula has no terms. Write 1 for one dispersion, or leave it out.")
        return {"basis": basis.tolist(), "means": (matrix.T @ weights / n).tolist()}

    record = catalogue.remember(f"basis of dispersion_formula{key}", learn)
    basis, means = np.array(record["basis"]), np.array(record["means"])
    starts = parameters[0].start * means @ basis
    leading = [Parameter(f"dispersion {j + 1}", start, start - 25, start + 25) for j, start in enumerate(starts)]
    return DispersionFormula([replace(each, part=part) for each in leading + parameters[1:]], design, basis, means)

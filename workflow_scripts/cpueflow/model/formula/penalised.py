"""The columns of a smooth in some rows: one curve or surface of it, and that curve's penalised blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cpueflow.engine.factored import Repeats
from cpueflow.engine.patchwork import Values
from cpueflow.engine.tensor import Tensor
from cpueflow.model.formula.bases import Basis, Products, distinct_points
from cpueflow.model.formula.levels import level_codes
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.formula.variables import Variable


def points_of(variable: Variable, frame: pl.DataFrame) -> np.ndarray:
    return np.stack([covariate.numbers(frame) for covariate in variable.covariates], axis=1)


@dataclass(frozen=True, eq=False)
class Curve:
    term: Term
    basis: Basis
    level: Any
    """Of a factor `by`, whose other levels' rows are zero. Otherwise None."""
    fixed: np.ndarray
    """Where its unpenalised columns stand among the design's."""

    def at(self, frame: pl.DataFrame) -> tuple[np.ndarray, np.ndarray, Values]:
        """Each row's place among the distinct points, what multiplies the curve in it, and the basis at the points."""
        smooth = self.term.variables[0]
        values, places, _ = self.basis.at(points_of(smooth, frame))
        if smooth.by is None:
            return places, np.ones(frame.height), values
        if self.level is None:
            return places, smooth.by.expression.numbers(frame), values
        return places, (level_codes(smooth.by.expression.evaluate(frame), [self.level]) == 0).astype(float), values

    def repeats(self, frame: pl.DataFrame, columns: np.ndarray) -> Repeats:
        """All of its columns, which stand at these places in a predictor's matrix."""
        return Repeats.of(*self.at(frame), columns, self._by_margin(frame))

    def _by_margin(self, frame: pl.DataFrame) -> Tensor | None:
        smooth, products = self.term.variables[0], self.basis.functions
        if smooth.by or not isinstance(products, Products):
            return None
        points = distinct_points(points_of(smooth, frame))[0]
        (left, at_left), (right, at_right) = products.sides(points)
        if not Tensor.repays(len(left), len(right), len(points)):
            return None
        return Tensor(products.first(left), products.second(right), at_left, at_right, self.basis.mixing)


@dataclass(frozen=True, eq=False)
class Penalised:
    """Columns whose coefficients are independent and normal: with one σ or, in te() and ti(), one for each margin."""

    label: str
    curve: Curve
    part: slice

    @property
    def term(self) -> Term:
        return self.curve.term

    @property
    def size(self) -> int:
        return self.part.stop - self.part.start

    @property
    def penalties(self) -> np.ndarray:
        """A row for each σ. A coefficient's precision is the sum of its penalties, each over its σ²."""
        given = self.curve.basis.penalties
        return given if given.size else np.ones((1, self.size))

    @property
    def variances(self) -> list[str]:
        """The label of each σ, numbered as in mgcv."""
        count = len(self.penalties)
        return [self.label] if count == 1 else [f"{self.label}{k + 1}" for k in range(count)]

    def matrix(self, frame: pl.DataFrame) -> np.ndarray:
        places, multipliers, values = self.curve.at(frame)
        return np.asarray(values[:, self.part])[places] * multipliers[:, None]

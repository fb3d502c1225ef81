"""The penalised part of a smooth, as independent random effects (Wood 2004). The rest of it is in the design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cpueflow.engine.arrays import Diagonal, namespace
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.patchwork import sums_of_squares
from cpueflow.engine.precision import Independent, Precision, Theta
from cpueflow.model.formula.design import Design
from cpueflow.model.formula.penalised import Penalised
from cpueflow.model.spec import PartSpec
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.terms.latent import Latent, every_slot
from cpueflow.model.terms.sites import Sites


@dataclass(frozen=True, eq=False)
class SmoothTerm(Latent):
    columns: Penalised
    role = "curve"

    def slots(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        return every_slot(self.columns.matrix(sites.frame))


@dataclass(frozen=True, eq=False)
class Penalties(Precision):
    """Independent values, the precision of each being the sum of its penalties over their variances."""

    diagonals: np.ndarray
    deviations: list[Parameter]

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.diagonals.shape[1]

    @property
    def parameters(self) -> list[Parameter]:
        return self.deviations

    def values(self, theta: Theta) -> np.ndarray:
        xp = namespace(theta[self.deviations[0].name])
        return xp.exp(-2 * xp.array([theta[each.name] for each in self.deviations])) @ self.diagonals

    def log_determinant(self, theta: Theta) -> Any:
        return namespace(values := self.values(theta)).log(values).sum()

    def root(self, theta: Theta) -> Any:
        return Diagonal(self.values(theta) ** -0.5)


def smooths(part: PartSpec, design: Design, catalogue: Catalogue) -> list[Latent]:
    return [_smooth(columns, catalogue) for columns in design.penalised]


def _smooth(columns: Penalised, catalogue: Catalogue) -> SmoothTerm:
    def typical_size(rows: pl.DataFrame) -> float:
        places, multipliers, values = columns.curve.at(rows)
        squares = sums_of_squares(values, np.bincount(places, multipliers**2, len(values)))[columns.part]
        return float(np.sqrt(squares @ (1 / columns.penalties.sum(0)) / max(np.count_nonzero(multipliers), 1))) or 1.0

    size = catalogue.remember(f"size of {columns.term.label}, {columns.label}", typical_size)
    deviations = [Parameter.deviation(f"sd({label})", catalogue.spread / size) for label in columns.variances]
    return SmoothTerm(Independent(1), Penalties(columns.penalties, deviations), columns.label, columns)

"""The penalised part of a smooth, as independent random effects (Wood 2004). The rest of it is in the design."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Independent
from cpueflow.model.formula.design import Design, Penalised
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


def smooths(part: PartSpec, design: Design, catalogue: Catalogue) -> list[Latent]:
    return [_smooth(columns, catalogue) for columns in design.penalised]


def _smooth(columns: Penalised, catalogue: Catalogue) -> SmoothTerm:
    def typical_size(rows: pl.DataFrame) -> float:
        squares = (columns.matrix(rows) ** 2).sum(1)
        return float(np.sqrt(squares.sum() / max((squares > 0).sum(), 1))) or 1.0

    size = catalogue.remember(f"size of {columns.term.label}, {columns.label}", typical_size)
    deviation = Parameter.deviation(f"sd({columns.label})", catalogue.spread / size)
    return SmoothTerm(Independent(1), Independent(columns.size, deviation), columns.label, columns)

"""Coefficients with a standard normal prior. They carry the error of an offset that was estimated from other data."""

from dataclasses import dataclass

import numpy as np

from cpueflow.engine.precision import Independent
from cpueflow.model.formula.design import Design
from cpueflow.model.spec import PartSpec
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.terms.latent import Latent, every_slot
from cpueflow.model.terms.sites import Sites, column


@dataclass(frozen=True, eq=False)
class OffsetErrors(Latent):
    columns: tuple[str, ...]
    role, is_chance = "group", True

    def slots(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        return every_slot(np.column_stack([column(sites.frame, name) for name in self.columns]).astype(float))


def offset_errors(part: PartSpec, design: Design, catalogue: Catalogue) -> list[Latent]:
    if not (columns := part.offset_errors):
        return []
    return [OffsetErrors(Independent(1), Independent(len(columns)), "the offset's errors", columns)]

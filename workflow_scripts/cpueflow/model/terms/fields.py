"""Random fields: the spatial one, one for each time step, and those that multiply a covariate."""

from dataclasses import dataclass

import numpy as np

from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Independent
from cpueflow.model.formula.design import INTERCEPT, Design
from cpueflow.model.spec import PartSpec
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.matern import Matern
from cpueflow.model.terms.sites import Sites
from cpueflow.model.terms.through_time import through_time

SPATIAL, SPATIOTEMPORAL = "spatial", "spatiotemporal"


class Field(Latent):
    role = "field"

    def slots(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        return sites.corners


class TimedField(Field):
    timed = True


@dataclass(frozen=True, eq=False)
class VaryingCoefficient(Field):
    column: int

    def slots(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        vertices, weights = sites.corners
        return vertices, weights * self.multipliers(sites, [self.column])


def fields(part: PartSpec, design: Design, catalogue: Catalogue) -> list[Latent]:
    """Parameters are named as sdmTMB names them."""

    def matern(deviation: str, spread: float, reach: str = "range") -> Matern:
        return Matern(catalogue.operator, reach, Parameter.deviation(deviation, spread, least=1e-4))

    spatial = Field(Independent(1), matern("sigma_O", catalogue.spread), SPATIAL) if part.spatial else None
    terms: list[Latent] = [spatial] if spatial else []
    if part.spatial_varying:
        key = f"spatial_varying of part {part.number}"
        covariates = catalogue.design(key, part.spatial_varying)
        for column, spread in enumerate(catalogue.spreads(key, covariates)):
            name = covariates.columns[column]
            if name != INTERCEPT or not part.spatial:  # the spatial field is the intercept's
                name = name.strip("()") if name == INTERCEPT else name
                within, label = matern(f"sigma_Z({name})", spread), f"spatial_varying({name})"
                terms.append(VaryingCoefficient(Independent(1), within, label, column, covariates=covariates))
    if part.spatiotemporal != "off":
        across = through_time(part.spatiotemporal.replace("rw", "rw0"), len(catalogue.steps), "rho")
        reach = "range" if part.share_range or not terms else "range_E"
        terms.append(TimedField(across, matern("sigma_E", catalogue.spread, reach), SPATIOTEMPORAL, twin=spatial))
    return terms

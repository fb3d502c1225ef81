"""Random fields: the spatial one, one for each time step, and those that multiply a covariate.

With categories, each has fields of its own, or all load on a few factors. Parameters are named as sdmTMB names them.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import mul

import numpy as np

from cpueflow.core.errors import UserError
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Independent, Precision
from cpueflow.model.formula.design import INTERCEPT, Design
from cpueflow.model.formula.levels import level_name
from cpueflow.model.priors import is_named
from cpueflow.model.spec import PartSpec
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.matern import Matern
from cpueflow.model.terms.sites import Sites
from cpueflow.model.terms.through_time import through_time

SPATIAL, SPATIOTEMPORAL = "spatial", "spatiotemporal"


@dataclass(frozen=True, eq=False)
class Field(Latent):
    unit: float = 1.0
    """A factor's loadings are in units of a large effect, so that the optimiser needs no scale."""
    role = "field"

    def slots(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        vertices, weights = sites.corners
        if self.piece is not None:
            weights = np.where(sites.categories[:, None] == self.piece, weights, 0)
        return vertices, weights * (self.unit * self.multipliers(sites))


class TimedField(Field):
    timed = True


class VaryingCoefficient(Field):
    """It multiplies one column of its covariates."""


def fields(part: PartSpec, design: Design, catalogue: Catalogue) -> list[Latent]:
    pieces = range(len(catalogue.categories)) or [None]
    return [term for piece in pieces for term in _own_fields(part, catalogue, piece)] + _factors(part, catalogue)


def _own_fields(part: PartSpec, catalogue: Catalogue, piece: int | None) -> list[Latent]:
    """Those of all rows, or of one category."""

    def named(stem: str, *details: str) -> str:
        details += () if piece is None else (level_name(catalogue.categories[piece]),)
        return f"{stem}({', '.join(details)})" if details else stem

    def matern(deviation: str, spread: float, reach: str = "range") -> Matern:
        tie = next((own for own in catalogue.spec.tied if any(is_named(deviation, name) for name in own)), ())
        parameter = replace(Parameter.deviation(deviation, spread, least=1e-4), tie=tuple(tie))
        return Matern(catalogue.operator, reach, parameter)

    spatial, terms = None, list[Latent]()
    if part.spatial and not catalogue.spec.factors:
        spatial = Field(Independent(1), matern(named("sigma_O"), catalogue.spread), named(SPATIAL), piece=piece)
        terms.append(spatial)
    if part.spatial_varying:
        key = f"spatial_varying of part {part.number}"
        covariates = catalogue.design(key, part.spatial_varying)
        for k, (name, spread) in enumerate(zip(covariates.columns, catalogue.spreads(key, covariates), strict=True)):
            if name != INTERCEPT or not part.spatial:  # the spatial field is the intercept's
                name = name.strip("()") if name == INTERCEPT else name
                within, label = matern(named("sigma_Z", name), spread), named("spatial_varying", name)
                own = VaryingCoefficient(Independent(1), within, label, covariates=covariates, column=k, piece=piece)
                terms.append(own)
    if part.spatiotemporal != "off" and not catalogue.spec.factors:
        within = matern(named("sigma_E"), catalogue.spread, _timed_range(part))
        terms.append(TimedField(_steps(part, catalogue), within, named(SPATIOTEMPORAL), twin=spatial, piece=piece))
    return terms


def _factors(part: PartSpec, catalogue: Catalogue) -> list[Latent]:
    names, unit, terms = list(map(level_name, catalogue.categories)), catalogue.spread, list[Latent]()
    if (count := catalogue.spec.factors or 0) > len(names):
        raise UserError(f"factors is {count}, and there are only {len(names)} categories. Use {len(names)} or fewer.")

    def loadings(letter: str, factor: int) -> tuple[Parameter | None, ...]:
        """A column of a lower-triangular matrix."""
        free = [f"loading_{letter}({name}, {factor + 1})" for name in names[factor:]]
        below = (Parameter(name, 0.1 if k else 0.5, -1e3, 1e3, partial(mul, unit)) for k, name in enumerate(free))
        return *[None] * factor, *below

    for k in range(count):
        if part.spatial:
            within, label = Matern(catalogue.operator, "range", None), f"{SPATIAL} factor {k + 1}"
            terms.append(Field(Independent(1), within, label, unit, loadings=loadings("O", k)))
        if part.spatiotemporal != "off":
            within, label = Matern(catalogue.operator, _timed_range(part), None), f"{SPATIOTEMPORAL} factor {k + 1}"
            terms.append(TimedField(_steps(part, catalogue), within, label, unit, loadings=loadings("E", k)))
    return terms


def _timed_range(part: PartSpec) -> str:
    return "range" if part.share_range or not (part.spatial or part.spatial_varying) else "range_E"


def _steps(part: PartSpec, catalogue: Catalogue) -> Precision:
    return through_time(part.spatiotemporal.replace("rw", "rw0"), len(catalogue.steps), "rho")

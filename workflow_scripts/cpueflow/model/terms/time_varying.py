"""Coefficients that follow a random walk or an AR(1) process through time."""

from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Independent
from cpueflow.model.formula.design import INTERCEPT, Design
from cpueflow.model.spec import PartSpec
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.through_time import through_time


class TimeVarying(Latent):
    role, timed = "curve", True


def time_varying(part: PartSpec, design: Design, catalogue: Catalogue) -> list[Latent]:
    if part.time_varying is None:
        return []
    key = f"time_varying of part {part.number}"
    covariates, terms = catalogue.design(key, part.time_varying), list[Latent]()
    for column, (name, spread) in enumerate(zip(covariates.columns, catalogue.spreads(key, covariates), strict=True)):
        name = name.strip("()") if name == INTERCEPT else name
        across = through_time(catalogue.spec.time_varying_type, len(catalogue.steps), f"rho_time({name})")
        within = Independent(1, Parameter.deviation(f"sigma_V({name})", spread, least=1e-4))
        terms.append(TimeVarying(across, within, f"time_varying({name})", covariates=covariates, column=column))
    return terms

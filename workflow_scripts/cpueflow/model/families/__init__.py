"""The families that a model can have, by name."""

from cpueflow.model.families.bernoulli import Bernoulli
from cpueflow.model.families.binomial import Binomial
from cpueflow.model.families.family import BERNOULLI, Family
from cpueflow.model.families.gamma import Gamma
from cpueflow.model.families.gaussian import Gaussian, Lognormal
from cpueflow.model.families.generalised_gamma import GeneralisedGamma
from cpueflow.model.families.links import Cloglog, Logit
from cpueflow.model.families.mixture import Mixture
from cpueflow.model.families.negative_binomial import NB1, NB2, Truncated
from cpueflow.model.families.poisson import BoundedPoisson, Poisson
from cpueflow.model.families.student import Student
from cpueflow.model.families.tweedie import Tweedie
from cpueflow.model.families.zeros import Hurdle, Inflation, PoissonLink

__all__ = ["BERNOULLI", "FAMILIES", "READING_ROWS", "Family"]

FAMILIES = {
    "gaussian": Family(Gaussian()),
    "student": Family(Student()),
    "binomial": Family(BERNOULLI),
    "binomial_cloglog": Family(Bernoulli(Cloglog())),
    "poisson": Family(Poisson()),
    "censored_poisson": Family(Poisson(), censored=True),
    "nb1": Family(NB1()),
    "nb2": Family(NB2()),
    "gamma": Family(Gamma()),
    "lognormal": Family(Lognormal()),
    "gengamma": Family(GeneralisedGamma()),
    "truncated_nb1": Family(Truncated(NB1())),
    "truncated_nb2": Family(Truncated(NB2())),
    "nb2_mix": Family(Mixture(NB2())),
    "gamma_mix": Family(Mixture(Gamma())),
    "lognormal_mix": Family(Mixture(Lognormal())),
    "tweedie": Family(Tweedie()),
    "hurdle_nb1": Family(Truncated(NB1()), Hurdle()),
    "hurdle_nb2": Family(Truncated(NB2()), Hurdle()),
    "delta_gamma": Family(Gamma(), Hurdle()),
    "delta_lognormal": Family(Lognormal(), Hurdle()),
    "delta_gengamma": Family(GeneralisedGamma(), Hurdle()),
    "delta_gamma_mix": Family(Mixture(Gamma()), Hurdle()),
    "delta_lognormal_mix": Family(Mixture(Lognormal()), Hurdle()),
    "delta_gamma_poisson_link": Family(Gamma(), PoissonLink()),
    "delta_lognormal_poisson_link": Family(Lognormal(), PoissonLink()),
    "zinb2": Family(NB2(), Inflation()),
}
READING_ROWS = {
    "binomial": Family(Binomial(Logit())),
    "binomial_cloglog": Family(Binomial(Cloglog())),
    "censored_poisson": Family(BoundedPoisson(), censored=True),
}
"""The forms that take a number from each row as their ψ: its trials, or the upper bound of its catch."""

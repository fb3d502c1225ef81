"""The likelihoods that families are made of, by the names that `families.FAMILIES` uses."""

from cpueflow.model.likelihoods import continuous, counts
from cpueflow.model.likelihoods.base import Likelihood

LIKELIHOODS: dict[str, Likelihood] = {
    "gaussian": continuous.Gaussian(),
    "lognormal": continuous.Lognormal(),
    "gamma": continuous.Gamma(),
    "tweedie": continuous.Tweedie(),
    "binomial": counts.Bernoulli(),
    "poisson": counts.Poisson(),
    "nb1": counts.NB1(),
    "nb2": counts.NB2(),
    "truncated_nb2": counts.TruncatedNB2(),
    "inflated_nb2": counts.NB2(),  # its extra zeros come from the other part
}

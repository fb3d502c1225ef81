"""Each row's deviance as a GLM has it, given the random effects and with the dispersion taken as known."""

import numpy as np
from scipy.special import expit, xlogy

from cpueflow.core.errors import UserError
from cpueflow.model.families.bernoulli import Bernoulli
from cpueflow.model.families.binomial import Binomial
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.families.gamma import Gamma
from cpueflow.model.families.gaussian import Gaussian, Lognormal
from cpueflow.model.families.likelihood import Likelihood, Psi
from cpueflow.model.families.negative_binomial import NegativeBinomial
from cpueflow.model.families.poisson import Poisson
from cpueflow.model.families.tweedie import Tweedie


def deviance_residuals(catch: Distribution, y: np.ndarray, part: int | None) -> np.ndarray:
    """Of a family of one part, or of one part of a delta family. The second is zero where nothing was caught."""
    family, likelihood = catch.family, catch.family.likelihood
    if family.censored or family.inflated or family.blocks:
        raise UserError(
            "A censored or zero-inflated family, or one of several, has no deviance. Use quantile residuals."
        )
    if not family.zeros:
        return _signed(likelihood, catch.links[0], y, catch.psi)
    if part == 1:
        caught, missed = family.log_chances(np, catch.links, catch.psi)
        return np.where(y > 0, np.sqrt(-2 * caught), -np.sqrt(-2 * missed))
    sizes = _signed(likelihood, family.zeros.catch_link(np, catch.links), np.where(y > 0, y, 1), catch.psi)
    return np.where(y > 0, sizes, 0)


def _signed(likelihood: Likelihood, eta: np.ndarray, y: np.ndarray, psi: Psi) -> np.ndarray:
    mean = likelihood.mean(eta, psi)
    match likelihood:
        case Lognormal():
            return np.log(y) - eta + np.exp(2 * psi[0]) / 2
        case Gaussian() if likelihood.quadratic:
            return y - mean
        case Poisson() | Gamma() | Bernoulli():
            deviance = likelihood.unit_deviance(eta, y, psi)
        case Binomial():
            deviance = 2 * (xlogy(y, y / mean) + xlogy(psi[0] - y, (psi[0] - y) / (psi[0] - mean)))
        case NegativeBinomial():
            size = np.exp(likelihood.log_size(eta, psi))
            deviance = 2 * (xlogy(y, y / mean) - (y + size) * np.log((y + size) / (mean + size)))
        case Tweedie():
            p = 1 + expit(psi[1])
            deviance = 2 * (
                y ** (2 - p) / (1 - p) / (2 - p) - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p)
            )
        case _:
            raise UserError("This family has no deviance. Use quantile residuals, and compare fits by AIC.")
    return np.sign(y - mean) * np.sqrt(np.maximum(deviance, 0))

"""Ordinary catches mixed with a few extreme ones (Thorson, Stewart and Punt 2011)."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import expit

from cpueflow.engine.parameters import Parameter
from cpueflow.model.families.likelihood import Array, Likelihood, Psi

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


class Mixture(Likelihood):
    """η is the log mean of an ordinary catch. A share `p_extreme` of catches have `mix_ratio` times that mean.

    Both kinds have the one φ of `ordinary`.
    """

    mean_needs_dispersion = multimodal = True

    def __init__(self, ordinary: Likelihood) -> None:
        self.ordinary = ordinary
        self.discrete, self.positive, self.extremes = ordinary.discrete, ordinary.positive, ordinary.extremes

    def loss(self, xp: ModuleType, eta: Any, y: Any, psi: Psi) -> Any:
        small, large = (self.ordinary.loss(xp, each, y, psi[:1]) for each in (eta, _extreme(xp, eta, psi)))
        return xp.logaddexp(0, psi[1]) - xp.logaddexp(-small, psi[1] - large)

    def information(self, xp: ModuleType, y: Any, psi: Psi) -> Any:
        """That of one kind, less what is lost by not knowing the kind, as if both were normal on the log scale."""
        whole = self.ordinary.information(xp, y, psi[:1])
        apart = _extreme(xp, 0, psi) * xp.sqrt(whole + 1e-9)  # in standard deviations
        # The mean chance that an extreme catch is taken for an ordinary one.
        chances = (xp.exp(-xp.logaddexp(0, psi[1] + apart * (apart / 2 + node))) for node in _NODES)
        mistaken = sum(weight * chance for weight, chance in zip(_WEIGHTS / _WEIGHTS.sum(), chances, strict=True))
        return whole * (1 - apart**2 * mistaken / (1 + xp.exp(-psi[1])))

    def constant(self, y: Array, psi: Psi) -> tuple[Array, ...]:
        return *self.ordinary.constant(y, psi[:1]), *np.zeros((2, len(y)))

    def mean(self, eta: Array, psi: Psi) -> Array:
        return np.exp(eta) * (1 + expit(psi[1]) * np.exp(psi[2]))

    def cdf(self, eta: Array, y: Array, psi: Psi) -> Array:
        small, large = (self.ordinary.cdf(each, y, psi[:1]) for each in (eta, _extreme(np, eta, psi)))
        return small + expit(psi[1]) * (large - small)

    def sample(self, rng: np.random.Generator, eta: Array, psi: Psi) -> Array:
        is_extreme = rng.random(len(eta)) < expit(psi[1])
        return self.ordinary.sample(rng, np.where(is_extreme, _extreme(np, eta, psi), eta), psi[:1])

    def parameters(self, y: Array) -> list[Parameter]:
        ratio = Parameter("mix_ratio", 1.5, -6, 9, lambda x: 1 + np.exp(x))
        return [*self.ordinary.parameters(y), Parameter("p_extreme", -2, -9, 9, expit), ratio]


def _extreme(xp: ModuleType, eta: Any, psi: Psi) -> Any:
    return eta + xp.logaddexp(0, psi[2])

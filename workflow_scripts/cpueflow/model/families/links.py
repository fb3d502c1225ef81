"""How the chance of an event follows from its linear predictor η."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special


class ChanceLink:
    def __call__(self, mean: Any) -> Any:
        raise NotImplementedError

    def inverse(self, eta: Any) -> Any:
        raise NotImplementedError

    def log_chance(self, xp: ModuleType, eta: Any, event: Any) -> Any:
        """Of the event where `event` is 1, and of its absence where it is 0. It keeps its digits in both tails."""
        raise NotImplementedError


class Logit(ChanceLink):
    def __call__(self, mean: Any) -> Any:
        return special.logit(mean)

    def inverse(self, eta: Any) -> Any:
        return special.expit(eta)

    def log_chance(self, xp: ModuleType, eta: Any, event: Any) -> Any:
        return -xp.log1p(xp.exp((1 - 2 * event) * eta))


class Cloglog(ChanceLink):
    """η is the log of a Poisson mean, and the event is a count above zero."""

    def __call__(self, mean: Any) -> Any:
        return np.log(-np.log1p(-mean))

    def inverse(self, eta: Any) -> Any:
        return -np.expm1(-np.exp(eta))

    def log_chance(self, xp: ModuleType, eta: Any, event: Any) -> Any:
        return xp.where(event > 0, xp.log(-xp.expm1(-xp.exp(eta))), -xp.exp(eta))

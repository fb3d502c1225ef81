"""The ways in which the first part of a two-part family gives zeros."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar

from cpueflow.model.families.likelihood import Array, Likelihood
from cpueflow.model.families.links import Cloglog

_CLOGLOG = Cloglog()


class ZeroProcess:
    part_names: ClassVar[tuple[str, str]] = ("encounter", "positive")
    offset_part: ClassVar[int] = 1
    """The predictor that takes the offset, counted from 0."""

    def log_chances(self, xp: ModuleType, first: Any) -> tuple[Any, Any]:
        """The log chances that the second part decides the catch, and that the first part gives a zero."""
        return -xp.logaddexp(0, -first), -xp.logaddexp(0, first)

    def catch_link(self, xp: ModuleType, links: Sequence[Any]) -> Any:
        """The η of the second part's likelihood."""
        return links[1]

    def centres(self, likelihood: Likelihood, y: Array, offsets: Sequence[Array]) -> list[float]:
        """Constants to start both predictors from, where they are fitted together."""
        raise NotImplementedError


class Hurdle(ZeroProcess):
    """The first predictor is the logit of a catch. Nothing joins the parts, so they are fitted apart."""


class Inflation(ZeroProcess):
    """The first predictor is the logit of an extra zero. The second part gives zeros too."""

    part_names = ("zero inflation", "count")

    def log_chances(self, xp: ModuleType, first: Any) -> tuple[Any, Any]:
        return super().log_chances(xp, -first)

    def centres(self, likelihood: Likelihood, y: Array, offsets: Sequence[Array]) -> list[float]:
        return [-1.5, likelihood.centre(y, offsets[1])]


class PoissonLink(ZeroProcess):
    """Thorson's (2018) form: the predictors are the logs of the number of schools met, and of the catch from each."""

    offset_part = 0

    def log_chances(self, xp: ModuleType, first: Any) -> tuple[Any, Any]:
        return _CLOGLOG.log_chance(xp, first, 1), _CLOGLOG.log_chance(xp, first, 0)

    def catch_link(self, xp: ModuleType, links: Sequence[Any]) -> Any:
        return links[0] + links[1] - self.log_chances(xp, links[0])[0]

    def centres(self, likelihood: Likelihood, y: Array, offsets: Sequence[Array]) -> list[float]:
        first = float(_CLOGLOG(((y > 0).sum() + 0.5) / (len(y) + 1)) - offsets[0].mean())
        return [first, likelihood.centre(y, offsets[0] + offsets[1]) - first]

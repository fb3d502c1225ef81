"""A parameter of the outer optimisation, on its unconstrained scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

_STEP = 1e-4


def _unchanged(value: float) -> float:
    return value


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float
    lower: float
    upper: float
    natural: Callable[[float], float] = _unchanged
    """Converts it to the value that is reported. For a GPU's sake, it and `log_prior` use only NumPy's ufuncs."""
    shared: bool = False
    """Whether one value serves every predictor and every problem."""
    part: int = 0
    """Its predictor, among those that are fitted together."""
    is_deviation: bool = False
    tie: tuple[str, ...] = ()
    """Parameters of one predictor that have the same tie have one value."""
    log_prior: Callable[[float], float] | None = None
    """A log density of the reported value, which the search adds to the log likelihood."""

    @classmethod
    def positive(cls, name: str, start: float, lower: float, upper: float) -> "Parameter":
        return cls(name, np.log(start), np.log(lower), np.log(upper), np.exp)

    @classmethod
    def deviation(cls, name: str, spread: float, least: float = 1e-5) -> "Parameter":
        """A standard deviation of effects, where `spread` is a large one. Beyond the bounds nothing changes."""
        return replace(cls.positive(name, spread / 2, least * spread, 1e3 * spread), is_deviation=True)

    @property
    def slight(self) -> float:
        """The log of a twentieth of a deviation's start. Below that, its term hardly matters."""
        return self.start - 3

    @property
    def is_held(self) -> bool:
        return self.lower == self.upper

    def has_collapsed(self, value: float) -> bool:
        return self.is_deviation and not self.is_held and bool(value < self.slight)

    def penalty(self, value: float) -> tuple[float, float, float]:
        """Minus the log prior, with its slope and its curvature."""
        if self.log_prior is None:
            return 0, 0, 0
        down, here, up = (-self.log_prior(self.natural(value + step)) for step in (-_STEP, 0, _STEP))
        return here, (up - down) / (2 * _STEP), (up - 2 * here + down) / _STEP**2

    @property
    def key(self) -> tuple[int | None, str]:
        return self.key_in(self.part)

    def key_in(self, part: int) -> tuple[int | None, str]:
        return None if self.shared else part, self.tie[0] if self.tie else self.name


def joint_places(parameters: list[list[Parameter]]) -> list[np.ndarray]:
    """For each list, where its parameters stand among those of all the lists."""
    places: dict[object, int] = {}
    return [
        np.array([places.setdefault((None if p.shared else k, p.key), len(places)) for p in own], dtype=int)
        for k, own in enumerate(parameters)
    ]

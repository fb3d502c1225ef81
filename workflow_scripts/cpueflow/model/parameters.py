"""A parameter of the outer optimisation, on its unconstrained scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float
    lower: float
    upper: float
    natural: Callable[[float], float] = float
    """Converts it to the value that is reported."""

    @classmethod
    def positive(cls, name: str, start: float, lower: float, upper: float) -> "Parameter":
        return cls(name, np.log(start), np.log(lower), np.log(upper), np.exp)


ANISOTROPY = ("h1", "h2")
"""The only parameters that the parts of a model share."""


def joint_places(names: list[list[str]]) -> list[np.ndarray]:
    """For each part, where its parameters stand among those of all the parts."""
    places: dict[tuple[int, str], int] = {}
    return [
        np.array([places.setdefault((0 if name in ANISOTROPY else k, name), len(places)) for name in own], dtype=int)
        for k, own in enumerate(names)
    ]

"""What the searches for the mode on a CPU and on a GPU have in common: their start, their tests and their failures."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from cpueflow.engine.hessian import Hessian
from cpueflow.engine.joint import Joint, State

if TYPE_CHECKING:
    from cpueflow.model.component import Component

MOST_STEPS, MOST_TRIALS = 300, 40
SADDLE_DECREMENT = 1e-16
"""Short of this, a Hessian that is not positive may be on a long slope that is not yet convex."""
_LONGEST_MOVE = 4.0
"""The most that one Newton step may change a row's predictor, in units of a large effect."""


class Status(IntEnum):
    SEARCHING, FOUND, NOT_FINITE, SINGULAR, SADDLE, STUCK, RUNAWAY, TOO_SLOW = range(8)


REASONS = {
    Status.NOT_FINITE: "the likelihood is not finite at the starting values",
    Status.SINGULAR: "the Hessian of the effects is singular",
    Status.SADDLE: "the effects reached a saddle point, not a mode",
    Status.STUCK: "no step improved the effects",
    Status.RUNAWAY: "a coefficient ran away",
    Status.TOO_SLOW: f"the effects did not reach their mode in {MOST_STEPS} Newton steps",
}


class Failure(Exception):
    """The objective has no value here. The message says why."""

    component: "Component | None" = None

    def __init__(self, cause: Status | str) -> None:
        super().__init__(cause if isinstance(cause, str) else REASONS[cause])
        self.cause = cause


@dataclass(frozen=True, eq=False)
class Guess:
    """Where the search for the mode starts."""

    effects: np.ndarray
    tilt: np.ndarray
    hessian: Hessian | None = None
    renewed: tuple[np.ndarray, float] | None = None
    """The last renewal of the tilt, and the share of it that was made."""


def judge(joint: Joint, old: State, new: State, length: Any, decrement: Any) -> tuple[Any, Any]:
    """Whether to accept this share of a Newton step, and else the share to try next."""
    xp, rounding = joint.xp, 1e-11 * (1 + abs(old.value) + abs(joint.values.constant))
    too_far = (new.moved > 1.01 * _LONGEST_MOVE) & (not joint.quadratic)
    better = (new.value <= old.value - 1e-4 * length * decrement + rounding) & xp.isfinite(new.gradient).all()
    return better & ~too_far, length / xp.where(too_far, new.moved / _LONGEST_MOVE, 3)


def runs_away(new: State, decrement: Any, last: Any, tilt: Any) -> Any:
    """Whether a stale tilt is pushing a level that the data no longer hold, such as one left with only zeros."""
    return (new.drifted > 2 * _LONGEST_MOVE) & (decrement > last) & tilt.any()

"""What the searches for the mode on a CPU and on a GPU have in common: their start, their tests and their failures."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from cpueflow.engine import rows
from cpueflow.engine.hessian import Hessian
from cpueflow.engine.joint import Joint, State

MOST_STEPS, MOST_TRIALS = 300, 40
SADDLE_DECREMENT = 1e-16
"""A Hessian that is not positive marks a saddle only at a Newton decrement below this. Above it, the search goes on."""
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

    where = ""
    """The name of the problem."""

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
    moved = new.drifted
    # It is never more than the drift, so the host need not work it out for a short step.
    if not joint.loss.identity_link and (xp is not np or moved > _LONGEST_MOVE):
        moved = rows.drift_in_doubt(joint.rows, new.eta, old.eta, new.derivatives.first) / joint.values.spread
    too_far = (moved > 1.01 * _LONGEST_MOVE) & (not joint.loss.quadratic)
    better = (new.value <= old.value - 1e-4 * length * decrement + rounding) & xp.isfinite(new.gradient).all()
    return better & ~too_far, length / xp.where(too_far, moved / _LONGEST_MOVE, 3)


def runs_away(new: State, decrement: Any, last: Any, tilt: Any) -> Any:
    """Whether a stale tilt is pushing a level that the data no longer hold, such as one left with only zeros.

    The sign is a step of the greatest length that is allowed, or more, while the Newton decrement grows.
    """
    return (new.drifted > 0.99 * _LONGEST_MOVE) & (decrement > last) & tilt.any()

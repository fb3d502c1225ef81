"""Newton's method for the mode. A factorisation is dear, so an old one serves, with L-BFGS, while it converges fast."""

import numpy as np

from cpueflow.engine import search
from cpueflow.engine.hessian import Hessian
from cpueflow.engine.joint import Joint, State, absolute
from cpueflow.engine.search import Failure, Guess, Status


def find(joint: Joint, guess: Guess, tolerance: float, needs_hessian: bool) -> tuple[State, Hessian, np.ndarray]:
    """The state near the mode, its Hessian, and the Newton step that is left. Unless needed, the Hessian may be old."""
    is_constant = joint.loss.by_information  # One factorisation then serves throughout.
    state, hessian = joint.state(guess.effects, guess.tilt), None if is_constant else guess.hessian
    if not np.isfinite(state.value):
        raise Failure(Status.NOT_FINITE)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    last = np.inf
    for _ in range(search.MOST_STEPS):
        exact = fresh = hessian is None or is_constant
        if hessian is None:
            hessian, history = joint.hessian(state.derivatives.second), []
            if not (exact := hessian.positive):  # some likelihoods are not concave far from the mode
                hessian = joint.hessian(absolute(state.derivatives.second))
            if not hessian.positive:
                raise Failure(Status.SINGULAR)
        step = _quasi_newton(hessian, history, state.gradient)
        decrement = state.gradient @ step
        if decrement < tolerance and (fresh or not needs_hessian):
            if exact or not fresh:
                return state, hessian, hessian.solve(state.gradient) if is_constant else step
            if decrement < search.SADDLE_DECREMENT:
                raise Failure(Status.SADDLE)
        if not fresh and not tolerance / 4 < decrement < last / 4:
            hessian = None
            continue
        new = _along(joint, state, step, decrement, guess.tilt)
        if search.runs_away(new, decrement, last, guess.tilt):
            raise Failure(Status.RUNAWAY)
        moved, turned = new.effects - state.effects, new.gradient - state.gradient
        if moved @ turned > 0:
            history = [*history[-7:], (moved, turned)]
        state, last = new, decrement
    raise Failure(Status.TOO_SLOW)


def _along(joint: Joint, state: State, step: np.ndarray, decrement: float, tilt: np.ndarray) -> State:
    length = 1.0
    for _ in range(search.MOST_TRIALS):
        new = joint.state(state.effects - length * step, tilt, state)
        accepted, length = search.judge(joint, state, new, length, decrement)
        if accepted:
            return new
    raise Failure(Status.STUCK)


def _quasi_newton(hessian: Hessian, history: list[tuple[np.ndarray, np.ndarray]], gradient: np.ndarray) -> np.ndarray:
    if not history:
        return hessian.solve(gradient)
    moved, turned = history[-1]
    share = moved @ gradient / (moved @ turned)
    step = _quasi_newton(hessian, history[:-1], gradient - share * turned)
    return step + (share - turned @ step / (moved @ turned)) * moved

"""Newton's method for the mode, as one compiled function that returns a status. Nothing in it waits for the host.

A factorisation is cheap here, so each step makes a new one, and all the fits of a batch do the same work.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cpueflow.engine import search
from cpueflow.engine.gpu import batch
from cpueflow.engine.gpu.cholesky import DenseCholesky
from cpueflow.engine.gpu.kernel import Kernel
from cpueflow.engine.joint import Joint, Mode, State, absolute
from cpueflow.engine.runtime import jax
from cpueflow.engine.search import Failure, Guess, Status


class _Progress(NamedTuple):
    state: State
    hessian: DenseCholesky
    step: Array
    decrement: Any = jnp.inf
    last: Any = jnp.inf
    """The decrement of the step before."""
    stay: Any = True
    """Whether to take no step and only factor the Hessian, as at the start."""
    convex: Any = True
    """False once the Hessian here has proved not to be positive."""
    count: Any = 0
    status: Any = 0


def find(joint: Joint, guess: Guess, tolerance: float) -> Mode:
    """With one upload, one call and one download, which a whole batch shares. The maps and rows are there already."""
    start = guess.effects, guess.tilt, tolerance
    status, mode = batch.ask(_find_all, (id(joint.maps), joint.loss, joint.reml), (joint, start))
    if status != Status.FOUND:
        raise Failure(Status(status))
    return mode


def _find_all(searches: list[tuple[Joint, Any]]) -> Any:
    shared = replace(searches[0][0], rows=None, values=None)  # type: ignore[arg-type]
    numbers = jax.device_put(batch.stacked([(joint.values, start) for joint, start in searches]))
    return find_each(shared, [joint.rows for joint, _ in searches], *numbers)


@Kernel
def find_each(shared: Joint, rows: list[Any], values: Any, starts: Any) -> Any:
    def one(rows: Any, values: Any, start: Any) -> Any:
        return find_mode(replace(shared, rows=rows, values=values), *start)[:2]

    return jax.vmap(one)(jax.tree.map(lambda *own: jnp.stack(own), *rows), values, starts)


def find_mode(joint: Joint, effects: Any, tilt: Any, tolerance: Any) -> tuple[Array, Mode, State, DenseCholesky]:
    def advance(now: _Progress) -> _Progress:
        state, accepted = _along(joint, now, tilt)
        weights = state.derivatives.second
        hessian: Any = joint.hessian(jnp.where(now.convex, weights, absolute(weights)))
        step = hessian.solve(state.gradient)
        decrement, last = state.gradient @ step, jnp.where(now.stay, now.last, now.decrement)
        outcomes = {
            Status.NOT_FINITE: ~jnp.isfinite(now.state.value),
            Status.STUCK: ~accepted,
            Status.RUNAWAY: ~now.stay & search.runs_away(state, now.decrement, now.last, tilt),
            Status.SINGULAR: ~now.convex & ~hessian.positive,
            Status.FOUND: now.convex & hessian.positive & (decrement < tolerance),
            Status.SADDLE: ~now.convex & (decrement < jnp.minimum(tolerance, search.SADDLE_DECREMENT)),
            Status.TOO_SLOW: now.count >= search.MOST_STEPS,
        }
        status = jnp.select(list(outcomes.values()), list(map(int, outcomes)), int(Status.SEARCHING))
        positive = hessian.positive
        return _Progress(
            state, replace(hessian, plan=None), step, decrement, last, ~positive, positive, now.count + positive, status
        )

    state = joint.state(effects, tilt)
    # The plan stays out of the loop's values, or each fit of a batch would carry a copy.
    shapes = jax.eval_shape(lambda: replace(joint.hessian(state.derivatives.second), plan=None))  # type: ignore[type-var]
    start = _Progress(state, jax.tree.map(jnp.zeros_like, shapes), 0 * effects)
    end = lax.while_loop(lambda now: now.status == int(Status.SEARCHING), advance, start)
    hessian = replace(end.hessian, plan=joint.maps.factorise)
    return end.status, joint.mode(end.state, hessian, end.step, tilt, diverging=True), end.state, hessian


def _along(joint: Joint, now: _Progress, tilt: Array) -> tuple[State, Array]:
    def attempt(tried: tuple[State, Any, Any, Any]) -> tuple[State, Any, Any, Any]:
        _, _, length, count = tried
        new = joint.state(now.state.effects - length * now.step, tilt, now.state)
        return new, *search.judge(joint, now.state, new, length, now.decrement), count + 1

    # In a batch, a fit that has ended still comes here, and must not hold the others up.
    start = now.state, now.stay | (now.status != int(Status.SEARCHING)), 1.0, 0
    return lax.while_loop(lambda tried: ~tried[1] & (tried[3] < search.MOST_TRIALS), attempt, start)[:2]

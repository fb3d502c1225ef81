"""The searches over θ of a batch of refits, as one upload, one compiled loop and one download.

The loop keeps the rules of `descent`, so it takes the host's steps. A refit leaves it when it has finished, or when
it needs what is seldom needed: a way round a failure, or a Hessian from differences. The host goes on from there.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from cpueflow.engine import descent
from cpueflow.engine.descent import Course, Descent, Progress
from cpueflow.engine.gpu import batch, newton
from cpueflow.engine.gpu.kernel import Kernel
from cpueflow.engine.laplace import MOST_RENEWALS, Objective, Point
from cpueflow.engine.runtime import jax
from cpueflow.engine.search import Guess, Status
from cpueflow.engine.traced_problem import TracedProblem, own_arrays

_REFITS = "refits"
jax.tree_util.register_dataclass(Guess)
jax.tree_util.register_dataclass(Point)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Shared:
    problems: list[TracedProblem]
    places: tuple[tuple[int, ...], ...] = field(metadata={"static": True})
    precise: bool = field(metadata={"static": True})


class _Loop(NamedTuple):
    """Each pass evaluates one trial. So one refit can shorten its step, or renew its tilt, while another moves on."""

    now: Progress
    course: Course
    guesses: list[Guess]
    has_hessians: Any
    attempt: Any = 0
    renewals: Any = 0
    goes_on: Any = True


def descend(rules: Descent, theta: Any, guesses: list[Guess], hessians: list[Any] | None) -> Progress | None:
    """As far as the device gets. None if it fails at the start, or if the refits are too few to repay compiling."""
    if not batch.is_one_of_many():
        return None
    points = [_before(theta[own], guess) for own, guess in zip(rules.places, guesses, strict=True)]
    now = Progress(theta, points, hessians or [np.eye(len(own)) for own in rules.places], descent.LOOSE, iteration=-1)
    start = _Loop(now, rules.course(now), [point.guess for point in points], hessians is not None)
    form = rules.precise, *((each.system, each.loss, *each.parameters) for each in rules.problems)
    now = batch.ask(_descend_all, form, (rules, start), is_long=True)
    if now.iteration < 0:
        return None
    ends = zip(rules.problems, now.points, strict=True)
    return now._replace(points=[replace(at, objective=Objective(own, at.theta, rules.precise)) for own, at in ends])


def _before(theta: np.ndarray, guess: Guess) -> Point:
    """Stands before the first point. The step from it has no length, and any value is an improvement."""
    unknown: Any = dict.fromkeys(("value", "loglik", "error", "noise", "constant"), np.inf)
    of_tilt = {"tilt": guess.tilt, "mismatch": guess.tilt + np.inf, "renewal": 0 * guess.tilt, "share": 1.0}
    of_search = {"effects": guess.effects, "reached": guess.effects, "objective": None, "found": None}
    return Point(theta, gradient=0 * theta, **unknown | of_tilt | of_search)


def _descend_all(refits: list[tuple[Descent, _Loop]]) -> Progress:
    rules = refits[0][0]
    places = tuple(tuple(own.tolist()) for own in rules.places)
    shared = _Shared([TracedProblem.shared_by(each) for each in rules.problems], places, rules.precise)
    own = batch.stacked([([own_arrays(each) for each in rules.problems], start) for rules, start in refits])
    return descend_each(*jax.device_put((shared, *own)))


@Kernel
def descend_each(shared: _Shared, arrays: list[dict[str, Any]], starts: _Loop) -> Progress:
    def one(arrays: list[dict[str, Any]], start: _Loop) -> Progress:
        problems: list[Any] = [replace(each, **own) for each, own in zip(shared.problems, arrays, strict=True)]
        rules = Descent(problems, [np.array(own, dtype=int) for own in shared.places], shared.precise)
        return lax.while_loop(lambda loop: loop.goes_on, lambda loop: _advance(rules, loop), start).now

    return jax.vmap(one, axis_name=_REFITS)(arrays, starts)


def _advance(rules: Descent, loop: _Loop) -> _Loop:
    now, course = descent.next_iteration(loop.now, loop.course), loop.course
    trial, new, found = rules.trial(now, course, loop.attempt), [], True
    for problem, own, guess in zip(rules.problems, rules.places, loop.guesses, strict=True):
        # A refit that has left still comes here. From NaN its search fails at once, and holds no other up.
        objective, effects = Objective(problem, trial[own]), jnp.where(loop.goes_on, guess.effects, jnp.nan)
        status, mode, state, hessian = newton.find_mode(objective.joint, effects, guess.tilt, now.tolerance)
        new.append(objective.at(mode, (state, hessian), guess))
        found &= (status == int(Status.FOUND)) & new[-1].is_finite
    settled = jnp.array([point.is_settled for point in new]).all()
    accepted = found & settled & descent.accepts(now, course, trial, new)

    afresh = accepted & (descent.is_far(now, trial) | ~loop.has_hessians)
    updated = descent.updated_hessians(now, new)
    fresh = lax.cond(lax.psum(afresh.astype(int), _REFITS) > 0, lambda: descent.fresh_hessians(new), lambda: updated)
    new = [replace(point, objective=None, found=None) for point in new]  # type: ignore[arg-type]
    now = _either(accepted, now._replace(theta=trial, points=new, hessians=_either(afresh, fresh, updated)), loop.now)

    course, guesses = rules.course(now), [point.guess for point in _either(settled, now.points, new)]
    attempt, renewals = jnp.where(accepted, 0, loop.attempt + settled), jnp.where(settled, 0, loop.renewals + 1)
    is_stuck = ~found | (attempt == descent.MOST_ATTEMPTS) | (renewals == MOST_RENEWALS) | rules.is_overdue(now)
    ends = course.finished | is_stuck | (now.iteration == rules.most_iterations)
    return _Loop(now, course, guesses, loop.has_hessians | accepted, attempt, renewals, ~ends)


def _either(condition: Any, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda *both: jnp.where(condition, *both), first, second)

"""Runs several fits' searches for the mode as one call, to give a GPU enough work.

Each fit keeps its own optimiser, and stops when it has converged. It runs in a thread until it needs a mode, and the
searches that are alike then go to the device together. Only one thread runs at a time, so the result is repeatable.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np

from cpueflow.engine import device
from cpueflow.engine.gpu import newton
from cpueflow.engine.gpu.kernel import Kernel
from cpueflow.engine.joint import Joint, Mode
from cpueflow.engine.runtime import jax
from cpueflow.engine.search import Failure, Guess, Status

Result = TypeVar("Result")
_member: ContextVar["_Member | None"] = ContextVar("member", default=None)


class _Search(NamedTuple):
    joint: Joint
    """Its maps and rows are on the device already."""
    start: tuple[np.ndarray, np.ndarray, float]

    @property
    def form(self) -> Hashable:
        return id(self.joint.maps), self.joint.loss, self.joint.reml


def find(joint: Joint, guess: Guess, tolerance: float) -> Mode:
    """With one upload, one call and one download, which a whole batch shares."""
    search, member = _Search(joint, (guess.effects, guess.tilt, tolerance)), _member.get()
    status, mode = member.ask(search) if member else _run([search], 1)[0]
    if status != Status.FOUND:
        raise Failure(Status(status))
    return mode


def _run(searches: list[_Search], size: int) -> list[Any]:
    """Padded to `size`, so that no new compilation is needed as fits finish."""
    padded = [*searches, *searches[:1] * (size - len(searches))]
    numbers = jax.tree.map(lambda *own: np.stack(own), *((each.joint.values, each.start) for each in padded))
    shared = replace(searches[0].joint, rows=None, values=None)  # type: ignore[arg-type]
    found = jax.device_get(find_each(shared, [each.joint.rows for each in padded], *jax.device_put(numbers)))
    return [jax.tree.map(itemgetter(k), found) for k in range(len(searches))]


@Kernel
def find_each(shared: Joint, rows: list[Any], values: Any, starts: Any) -> Any:
    def one(rows: Any, values: Any, start: Any) -> Any:
        return newton.find(replace(shared, rows=rows, values=values), *start)

    return jax.vmap(one)(jax.tree.map(lambda *own: jnp.stack(own), *rows), values, starts)


class _Member:
    def __init__(self, task: Callable[[], Any]) -> None:
        self.outcome: Future[Any] = Future()
        self._searches: SimpleQueue[_Search | None] = SimpleQueue()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        Thread(target=self._work, args=(task,), daemon=True).start()
        self.search = self._searches.get()
        """The search that the fit is waiting for, or None once the fit has ended."""

    def ask(self, search: _Search) -> Any:
        self._searches.put(search)
        return self._answers.get()

    def answer(self, result: Any) -> None:
        self._answers.put(result)
        self.search = self._searches.get()

    def _work(self, task: Callable[[], Any]) -> None:
        _member.set(self)
        try:
            self.outcome.set_result(task())
        except BaseException as error:
            self.outcome.set_exception(error)
        self._searches.put(None)


def in_batches(tasks: Iterator[Callable[[], Result]], most: int) -> Iterator[Result]:
    size = 0
    while some := list(islice(tasks, most)):
        size = max(size, len(some))
        yield from _together(some, size) if size > 1 else [some[0]()]


def _together(tasks: Sequence[Callable[[], Result]], size: int) -> list[Result]:
    with device.running():
        members = [_Member(task) for task in tasks]
        while True:
            alike: dict[Hashable, dict[_Member, _Search]] = defaultdict(dict)
            for member in members:
                if member.search:
                    alike[member.search.form][member] = member.search
            if not alike:
                return [member.outcome.result() for member in members]
            group = max(alike.values(), key=len)
            for member, result in zip(group, _run(list(group.values()), size), strict=True):
                member.answer(result)

"""Runs the like calls of several fits as one, to give a GPU enough work.

Each fit runs in a thread until it needs the device, and the calls that are alike then go there together. Only one
thread runs at a time, so the result is repeatable.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from itertools import chain, islice
from operator import itemgetter
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cpueflow.engine import device
from cpueflow.engine.runtime import jax

MANY_FITS = 20
"""Fewer, such as a model's folds, save the host less time than it takes to compile their search over θ."""
Result = TypeVar("Result")
_member: ContextVar["_Member | None"] = ContextVar("member", default=None)


class _Call(NamedTuple):
    run: Callable[[list[Any]], Any]
    form: Hashable
    is_long: bool


def is_one_of_many() -> bool:
    member = _member.get()
    return member is not None and member.is_one_of_many


def ask(run: Callable[[list[Any]], Any], form: Hashable, request: Any, is_long: bool = False) -> Any:
    """This request's row of what `run` leaves on the device, from a list of the batch's requests of one `form`.

    A call that `is_long` waits until no other kind is asked for, so that the fits which lag can join it.
    """
    member = _member.get()
    return member.ask(_Call(run, form, is_long), request) if member else _answers(run, [request], 1)[0]


def stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *own: np.stack(own), *trees)


def _answers(run: Callable[[list[Any]], Any], requests: list[Any], size: int) -> list[Any]:
    """Padded to `size`, so that no new compilation is needed as fits finish."""
    found = jax.device_get(run([*requests, *requests[:1] * (size - len(requests))]))
    return [jax.tree.map(itemgetter(k), found) for k in range(len(requests))]


class _Member:
    def __init__(self, task: Callable[[], Any], is_one_of_many: bool) -> None:
        self.is_one_of_many = is_one_of_many
        self.outcome: Future[Any] = Future()
        self._calls: SimpleQueue[tuple[_Call, Any] | None] = SimpleQueue()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        Thread(target=self._work, args=(task,), daemon=True).start()
        self.waiting = self._calls.get()
        """The call that the fit is waiting for, with its request, or None once the fit has ended."""

    def ask(self, call: _Call, request: Any) -> Any:
        self._calls.put((call, request))
        return self._answers.get()

    def answer(self, result: Any) -> None:
        self._answers.put(result)
        self.waiting = self._calls.get()

    def _work(self, task: Callable[[], Any]) -> None:
        _member.set(self)
        try:
            self.outcome.set_result(task())
        except BaseException as error:
            self.outcome.set_exception(error)
        self._calls.put(None)


def in_batches(tasks: Iterator[Callable[[], Result]], most: int) -> Iterator[Result]:
    first = list(islice(tasks, MANY_FITS))
    tasks, size, are_many = chain(first, tasks), 0, len(first) == MANY_FITS
    while some := list(islice(tasks, most)):
        size = max(size, len(some))
        yield from _together(some, size, are_many) if size > 1 else [some[0]()]


def _together(tasks: Sequence[Callable[[], Result]], size: int, are_many: bool) -> list[Result]:
    with device.running():
        members = [_Member(task, are_many) for task in tasks]
        while True:
            alike: dict[_Call, dict[_Member, Any]] = defaultdict(dict)
            for member in members:
                if member.waiting:
                    call, request = member.waiting
                    alike[call][member] = request
            if not alike:
                return [member.outcome.result() for member in members]
            call = max(alike, key=lambda each: (not each.is_long, len(alike[each])))
            for member, result in zip(alike[call], _answers(call.run, list(alike[call].values()), size), strict=True):
                member.answer(result)

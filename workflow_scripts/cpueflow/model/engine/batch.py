"""Runs several fits as one batch, to give a GPU enough work in each call.

Each fit keeps its own steps and stops when it has converged. It runs in a thread until it calls a kernel, and calls
of the same shape are then made as one. Only one thread runs at a time, so the result is repeatable.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from functools import partial
from operator import itemgetter
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

import jax.numpy as jnp

from cpueflow.model.engine import device
from cpueflow.model.engine.kernel import Kernel, delegate
from cpueflow.model.engine.runtime import jax, running

Result = TypeVar("Result")


class _Member:
    def __init__(self, task: Callable[[], Any]) -> None:
        self.outcome: Future[Any] = Future()
        self._calls: SimpleQueue[Any] = SimpleQueue()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        Thread(target=self._run, args=(task,), daemon=True).start()
        self.call = self._calls.get()
        """The form and the arrays of the call that it waits on; None once it has ended."""

    def answer(self, result: Any) -> None:
        self._answers.put(result)
        self.call = self._calls.get()

    def _run(self, task: Callable[[], Any]) -> None:
        delegate.set(self._ask)
        try:
            self.outcome.set_result(task())
        except BaseException as error:
            self.outcome.set_exception(error)
        self._calls.put(None)

    def _ask(self, kernel: Kernel, arguments: tuple[Any, ...]) -> Any:
        arrays, structure = jax.tree.flatten(arguments[kernel.static :])
        form = kernel, arguments[: kernel.static], structure, tuple(map(jnp.shape, arrays))
        self._calls.put((form, arrays))
        return self._answers.get()


def together(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    with running(device.choose()):
        members = [_Member(task) for task in tasks]
        while waiting := [member for member in members if member.call]:
            alike: dict[Hashable, list[_Member]] = defaultdict(list)
            for member in waiting:
                alike[member.call[0]].append(member)
            form, group = max(alike.items(), key=lambda item: len(item[1]))
            for member, result in zip(group, _call(form, [each.call[1] for each in group], len(tasks)), strict=False):
                member.answer(result)
    return [member.outcome.result() for member in members]


def _call(form: Any, arrays: list[list[Any]], size: int) -> list[Any]:
    """A small group's calls are made one by one. A large one is padded, so that it needs no new compilation."""
    kernel, static, structure, _ = form
    if 2 * len(arrays) <= size:
        return [kernel.compiled(*static, *structure.unflatten(each)) for each in arrays]
    by_argument = zip(*arrays, *arrays[: size - len(arrays)], strict=True)
    return mapped(form, size, [own[0] if all(each is own[0] for each in own) else own for own in by_argument])


@partial(jax.jit, static_argnums=(0, 1))
def mapped(form: Any, size: int, arrays: list[Any]) -> list[Any]:
    """Each of `arrays` is one that all share, or a tuple with each member's own."""
    kernel, static, structure, _ = form
    axes = [0 if isinstance(each, tuple) else None for each in arrays]
    stacked = [jnp.stack(each) if isinstance(each, tuple) else each for each in arrays]
    results = jax.vmap(lambda own: kernel.function(*static, *structure.unflatten(own)), (axes,), axis_size=size)(
        stacked
    )
    return [jax.tree.map(itemgetter(k), results) for k in range(size)]

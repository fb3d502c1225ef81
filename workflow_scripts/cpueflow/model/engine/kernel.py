"""The engine's compiled functions."""

from collections.abc import Callable
from contextvars import ContextVar
from inspect import signature
from typing import Any

from cpueflow.model.engine.runtime import jax
from cpueflow.model.families import Family

KERNELS: list["Kernel"] = []
delegate: ContextVar[Callable[["Kernel", tuple[Any, ...]], Any] | None] = ContextVar("delegate", default=None)
"""Where this is set, it takes the kernels' calls, so as to run them beside those of other fits."""


class Kernel:
    """A first argument that is a family or an int is fixed at compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        first = next(iter(signature(function).parameters.values()))
        self.function, self.static = function, int(first.annotation in (Family, int))
        self.compiled = jax.jit(function, static_argnums=range(self.static))
        KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        other = delegate.get()
        return other(self, arguments) if other else self.compiled(*arguments)

"""Compiles a function for the device."""

from collections.abc import Callable
from functools import cache
from typing import Any

from cpueflow.engine.runtime import jax

# Left to itself, XLA builds and times rival versions of each matrix product, which takes far longer than a fit.
_OPTIONS = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}


class Kernel:
    """Inside another kernel, it becomes part of that one."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.compiled = function, jax.jit(function, compiler_options=_OPTIONS)

    def __call__(self, *arguments: Any) -> Any:
        traced = any(isinstance(each, jax.core.Tracer) for each in jax.tree.leaves(arguments))
        return (self.function if traced else self.compiled)(*arguments)


_kernel = cache(Kernel)


def run(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function as a kernel, from the host and back to it."""
    return jax.device_get(_kernel(function)(*arguments))


def fetched(array: Any) -> Any:
    """As a NumPy array, unless this is inside a kernel."""
    return array if isinstance(array, jax.core.Tracer) else jax.device_get(array)

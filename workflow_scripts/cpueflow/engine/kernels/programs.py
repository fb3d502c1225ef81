"""Runs the kernels of `calculus` in NumPy, from the lists of operations that JAX traces for them.

A list is traced once and kept on disk, since loading JAX takes longer than a small fit does.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from cpueflow.core.files import digest, read_json, sha256, write_text
from cpueflow.engine import host
from cpueflow.engine.loss import Loss

_ROWS_AT_ONCE = 2**14
"""Few enough that the values in hand stay in the processor's cache."""
_HERE = Path(__file__).parent
_CODE = [sha256(path) for path in (_HERE / "calculus.py", _HERE.parent / "loss.py", _HERE / "tracing.py")]
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "is_finite": np.isfinite,
    "select_n": lambda which, no, yes: np.where(which, yes, no),
    "logistic": special.expit,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
    "igamma": special.gammainc,
}
"""Those of JAX's operations that NumPy does not have under the same name."""


def run(kernel: str, loss: Loss, *groups: Sequence[Any]) -> np.ndarray:
    """A row for each of the kernel's values. An argument is one number, or has one for each row as the first does."""
    program, inputs = _program(kernel, loss, tuple(map(len, groups))), [each for group in groups for each in group]
    found = np.empty((len(program.outputs), len(inputs[0])))
    with np.errstate(all="ignore"):
        for top in range(0, found.shape[1], _ROWS_AT_ONCE):
            rows = slice(top, top + _ROWS_AT_ONCE)
            for own, value in zip(found, program([x[rows] if np.ndim(x) else x for x in inputs]), strict=True):
                own[rows] = value
    return found


class Program:
    def __init__(self, steps: list[list[Any]], outputs: list[int]) -> None:
        self.outputs = outputs
        self.constants = {number: rest[0] for number, name, *rest in steps if name == "constant"}
        self.steps, needed = [], set(outputs)
        for number, name, *arguments in reversed(steps):
            if name != "constant":
                operation = _OPERATIONS.get(name) or getattr(np, name)
                self.steps.append((number, operation, arguments, set(arguments) - needed))
                needed.update(arguments)
        self.steps.reverse()

    def __call__(self, inputs: list[Any]) -> list[Any]:
        values = dict(enumerate(inputs)) | self.constants
        for number, operation, arguments, spent in self.steps:
            values[number] = operation(*[values[each] for each in arguments])
            for each in spent:
                del values[each]
        return [values[each] for each in self.outputs]


@cache
def _program(kernel: str, loss: Loss, sizes: tuple[int, ...]) -> Program:
    path = host.cache_folder() / "derivatives" / f"{digest([_CODE, kernel, loss.fingerprint, sizes])}.json"
    try:
        traced = read_json(path)
    except (OSError, ValueError):
        from cpueflow.engine.kernels.tracing import trace

        traced = trace(kernel, loss, sizes)
        with suppress(OSError):  # With no cache, each process traces for itself.
            write_text(path, json.dumps(traced))
    return Program(**traced)

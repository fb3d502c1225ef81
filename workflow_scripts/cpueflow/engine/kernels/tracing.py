"""Turns a kernel into a plain list of operations on numbers, by tracing it with JAX for one row."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from jax.extend.core import Literal

from cpueflow.engine.kernels import calculus
from cpueflow.engine.loss import Loss
from cpueflow.engine.runtime import jax

_UNCHANGED = ("broadcast_in_dim", "copy", "stop_gradient")
_SYMMETRIC = ("add", "mul")


def trace(kernel: str, loss: Loss, sizes: Sequence[int]) -> dict[str, Any]:
    """The numbers of its outputs, and the steps that those need: each its number, its operation and its arguments.

    The inputs, in groups of these sizes, have the first numbers.
    """
    groups = [(jax.ShapeDtypeStruct((), np.float64),) * size for size in sizes]
    listing = _Listing(sum(sizes))
    outputs = listing.call(jax.make_jaxpr(partial(getattr(calculus, kernel), loss))(*groups), range(sum(sizes)))
    needed, steps = set(outputs), []
    for step, number in reversed(listing.steps.items()):
        if number in needed:
            needed.update(step[1:] if step[0] != "constant" else ())
            steps.append([number, *step])
    return {"steps": steps[::-1], "outputs": outputs}


class _Listing:
    """Derivatives repeat much of each other's work. Here each step is listed once, and a product with 1 never."""

    def __init__(self, inputs: int) -> None:
        self.inputs, self.steps = inputs, dict[tuple[Any, ...], int]()
        self.zero, self.one = self.constant(0), self.constant(1)

    def constant(self, value: Any) -> int:
        return self._number(("constant", float(value)))

    def _number(self, step: tuple[Any, ...]) -> int:
        return self.steps.setdefault(step, self.inputs + len(self.steps))

    def call(self, closed: Any, arguments: Sequence[int]) -> list[int]:
        jaxpr = closed.jaxpr
        known = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*map(self.constant, closed.consts), *arguments], strict=True)
        )

        def read(variables: Any) -> list[int]:
            return [self.constant(each.val) if isinstance(each, Literal) else known[each] for each in variables]

        for equation in jaxpr.eqns:
            options, given = equation.params, read(equation.invars)
            inner = options.get("jaxpr") or options.get("call_jaxpr")
            found = self.call(inner, given) if inner else [self._apply(equation, *given)]
            known.update(zip(equation.outvars, found, strict=True))
        return read(jaxpr.outvars)

    def _apply(self, equation: Any, *arguments: int) -> int:
        match name := equation.primitive.name:
            case "integer_pow":
                return self._power(arguments[0], equation.params["y"])
            case "convert_element_type" if equation.invars[0].aval.dtype == bool:
                return self._step("select_n", arguments[0], self.zero, self.one)
            case "convert_element_type":
                return arguments[0]
            case "add_any":
                return self._step("add", *arguments)
        return arguments[0] if name in _UNCHANGED else self._step(name, *arguments)

    def _step(self, name: str, *arguments: int) -> int:
        if name not in _SYMMETRIC:
            return self._number((name, *arguments))
        (left, right), neutral = sorted(arguments), self.one if name == "mul" else self.zero
        if neutral in arguments:
            return left if right == neutral else right
        return self._number((name, left, right))

    def _power(self, base: int, power: int) -> int:
        """By products, which NumPy works out many times faster than a power."""
        if power < 0:
            return self._power(self._step("div", self.one, base), -power)
        return self._step("mul", self._power(base, power - 1), base) if power else self.one

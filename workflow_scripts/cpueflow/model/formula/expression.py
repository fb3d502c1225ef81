"""Arithmetic on columns, from a fixed list of operators and functions."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.model.formula.arguments import constants
from cpueflow.model.formula.syntax import COMPARISONS, Node, parse_tree

if TYPE_CHECKING:  # A configuration's formulas are checked without loading these.
    import numpy as np
    import polars as pl

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
_COMPARE = dict(zip(COMPARISONS, ("eq", "ne", "lt", "le", "gt", "ge"), strict=True))
_LOGIC = {"&": operator.and_, "|": operator.or_}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: operator.methodcaller(name) for name in ("log", "log10", "log1p", "exp", "sqrt", "abs", "floor", "sin", "cos")
}
_FUNCTIONS |= {
    "log2": lambda x: x.log(2),
    "pmin": lambda x, y: x.clip(upper_bound=y),
    "pmax": lambda x, y: x.clip(lower_bound=y),
}
_ARGUMENTS = dict.fromkeys(["I", *_FUNCTIONS], 1) | {"pmin": 2, "pmax": 2}
TERM_FUNCTIONS = ("factor", "as.factor", "ns", "bs", "poly", "scale", "s", "t2", "te", "ti", "offset")


@dataclass(frozen=True)
class Expression:
    """A response, an offset or a covariate, such as `log(hooks/1000)` or `I(catch > 0)`."""

    tree: Node

    def __post_init__(self) -> None:
        self._check(self.tree)

    @classmethod
    def parse(cls, text: str) -> "Expression":
        return cls(parse_tree(text))

    @property
    def text(self) -> str:
        return str(self.tree)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.tree.names

    def evaluate(self, frame: "pl.DataFrame") -> "pl.Series":
        """Its value in each row. A missing or infinite value is an error that lists the rows."""
        import numpy as np
        import polars as pl

        require_columns(frame.columns, self.columns, self.text)
        if self.tree.kind == "name":
            values = frame[self.tree.value]
        else:
            try:
                values = frame.with_columns(self._build(self.tree, frame).alias(self.text))[self.text]
            except pl.exceptions.PolarsError as error:
                raise UserError(f"{self.text} compares values of different kinds. Put text in quotes.") from error
        # polars takes longer to plan a small query than NumPy takes to answer it.
        if values.has_nulls() or (values.dtype.is_float() and not np.isfinite(values.to_numpy()).all()):
            bad = ~values.is_finite().fill_null(False) if values.dtype.is_float() else values.is_null()
            raise UserError(
                f"{self.text} is missing or not finite in {bad.sum():,} rows (counted from 1: "
                f"{listing(bad.arg_true() + 1)}). Correct those rows or leave them out."
            )
        return values

    def numbers(self, frame: "pl.DataFrame") -> "np.ndarray":
        values = self.evaluate(frame)
        self._require_numbers(values)
        return values.cast(float).to_numpy()

    def _require_numbers(self, values: "pl.Series") -> None:
        if not (values.dtype.is_numeric() or values.dtype.to_python() is bool):
            raise UserError(f"{self.text} needs numbers, but {values.name!r} holds {values.dtype} values.")

    def _check(self, node: Node) -> None:
        if node.kind == "call":
            if node.function in TERM_FUNCTIONS:
                raise UserError(
                    f"In {self.text!r}: {node.value}() is a term of a formula, and cannot be inside another function "
                    "or arithmetic. Compute it as a column of the data first."
                )
            if node.function not in _ARGUMENTS:
                hint = suggest(node.value, [*_ARGUMENTS, *TERM_FUNCTIONS])
                raise UserError(f"In {self.text!r}: the function {node.value!r} is not allowed here. {hint}")
            if len(node.arguments) != _ARGUMENTS[node.function]:
                raise UserError(f"In {self.text!r}: {node.value}() takes {_ARGUMENTS[node.function]} argument(s).")
        if node.is_operator("%in%"):
            if len({type(value) for value in constants(node.arguments[1]) or ()}) != 1:
                raise UserError(f"In {self.text!r}: %in% needs a list of numbers or of quoted text, as in c(1, 2, 3).")
            self._check(node.arguments[0])
            return
        if node.is_operator("~", ":", "=", "||"):
            raise UserError(f"In {self.text!r}: {node.value!r} has no meaning inside arithmetic.")
        for argument in node.arguments:
            self._check(argument)

    def _build(self, node: Node, frame: "pl.DataFrame", numeric: bool = False) -> "pl.Expr":
        import polars as pl

        if node.kind == "name":
            if numeric:
                self._require_numbers(frame[node.value])
            built = pl.nth(frame.get_column_index(node.value))  # by name, "*" and "^a$" would be patterns
        elif node.kind == "text":
            if numeric:
                raise UserError(f"{self.text} does arithmetic on the text {node}. Remove the quotes.")
            built = pl.lit(node.value)
        elif node.kind == "number":
            built = pl.lit(node.number)
        elif node.kind == "logical":
            built = pl.lit(node.value == "TRUE")
        elif node.value == "(" or node.function == "I":
            built = self._build(node.arguments[0], frame, numeric)
        elif node.value == "%in%":
            tested = self._build(node.arguments[0], frame)
            built = reduce(operator.or_, (tested == value for value in constants(node.arguments[1]) or ()))
        elif node.value in _COMPARE:
            built = getattr(operator, _COMPARE[node.value])(*(self._build(side, frame) for side in node.arguments))
        else:
            values = [self._build(argument, frame, numeric=True) for argument in node.arguments]
            if node.kind == "call":
                built = _FUNCTIONS[node.function](*values)
            elif node.value == "!":
                built = values[0] == 0
            elif node.value in _LOGIC:
                built = _LOGIC[node.value](*(value != 0 for value in values))
            else:
                built = _ARITHMETIC[node.value](*[0.0, *values][-2:])
        return built.cast(pl.Float64) if numeric else built


def require_columns(present: Iterable[str], needed: Iterable[str], user: str) -> None:
    present = [str(name) for name in present]
    for name in needed:
        if name not in present:
            raise UserError(f"{user} needs the column {name!r}, which the table lacks. {suggest(name, present)}")

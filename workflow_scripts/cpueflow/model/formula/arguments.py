"""The arguments of a call in a formula, matched by name or position as R matches them."""

from collections.abc import Sequence
from math import isfinite

from cpueflow.core.errors import UserError, suggest
from cpueflow.model.formula.syntax import Node

Constant = float | str | bool

_LOGICAL = {"TRUE": True, "T": True, "FALSE": False, "F": False}
_LONGEST_SEQUENCE = 1000


def constants(node: Node) -> list[Constant] | None:
    """The values of a constant such as 3, "cc", TRUE, 1:4 or c(-1, 2). None for anything else."""
    if node.kind == "number":
        return [node.number] if isfinite(node.number) else None
    if node.kind == "text":
        return [node.value]
    if node.kind in ("logical", "name"):
        return [_LOGICAL[node.value]] if node.value in _LOGICAL else None
    parts = [constants(argument) or [] for argument in node.arguments]
    values = [value for part in parts for value in part]
    if not all(parts):
        return None
    if node.function == "c" or node.is_operator("("):
        return values
    numbers = [value for value in values if isinstance(value, float)]
    if node.is_operator("-") and len(parts) == 1 and numbers == values:
        return [-number for number in numbers]
    if node.is_operator(":") and len(numbers) == len(values) == 2 and 0 <= numbers[1] - numbers[0] < _LONGEST_SEQUENCE:
        return [numbers[0] + step for step in range(int(numbers[1] - numbers[0]) + 1)]
    return None


class Arguments:
    """Unnamed arguments fill the `positional` names in order. The `named` ones must be given by name."""

    def __init__(self, call: Node, positional: Sequence[str], named: Sequence[str] = ()) -> None:
        self.call = call
        given: dict[str, Node] = {}
        for argument in (each for each in call.arguments if each.is_operator("=")):
            name, value = str(argument.arguments[0]), argument.arguments[1]
            if name not in (*positional, *named):
                raise self.error(f"the argument {name!r} is not supported. {suggest(name, [*positional, *named])}")
            if name in given:
                raise self.error(f"{name} is given twice. Give it once.")
            given[name] = value
        free = [name for name in positional if name not in given]
        unnamed = [each for each in call.arguments if not each.is_operator("=")]
        if len(unnamed) > len(free):
            rest = f" Give any others by name, as {named[0]} = ..." if named else ""
            raise self.error(f"there are too many arguments. It takes {', '.join(positional)}.{rest}")
        given |= dict(zip(free, unnamed, strict=False))
        # NULL and NA ask for an option's default, but a covariate may be a column of that name.
        self.given = {name: each for name, each in given.items() if name == "x" or str(each) not in ("NULL", "NA")}

    def error(self, cause: str) -> UserError:
        return UserError(f"In {str(self.call)[:300]}: {cause}")

    def covariate(self, name: str) -> Node:
        if name not in self.given or not self.given[name].names:
            raise self.error(f"its argument {name} must read a column, as in {self.call.function}(depth).")
        return self.given[name]

    def numbers(self, name: str) -> tuple[float, ...]:
        """Empty if it was not given."""
        return tuple(map(float, self._values(name, float, "a number, or numbers such as c(1, 2)")))

    def wholes(self, name: str, least: int, most: int, count: int = 1) -> tuple[int, ...]:
        """Up to `count` whole numbers."""
        values = self.numbers(name)
        if len(values) > count or any(value not in range(least, most + 1) for value in values):
            wanted = "a whole number" if count == 1 else f"up to {count} whole numbers"
            raise self.error(f"{name} must be {wanted} from {least} to {most}.")
        return tuple(int(value) for value in values)

    def whole(self, name: str, least: int, most: int, default: int) -> int:
        return next(iter(self.wholes(name, least, most)), default)

    def texts(self, name: str) -> tuple[str, ...]:
        return tuple(str(value) for value in self._values(name, str, "text in quotes"))

    def flag(self, name: str, default: bool) -> bool:
        values = self._values(name, bool, "TRUE or FALSE") or [default]
        if len(values) > 1:
            raise self.error(f"{name} must be TRUE or FALSE.")
        return bool(values[0])

    def flag_or_number(self, name: str, default: bool) -> bool | float:
        values = constants(self.given[name]) if name in self.given else [default]
        if not values or len(values) > 1 or isinstance(values[0], str):
            raise self.error(f"{name} must be TRUE, FALSE or a number.")
        return values[0]

    def _values(self, name: str, kind: type, wanted: str) -> list[Constant]:
        values = constants(self.given[name]) if name in self.given else []
        if values is None or any(type(value) is not kind for value in values):
            raise self.error(f"{name} must be {wanted}, not {self.given[name]}.")
        return values

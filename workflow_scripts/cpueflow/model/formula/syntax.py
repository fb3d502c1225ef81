"""The grammar of formulas and offsets: a small part of R's, parsed to a tree and never executed."""

import re
from dataclasses import dataclass
from typing import Literal

from cpueflow.core.errors import UserError

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)
    |(?P<name>(?:(?:base|stats|splines|mgcv)::(?=[\w.]+\s*\())?[^\W\d][\w.]*|`[^`]+`)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<sign>\*\*|\|\||%in%|[<>=!]=|[-+*/^:|&~<>!=(),]))""",
    re.VERBOSE,
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_BINDING = {"=": 1, "~": 2, "|": 3, "||": 3, "&": 4, **dict.fromkeys(COMPARISONS, 6)}
_BINDING |= {"+": 7, "-": 7, "*": 8, "/": 8, "%in%": 9, ":": 10, "^": 12}
_PREFIX_BINDING = {"~": 2, "!": 5, "-": 11, "+": 11}
_LOGICAL = ("TRUE", "FALSE")
_MOST_DEPTH = 150


@dataclass(frozen=True)
class Node:
    """A name or a constant; an operator with its operands; or a call. Brackets are the operator "("."""

    kind: Literal["name", "number", "text", "logical", "operator", "call"]
    value: str
    arguments: tuple["Node", ...] = ()

    def is_operator(self, *signs: str) -> bool:
        return self.kind == "operator" and self.value in signs

    @property
    def number(self) -> float:
        return float(self.value)

    @property
    def function(self) -> str:
        """A call's name without its package, as ns for splines::ns. Empty for anything else."""
        return self.value.rpartition("::")[2] if self.kind == "call" else ""

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that it reads, in order of appearance."""
        if self.kind == "name":
            return (self.value,)
        arguments = self.arguments[1:] if self.is_operator("=") else self.arguments
        return tuple(dict.fromkeys(name for argument in arguments for name in argument.names))

    def __str__(self) -> str:
        """As R prints it."""
        arguments = [str(argument) for argument in self.arguments]
        if self.kind == "name":
            plain = re.fullmatch(r"[^\W\d][\w.]*", self.value) and self.value not in _LOGICAL
            return self.value if plain else f"`{self.value}`"
        if self.kind == "text":
            return f"'{self.value}'" if '"' in self.value else f'"{self.value}"'
        if self.kind == "call" or self.value == "(":
            return f"{self.value.strip('(')}({', '.join(arguments)})"
        if len(arguments) == 2:
            return (self.value if self.value in "/^:" else f" {self.value} ").join(arguments)
        return self.value + "".join(arguments)


def parse_tree(text: str) -> Node:
    if not isinstance(text, str):
        raise UserError(f"A formula or offset must be text, such as 'log(hooks)', not {type(text).__name__}.")
    parser = _Parser(text)
    tree, _ = parser.expression(0, 0)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text.rstrip()
        self.end = 0
        self.advance()

    def advance(self) -> None:
        self.start = len(self.text) - len(self.text[self.end :].lstrip())
        self.kind, self.token = "sign", ""
        if self.end < len(self.text):
            match = _TOKEN.match(self.text, self.end)
            if not match or not match.lastgroup:
                raise self.error(f"{self.text[self.start]!r} is not allowed. Put an unusual column name in `backticks`")
            self.kind, self.token, self.end = match.lastgroup, match[match.lastgroup], match.end()
            self.token = "^" if self.token == "**" else self.token

    def error(self, cause: str) -> UserError:
        return UserError(f"In {self.text[:300]!r}, at character {self.start + 1}: {cause}.")

    def unexpected(self, wanted: str) -> UserError:
        return self.error(f"expected {wanted} but found {repr(self.token) if self.token else 'the end'}")

    def expect(self, sign: str) -> None:
        if self.token != sign:
            raise self.unexpected(repr(sign) if sign else "an operator such as +")
        self.advance()

    def expression(self, binding: int, depth: int) -> tuple[Node, int]:
        """The next expression whose operators bind tighter than `binding`, and the height of its tree."""
        left, height = self.operand(self.within_limit(depth + 1))
        while self.kind == "sign" and _BINDING.get(self.token, 0) > binding:
            sign = self.token
            self.advance()
            right, other = self.expression(_BINDING[sign] - (sign == "^"), depth + 1)
            left, height = Node("operator", sign, (left, right)), self.within_limit(max(height, other) + 1)
        return left, height

    def within_limit(self, depth: int) -> int:
        if depth > _MOST_DEPTH:
            raise self.error(f"it has more than {_MOST_DEPTH} terms or levels of brackets. Shorten it")
        return depth

    def operand(self, depth: int) -> tuple[Node, int]:
        kind, token = self.kind, self.token
        if kind == "sign" and token != "(" and token not in _PREFIX_BINDING:
            raise self.unexpected("a column or a number")
        self.advance()
        if kind == "sign":
            inner, height = self.expression(_PREFIX_BINDING.get(token, 0), depth)
            if token == "(":
                self.expect(")")
            return Node("operator", token, (inner,)), height + 1
        if kind == "number":
            return Node("number", token.removesuffix("L")), 1
        if kind == "text":
            return Node("text", token[1:-1]), 1
        if token in _LOGICAL:
            return Node("logical", token), 1
        if self.token != "(":
            return Node("name", token.strip("`")), 1
        arguments: list[tuple[Node, int]] = []
        while not arguments or self.token == ",":
            self.advance()
            arguments.append(self.expression(0, depth))
        self.expect(")")
        nodes, heights = zip(*arguments, strict=True)
        return Node("call", token, nodes), max(heights) + 1

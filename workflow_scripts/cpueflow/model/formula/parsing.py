"""R-style model formulas, expanded to their terms."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from cpueflow.errors import UserError
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.syntax import Node, parse_tree

_MOST_TERMS = 500
_MOST_SPLINE_DF = 100


@dataclass(frozen=True)
class Variable:
    """One member of a term. A plain one is a factor if its values are text or true and false."""

    label: str
    expression: Expression
    kind: Literal["plain", "factor", "spline"] = "plain"
    df: int = 0

    @property
    def columns(self) -> tuple[str, ...]:
        return self.expression.columns


@dataclass(frozen=True)
class Term:
    """A main effect, an interaction, or the grouping of a random intercept."""

    variables: tuple[Variable, ...]

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for variable in self.variables for column in variable.columns))


@dataclass(frozen=True)
class Formula:
    response: Expression | None
    intercept: bool
    terms: tuple[Term, ...]
    random: tuple[Term, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that it reads, the response's first."""
        parts = ([self.response] if self.response else []) + [*self.terms, *self.random]
        return tuple(dict.fromkeys(column for part in parts for column in part.columns))


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Read `y ~ terms`, `~ terms` or just `terms`. Terms come in R's order: main effects, then interactions."""
    tree = parse_tree(text)
    sides = tree.arguments if tree.is_operator("~") else (tree,)
    reader = _Reader(text)
    terms = sorted(reader.expand(sides[-1]), key=len)
    return Formula(
        response=Expression(sides[0]) if len(sides) == 2 else None,
        intercept=reader.intercept,
        terms=tuple(Term(tuple(each for each in reader.variables if each in term)) for term in terms),
        random=tuple(reader.random.values()),
    )


_Terms = list[frozenset[Variable]]


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.intercept = True
        self.variables: dict[Variable, None] = {}
        self.random: dict[frozenset[Variable], Term] = {}

    def error(self, cause: str) -> UserError:
        return UserError(f"In the formula {self.text[:300]!r}: {cause}.")

    def expand(self, node: Node, added: bool = True) -> _Terms:
        """The terms of a sum. The intercept and random intercepts are noted on the way."""
        if node.is_operator("+", "("):
            return self.distinct([term for side in node.arguments for term in self.expand(side, added)])
        if node.is_operator("-"):
            kept = self.expand(node.arguments[0], added) if len(node.arguments) == 2 else []
            removed = self.expand(node.arguments[-1], not added)
            return [term for term in kept if term not in removed]
        if node.kind == "number" and float(node.value) in (0, 1):
            self.intercept = bool(float(node.value)) == added
            return []
        if node.is_operator("|"):
            self.add_random(node, added)
            return []
        return self.product(node)

    def operand(self, node: Node) -> _Terms:
        if any(inner.is_operator("|") or inner.kind == "number" for inner in _summands(node)):
            raise self.error(f"{node} cannot be part of an interaction. Write arithmetic inside I()")
        return self.expand(node)

    def product(self, node: Node) -> _Terms:
        if node.is_operator("^"):
            base, power = node.arguments
            if power.kind != "number" or not power.value.isdigit() or not 0 < int(power.value) < 10:
                raise self.error(f"the power in {node} must be a whole number from 1 to 9")
            terms = crossed = self.operand(base)
            if len(terms) == 1:
                raise self.error(f"{node} would mean just {base} in a formula. Write I({node}) for a power")
            for _ in range(int(power.value) - 1):
                crossed = self.distinct(crossed + [a | b for a in crossed for b in terms])
            return crossed
        if not node.is_operator(":", "*", "/"):
            variable = self.variable(node)
            self.variables[variable] = None
            return [frozenset([variable])]
        left, right = (self.operand(side) for side in node.arguments)
        if node.value == "/":
            return self.distinct(left + [frozenset().union(*left, term) for term in right])
        return self.distinct((left + right if node.value == "*" else []) + [a | b for a in left for b in right])

    def distinct(self, terms: _Terms) -> _Terms:
        terms = list(dict.fromkeys(terms))
        if len(terms) > _MOST_TERMS:
            raise self.error(f"it expands to more than {_MOST_TERMS} terms. Use fewer interactions")
        return terms

    def add_random(self, node: Node, added: bool) -> None:
        effect, grouping = node.arguments
        if str(effect) != "1" or not added:
            raise self.error(f"({node}) is not supported. Random effects are intercepts, added as + (1|group)")
        inner = _Reader(self.text)
        for term in inner.operand(grouping):
            if any(variable.kind == "spline" for variable in term):
                raise self.error(f"a spline cannot group the random intercept ({node})")
            self.random.setdefault(term, Term(tuple(each for each in inner.variables if each in term)))

    def variable(self, node: Node) -> Variable:
        if node.kind not in ("name", "call") or not node.names:
            raise self.error(f"{node} is not a term. A term reads a column; write arithmetic inside I()")
        if node.kind == "call" and node.value == "offset":
            raise self.error(f"give {node.arguments[0]} as the offset, outside the formula")
        if node.kind == "call" and node.value in ("factor", "as.factor"):
            if len(node.arguments) != 1:
                raise self.error(f"{node} must have one argument")
            return Variable(str(node), Expression(node.arguments[0]), "factor")
        if node.kind == "call" and node.value == "ns":
            df = str(node.arguments[-1]).removeprefix("df = ")
            if len(node.arguments) != 2 or not df.isdigit() or not 0 < int(df) <= _MOST_SPLINE_DF:
                raise self.error(f"write {node} as ns(column, df), with df from 1 to {_MOST_SPLINE_DF}")
            return Variable(str(node), Expression(node.arguments[0]), "spline", int(df))
        return Variable(str(node), Expression(node))


def _summands(node: Node) -> list[Node]:
    if node.is_operator("+", "-", "("):
        return [summand for side in node.arguments for summand in _summands(side)]
    return [node]

"""R-style model formulas, expanded to their terms."""

from functools import lru_cache

from cpueflow.core.errors import UserError
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.syntax import Node, parse_tree
from cpueflow.model.formula.term_sets import Slopes, Term, Terms
from cpueflow.model.formula.variables import Variable, read_variable

_MOST_TERMS = 500
_BARS = ("|", "||")


@lru_cache(maxsize=256)
def parse(text: str) -> Terms:
    """Read `y ~ terms`, `~ terms` or just `terms`. Terms come in R's order: main effects, then interactions."""
    tree = parse_tree(text)
    sides = tree.arguments if tree.is_operator("~") else (tree,)
    reader = _Reader(text)
    if sides[-1].is_operator(*_BARS) and str(sides[-1].arguments[0]) != "1":
        raise reader.error("put a random effect in brackets, as + (1 + x|group). A zero part has its own zero_formula")
    return reader.formula(sides[-1], Expression(sides[0]) if len(sides) == 2 else None)


_Members = list[frozenset[Variable]]


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.intercept = True
        self.variables: dict[Variable, None] = {}
        self.random: dict[frozenset[Variable], Term] = {}
        self.slopes: dict[Slopes, None] = {}
        self.offsets: dict[Expression, None] = {}

    def error(self, cause: str) -> UserError:
        return UserError(f"In the formula {self.text[:300]!r}: {cause}.")

    def formula(self, node: Node, response: Expression | None = None) -> Terms:
        terms = tuple(self.term(members) for members in sorted(self.expand(node), key=len))
        random = tuple(self.random.values())
        return Terms(self.intercept, terms, random, tuple(self.slopes), tuple(self.offsets), response)

    def term(self, members: frozenset[Variable]) -> Term:
        term = Term(tuple(each for each in self.variables if each in members))
        if len(members) > 1 and any(each.kind == "smooth" for each in members):
            raise self.error(
                f"a smooth cannot be part of the interaction {term.label}. "
                "Write s(x, by = group) for a curve in each group, or s(x, y) for a surface"
            )
        return term

    def expand(self, node: Node, added: bool = True) -> _Members:
        """The terms of a sum. The intercept, random effects and offsets are noted on the way."""
        if node.is_operator("+", "("):
            return self.distinct([term for side in node.arguments for term in self.expand(side, added)])
        if node.is_operator("-"):
            kept = self.expand(node.arguments[0], added) if len(node.arguments) == 2 else []
            removed = self.expand(node.arguments[-1], not added)
            return [term for term in kept if term not in removed]
        if node.kind == "number" and node.number in (0, 1):
            self.intercept = bool(node.number) == added
        elif not _stands_alone(node):
            return self.product(node)
        elif not added:
            raise self.error(f"{node} cannot be subtracted. Add it with +, or leave it out")
        elif node.function == "offset":
            if len(node.arguments) != 1:
                raise self.error(f"{node} must have one argument")
            self.offsets[Expression(node.arguments[0])] = None
        else:
            self.add_random(node)
        return []

    def operand(self, node: Node) -> _Members:
        if any(_stands_alone(inner) or inner.kind == "number" for inner in _summands(node)):
            raise self.error(f"{node} cannot be part of an interaction. Write arithmetic inside I()")
        return self.expand(node)

    def product(self, node: Node) -> _Members:
        if node.is_operator("^"):
            base, power = node.arguments
            if power.kind != "number" or power.number not in range(1, 10):
                raise self.error(f"the power in {node} must be a whole number from 1 to 9")
            terms = crossed = self.operand(base)
            if len(terms) == 1:
                raise self.error(f"{node} would mean just {base} in a formula. Write I({node}) for a power")
            for _ in range(int(power.number) - 1):
                crossed = self.distinct(crossed + [a | b for a in crossed for b in terms])
            return crossed
        if not node.is_operator(":", "*", "/"):
            if node.kind not in ("name", "call") or not node.names:
                raise self.error(f"{node} is not a term. A term reads a column; write arithmetic inside I()")
            variable = read_variable(node)
            self.variables[variable] = None
            return [frozenset([variable])]
        left, right = (self.operand(side) for side in node.arguments)
        if node.value == "/":
            return self.distinct(left + [frozenset().union(*left, term) for term in right])
        return self.distinct((left + right if node.value == "*" else []) + [a | b for a in left for b in right])

    def distinct(self, terms: _Members) -> _Members:
        terms = list(dict.fromkeys(terms))
        if len(terms) > _MOST_TERMS:
            raise self.error(f"it expands to more than {_MOST_TERMS} terms. Use fewer interactions")
        return terms

    def add_random(self, node: Node) -> None:
        effects, inner = _Reader(self.text).formula(node.arguments[0]), _Reader(self.text)
        if not effects.is_plain or not (effects.intercept or effects.fixed):
            raise self.error(f"the left side of ({node}) must hold an intercept or ordinary terms, as (1 + x|group)")
        blocks = [effects]
        if node.value == "||":  # as in lme4, the columns of one term stay correlated
            blocks = [Terms(True, ())] if effects.intercept else []
            blocks += [Terms(False, (term,)) for term in effects.fixed]
        for members in inner.operand(node.arguments[1]):
            if curve := next((variable for variable in members if variable.form), None):
                raise self.error(f"{curve.label} cannot group the random effect ({node}). Group by a factor")
            for block in blocks:
                if block.fixed:
                    self.slopes[Slopes(block, inner.term(members))] = None
                else:
                    self.random.setdefault(members, inner.term(members))


def _stands_alone(node: Node) -> bool:
    return node.is_operator(*_BARS) or node.function == "offset"


def _summands(node: Node) -> list[Node]:
    if node.is_operator("+", "-", "("):
        return [summand for side in node.arguments for summand in _summands(side)]
    return [node]

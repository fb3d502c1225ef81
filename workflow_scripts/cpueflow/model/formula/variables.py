"""The members of a formula's terms: columns, factors, curves of a fixed shape and penalised smooths."""

from dataclasses import dataclass
from itertools import cycle, islice
from math import comb, prod
from typing import Literal

from cpueflow.model.formula.arguments import Arguments
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.syntax import Node

_MOST_SPLINE_DF = 100
_MOST_DEGREE = 10
_MOST_K = 500
_OTHER_BASES = {
    "re": "a random effect, as (1|group) or (0 + x|group)",
    **dict.fromkeys(("fs", "sz"), "s(x, by = group), with the group as a term of its own"),
    **dict.fromkeys(("gp", "sos", "so", "mrf", "ds"), "s(x, y), or a spatial field"),
    "ts": 'bs = "tp"',
    "cs": 'bs = "cr"',
    "cp": 'bs = "cc"',
    "ps": 'bs = "bs"',
}


@dataclass(frozen=True)
class Spline:
    """ns() or bs()."""

    natural: bool
    degree: int
    intercept: bool
    knots: tuple[float, ...]
    quantiles: int
    """How many inner knots to place, if none are given."""
    boundary: tuple[float, ...]


@dataclass(frozen=True)
class Polynomial:
    degree: int
    raw: bool


@dataclass(frozen=True)
class Scaling:
    centre: bool | float
    scale: bool | float


@dataclass(frozen=True)
class Margin:
    """One of mgcv's bases, with its defaults filled in."""

    covariates: tuple[Expression, ...]
    bs: str
    k: int
    order: int
    """Of the derivative that is penalised."""
    degree: int

    @property
    def unpenalised(self) -> int:
        """How many of its functions have no penalty, the constant among them."""
        return 1 if self.bs == "cc" else comb(self.order + len(self.covariates) - 1, len(self.covariates))

    @property
    def least_k(self) -> int:
        return {"cc": 4, "bs": self.degree + 1}.get(self.bs, self.unpenalised + 1)


@dataclass(frozen=True)
class Smooth:
    """s() has one margin, t2() has two, and te() and ti() have up to four."""

    function: str
    margins: tuple[Margin, ...]


@dataclass(frozen=True)
class Variable:
    """One member of a term. A plain one is a factor if its values are text or true and false."""

    label: str
    expression: Expression
    kind: Literal["plain", "factor", "spline", "polynomial", "scaled", "smooth"] = "plain"
    form: Spline | Polynomial | Scaling | Smooth | None = None
    """What basis to learn for it, if any."""
    by: "Variable | None" = None

    @property
    def covariates(self) -> tuple[Expression, ...]:
        """Its expression, and the others of a surface."""
        if isinstance(self.form, Smooth):
            return tuple(covariate for margin in self.form.margins for covariate in margin.covariates)
        return (self.expression,)

    @property
    def columns(self) -> tuple[str, ...]:
        own = [column for covariate in self.covariates for column in covariate.columns]
        return tuple(dict.fromkeys([*own, *(self.by.columns if self.by else ())]))

    @property
    def main_columns(self) -> set[str]:
        """Those whose main effect it holds. A smooth is centred in each level of its `by`, and ti() in each margin."""
        if isinstance(self.form, Smooth) and self.form.function == "ti" and len(self.form.margins) > 1:
            return set()
        return {column for covariate in self.covariates for column in covariate.columns}


def read_variable(node: Node) -> Variable:
    match node.function:
        case "factor" | "as.factor":
            return Variable(str(node), Expression(Arguments(node, ["x"]).covariate("x")), "factor")
        case "ns" | "bs":
            return _spline(node)
        case "poly":
            given = Arguments(node, ["x", "degree"], ["raw"])
            polynomial = Polynomial(given.whole("degree", 1, _MOST_DEGREE, 1), given.flag("raw", False))
            return Variable(str(node), Expression(given.covariate("x")), "polynomial", polynomial)
        case "scale":
            given = Arguments(node, ["x", "center", "scale"])
            scaling = Scaling(given.flag_or_number("center", True), given.flag_or_number("scale", True))
            return Variable(str(node), Expression(given.covariate("x")), "scaled", scaling)
        case "s" | "t2" | "te" | "ti":
            return _smooth(node)
    return Variable(str(node), Expression(node))


def _spline(node: Node) -> Variable:
    natural = node.function == "ns"
    given = Arguments(node, ["x", "df", "knots", *([] if natural else ["degree"]), "intercept", "Boundary.knots"])
    degree, intercept = given.whole("degree", 1, _MOST_DEGREE, 3), given.flag("intercept", False)
    least = (1 if natural else degree) + intercept
    df = given.whole("df", least, _MOST_SPLINE_DF, least)
    knots, boundary = sorted(given.numbers("knots")), sorted(given.numbers("Boundary.knots"))
    if boundary and not (len(boundary) == 2 and boundary[0] < boundary[1]):
        raise given.error("Boundary.knots must be two different numbers.")
    if knots and "df" in given.given and df != least + len(knots):
        raise given.error(f"these knots give df = {least + len(knots)}. Give either df or knots.")
    spline = Spline(natural, degree, intercept, tuple(knots), 0 if knots else df - least, tuple(boundary))
    return Variable(str(node), Expression(given.covariate("x")), "spline", spline)


def _smooth(node: Node) -> Variable:
    function = str(node.function)
    names = ["x", "y", "z", "w"] if function in ("te", "ti") else ["x", "y"]
    given = Arguments(node, names, ["k", "bs", "by", "m", "fx", *(["d"] if function in ("te", "ti") else [])])
    if given.flag("fx", False):
        raise given.error("a smooth is always penalised. For a curve of fixed degrees of freedom, use ns(x, df).")
    covariates = tuple(Expression(given.covariate(name)) for name in names if name == "x" or name in given.given)
    if len(set(covariates)) < len(covariates):
        raise given.error("two of its covariates are the same. Give each once.")
    margins = [_only_margin(given, covariates)] if function == "s" else _tensor_margins(given, covariates)
    by = read_variable(given.covariate("by")) if "by" in given.given else None
    if by and by.form:
        raise given.error(f"by must be a number or a factor. Compute {by.label} as a column of the data first.")
    return Variable(str(node), covariates[0], "smooth", Smooth(function, tuple(margins)), by)


def _sizes(given: Arguments, count: int) -> tuple[int, ...]:
    return () if given.numbers("k") == (-1,) else given.wholes("k", 1, _MOST_K, count)


def _only_margin(given: Arguments, covariates: tuple[Expression, ...]) -> Margin:
    if len(bases := given.texts("bs")) > 1:
        raise given.error("bs names too many bases. For a basis for each covariate, use te(x, y, bs = c(..., ...)).")
    return _margin(given, covariates, (*bases, "tp")[0], (*_sizes(given, 1), 0)[0])


def _tensor_margins(given: Arguments, covariates: tuple[Expression, ...]) -> list[Margin]:
    function, bases = given.call.function, given.texts("bs") or ("cr",)
    if function == "t2" and "bs" in bases:  # mgcv's result for these margins could not be reproduced
        raise given.error('t2() takes bs = "cr", "cc" or "tp". Use "cr" for a cubic spline.')
    if function == "t2" and len(covariates) == 1:
        raise given.error("t2() takes two covariates. For one covariate, use s().")
    if "m" in given.given:
        raise given.error(f"{function}() takes no m. Leave it out, for a penalty on the second derivative.")
    counts = given.wholes("d", 1, 2, len(covariates)) or (1,) * len(covariates)
    if sum(counts) != len(covariates):
        raise given.error(f"d must add up to its {len(covariates)} covariates, as in te(lon, lat, year, d = c(2, 1)).")
    sizes = _sizes(given, len(covariates)) or tuple(5**count for count in counts)
    for name, values in (("k", sizes), ("bs", bases)):
        if len(values) not in (1, len(counts)):
            raise given.error(f"{name} must have one value, or one for each of its {len(counts)} margins.")
    margins, rest = [], iter(covariates)
    for count, bs, k in zip(counts, cycle(bases), cycle(sizes)):
        margins.append(_margin(given, tuple(islice(rest, count)), "tp" if bs == "cr" and count > 1 else bs, k))
    if prod(margin.k for margin in margins) > _MOST_K:
        raise given.error(f"its values of k multiply to more than {_MOST_K}. Make them smaller.")
    return margins


def _margin(given: Arguments, covariates: tuple[Expression, ...], bs: str, k: int) -> Margin:
    if bs not in ("tp", "cr", "cc", "bs"):
        instead = _OTHER_BASES.get(bs, '"tp", "cr", "cc" or "bs"')
        raise given.error(f'bs = "{bs}" is not supported. Use {instead}.')
    if bs != "tp" and len(covariates) > 1:
        raise given.error(f'bs = "{bs}" takes one covariate. Use s(x, y), or te(x, y).')
    order, degree = 2, 3
    if bs == "tp":
        order = given.whole("m", len(covariates), 4, 2)
    elif bs == "bs":
        m = given.wholes("m", 0, 5, 2) or (3,)
        degree, order = (*m, m[0] - 1)[:2]
        if not 0 <= order <= degree or not degree:
            raise given.error("m must be the spline's degree and then a derivative no higher, as in m = c(3, 2).")
    elif "m" in given.given:
        raise given.error(f'm has no meaning for bs = "{bs}". Leave it out, or use bs = "bs".')
    default = comb(order + len(covariates) - 1, len(covariates)) + (8, 27)[len(covariates) - 1] if bs == "tp" else 10
    margin = Margin(covariates, bs, k or default, order, degree)
    if margin.k < margin.least_k:
        raise given.error(f"k must be at least {margin.least_k} for this basis.")
    return margin

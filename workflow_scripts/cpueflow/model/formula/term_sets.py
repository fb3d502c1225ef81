"""The right side of a formula, as terms that can be dropped, added and written out again."""

from collections.abc import Collection, Iterable, KeysView
from dataclasses import dataclass, field, replace
from typing import Any

from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.syntax import parse_tree
from cpueflow.model.formula.variables import Variable, read_variable


@dataclass(frozen=True)
class Term:
    """A main effect, an interaction, or the grouping of a random effect."""

    variables: tuple[Variable, ...]

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for variable in self.variables for column in variable.columns))


@dataclass(frozen=True)
class Slopes:
    """Correlated random effects, as (1 + x|g): each level of the group has its own coefficients of `effects`."""

    effects: "Terms"
    group: Term

    @property
    def label(self) -> str:
        effects = [str(int(self.effects.intercept)), *(term.label for term in self.effects.fixed)]
        return f"{' + '.join(effects)}|{self.group.label}"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.effects.columns, *self.group.columns]))


def main_effect(text: str) -> Term:
    """The term of one variable, such as gear or log(effort)."""
    return Term((read_variable(parse_tree(text)),))


YEAR, EACH_STEP = main_effect("factor(year)"), main_effect("factor(step)")


@dataclass(frozen=True)
class Terms:
    """The right side of a formula."""

    intercept: bool
    fixed: tuple[Term, ...]
    random: tuple[Term, ...] = ()
    """The groups of the plain random intercepts."""
    slopes: tuple[Slopes, ...] = ()
    offsets: tuple[Expression, ...] = ()
    response: Expression | None = field(default=None, compare=False)
    """The left side, if the text had one. It is no part of `text` or `columns`."""

    @property
    def labels(self) -> list[str]:
        random = [f"(1|{group.label})" for group in self.random] + [f"({each.label})" for each in self.slopes]
        return [*(term.label for term in self.fixed), *random, *(f"offset({each.text})" for each in self.offsets)]

    @property
    def text(self) -> str:
        start = ["0"] if not self.intercept else [] if self.fixed else ["1"]
        return " + ".join([*start, *self.labels])

    @property
    def smooths(self) -> list[Term]:
        return [term for term in self.fixed if term.variables[0].kind == "smooth"]

    @property
    def columns(self) -> KeysView[str]:
        """A set, in the formula's order."""
        parts: list[Term | Slopes | Expression] = [*self.fixed, *self.random, *self.slopes, *self.offsets]
        return dict.fromkeys(column for part in parts for column in part.columns).keys()

    @property
    def is_plain(self) -> bool:
        """Whether it has ordinary fixed terms alone."""
        return not (self.smooths or self.groups or self.offsets)

    @property
    def has_year(self) -> bool:
        """Whether each year, or each step of each year, has a coefficient of its own."""
        return any(contains(term, YEAR) or contains(term, EACH_STEP) for term in self.fixed)

    @property
    def groups(self) -> tuple[Term, ...]:
        """What the random intercepts and slopes are grouped by."""
        return (*self.random, *(each.group for each in self.slopes))

    def timed(self, time: str = "year") -> list[Term]:
        """The terms that let the years differ: those with a coefficient for each, or else any that read the time."""
        by_step, by_year = ([term for term in self.fixed if contains(term, each)] for each in (EACH_STEP, YEAR))
        return by_step or by_year or [term for term in self.fixed if {"year", time} & set(term.columns)]

    def keeping(self, fixed: Iterable[Term]) -> "Terms":
        """These fixed terms only, in the formula's order."""
        labels = {term.label for term in fixed}
        return replace(self, fixed=tuple(term for term in self.fixed if term.label in labels))

    def adding(self, fixed: Iterable[Term]) -> "Terms":
        return replace(self, fixed=(*self.fixed, *fixed))

    def including(self, term: Term) -> "Terms":
        """With the term, unless others read its columns already."""
        return self if set(term.columns) <= self.columns else self.adding([term]).in_order()

    def replacing(self, old: Term, new: "Terms") -> "Terms":
        fixed = (each for term in self.fixed for each in (new.fixed if term == old else [term]))
        return replace(self, fixed=tuple(fixed), random=(*self.random, *new.random))

    def in_order(self) -> "Terms":
        """As R writes them: each once, main effects first, and an interaction's members as they first appear."""
        terms = sorted(self.fixed, key=lambda term: len(term.variables))
        place = [variable for term in terms for variable in term.variables].index
        fixed = dict.fromkeys(Term(tuple(sorted(term.variables, key=place))) for term in terms)
        return replace(self, fixed=tuple(fixed), random=tuple(dict.fromkeys(self.random)))

    def with_year(self) -> "Terms":
        return self if self.has_year else replace(self, fixed=(YEAR, *self.fixed))

    def without(self, columns: Collection[str]) -> "Terms":
        """Less every term that uses one of the columns. Year stays even if it came only in such a term."""

        def free(parts: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(part for part in parts if set(part.columns).isdisjoint(columns))

        kept = Terms(self.intercept, free(self.fixed), free(self.random), free(self.slopes), free(self.offsets))
        by_step = any(contains(term, EACH_STEP) for term in self.fixed) and "step" not in columns
        if by_step and not any(contains(term, EACH_STEP) for term in kept.fixed):
            kept = replace(kept, fixed=(EACH_STEP, *kept.fixed))
        return kept.with_year() if self.has_year or (self.timed() and not kept.timed()) else kept


def contains(term: Term, other: Term) -> bool:
    """Whether `other` is `term` or one of its margins."""
    own = {(variable.kind, variable.covariates, variable.by) for variable in term.variables}
    return all((variable.kind, variable.covariates, variable.by) in own for variable in other.variables)

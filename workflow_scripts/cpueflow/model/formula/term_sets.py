"""The right side of a formula, as terms that can be dropped, added and written out again."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import Formula, Slopes, Term, parse

YEAR, EACH_STEP = parse("factor(year) + factor(step)").terms


@dataclass(frozen=True)
class Terms:
    """The right side of a formula."""

    intercept: bool
    fixed: tuple[Term, ...]
    random: tuple[Term, ...] = ()
    slopes: tuple[Slopes, ...] = ()
    offsets: tuple[Expression, ...] = ()

    @classmethod
    def of(cls, formula: str | Formula) -> "Terms":
        parsed = parse(formula) if isinstance(formula, str) else formula
        return cls(parsed.intercept, parsed.terms, parsed.random, parsed.slopes, parsed.offsets)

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
    def columns(self) -> set[str]:
        return set(Formula(None, self.intercept, self.fixed, self.random, self.slopes, self.offsets).columns)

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
        kept = self.keeping(term for term in self.fixed if not set(term.columns) & set(columns))
        kept = replace(kept, random=tuple(group for group in self.random if not set(group.columns) & set(columns)))
        kept = replace(kept, slopes=tuple(each for each in self.slopes if not set(each.columns) & set(columns)))
        kept = replace(kept, offsets=tuple(each for each in self.offsets if not set(each.columns) & set(columns)))
        by_step = any(contains(term, EACH_STEP) for term in self.fixed) and "step" not in columns
        if by_step and not any(contains(term, EACH_STEP) for term in kept.fixed):
            kept = replace(kept, fixed=(EACH_STEP, *kept.fixed))
        return kept.with_year() if self.has_year or (self.timed() and not kept.timed()) else kept


def main_effect(column: str) -> Term:
    return parse(f"`{column}`").terms[0]


def contains(term: Term, other: Term) -> bool:
    """Whether `other` is `term` or one of its margins."""
    own = {(variable.kind, variable.covariates, variable.by) for variable in term.variables}
    return all((variable.kind, variable.covariates, variable.by) in own for variable in other.variables)

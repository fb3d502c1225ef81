"""From a recipe's formulas to those that a fleet's columns allow. Nothing here needs the data or JAX."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from cpueflow import notices
from cpueflow.errors import UserError, listing, suggest
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import Formula, Slopes, Term, parse
from cpueflow.settings.modelling import Model, Modelling, Structure

YEAR = parse("factor(year)").terms[0]
_RESPONSES = {"gaussian": "log(catch / effort)", "binomial": "I(catch > 0)"}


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
    def text(self) -> str:
        random = [f"(1|{group.label})" for group in self.random] + [f"({each.label})" for each in self.slopes]
        random += [f"offset({offset.text})" for offset in self.offsets]
        pieces = [term.label for term in self.fixed] + random
        return " + ".join(pieces if self.intercept else ["0", *pieces]) if self.fixed else " + ".join(["1", *random])

    @property
    def columns(self) -> set[str]:
        return set(Formula(None, self.intercept, self.fixed, self.random, self.slopes, self.offsets).columns)

    @property
    def has_year(self) -> bool:
        """Whether each year has a coefficient of its own."""
        return any(contains(term, YEAR) for term in self.fixed)

    def keeping(self, fixed: Iterable[Term]) -> "Terms":
        """These fixed terms only, in the formula's order."""
        labels = {term.label for term in fixed}
        return replace(self, fixed=tuple(term for term in self.fixed if term.label in labels))

    def with_year(self) -> "Terms":
        return self if self.has_year else replace(self, fixed=(YEAR, *self.fixed))

    def without(self, columns: Collection[str]) -> "Terms":
        """Less every term that uses one of the columns. Year stays even if it came only in such a term."""
        kept = self.keeping(term for term in self.fixed if not set(term.columns) & set(columns))
        kept = replace(kept, random=tuple(group for group in self.random if not set(group.columns) & set(columns)))
        kept = replace(kept, slopes=tuple(each for each in self.slopes if not set(each.columns) & set(columns)))
        kept = replace(kept, offsets=tuple(each for each in self.offsets if not set(each.columns) & set(columns)))
        return kept.with_year() if self.has_year else kept


def contains(term: Term, other: Term) -> bool:
    """Whether `other` is `term` or one of its margins."""
    own = {(variable.kind, variable.covariates, variable.by) for variable in term.variables}
    return all((variable.kind, variable.covariates, variable.by) in own for variable in other.variables)


def response_of(model: Model) -> Expression:
    return parse(model.formula).response or Expression.parse(_RESPONSES.get(model.family, "catch"))


def offset_of(model: Model) -> str | None:
    """None where the response is a rate already, or a probability."""
    if model.offset is None or model.family == "binomial":
        return None
    shared = set(Expression.parse(model.offset).columns) & set(response_of(model).columns)
    return None if shared else model.offset


def terms_by_part(model: Model) -> list[Terms]:
    terms = Terms.of(model.formula)
    if not FAMILIES[model.family].two_part:
        return [terms]
    shared = replace(terms, random=(), slopes=()) if FAMILIES[model.family].inflated else terms
    shared = replace(shared, offsets=())  # an offset belongs to the positive part
    return [Terms.of(model.zero_formula) if model.zero_formula else shared, terms]


def with_terms(model: Model, parts: list[Terms]) -> Model:
    """The model with these terms, one set for each part."""
    response = parse(model.formula).response
    first, last = parts[0].text, parts[-1].text
    formula = f"{response.text} ~ {last}" if response else last
    return model.model_copy(update={"formula": formula, "zero_formula": None if first == last else first})


def changing_terms(model: Model, change: Callable[[Terms], Terms]) -> Model:
    return with_terms(model, [change(terms) for terms in terms_by_part(model)])


def columns_of(model: Model) -> set[str]:
    """The columns on the right of the model's formulas."""
    return set().union(*(Terms.of(text).columns for text in (model.formula, model.zero_formula) if text))


def restricted(model: Model, columns: Collection[str]) -> Model:
    """Less the terms of the columns that are absent or left out. Equal models come out equal."""
    used = columns_of(model)
    if absent := sorted(used - set(columns) - set(model.leave_out)):
        notices.warn("left out", f"Terms in {listing(absent)} are left out: the columns that they need are not mapped.")
    if chosen := sorted(used & set(model.leave_out) & set(columns)):
        notices.note("left out", f"Terms in {listing(chosen)} are left out, as model.leave_out asks.")

    def shorter(text: str) -> str:
        response, terms = parse(text).response, Terms.of(text).without({*absent, *model.leave_out}).text
        return f"{response.text} ~ {terms}" if response else terms

    return model.model_copy(
        update={
            "formula": shorter(model.formula),
            "zero_formula": model.zero_formula and shorter(model.zero_formula),
            "anisotropy": model.anisotropy and model.has_fields,
            "leave_out": [],
        }
    )


def distinct(model: Model, structures: Mapping[str, Structure], columns: Collection[str]) -> dict[str, Structure]:
    """The structures, less those that an unmapped role makes the same as an earlier one."""
    first: dict[str, Model] = {}
    kept: dict[str, Structure] = {}
    for name, structure in structures.items():
        with notices.collecting():
            candidate = restricted(structure.applied_to(model), columns)
        if twin := next((other for other, earlier in first.items() if earlier == candidate), None):
            notices.note("selection", f"{name} is the same model as {twin} with these columns, and is fitted once.")
            kept[twin] = kept[twin] if kept[twin].selectable else structure
        else:
            first[name], kept[name] = candidate, structure
    return kept


def _formulas(fleet: Modelling) -> dict[str, str]:
    """Every formula in force, by its key in the configuration."""
    sections: dict[str, Model | Structure] = {"model": fleet.model}
    sections |= {f"selection.structures.{name}": item for name, item in fleet.selection.compared_structures.items()}
    texts = {f"{at}.{key}": getattr(item, key) for at, item in sections.items() for key in ("formula", "zero_formula")}
    texts["mixture.formula"] = fleet.mixture and fleet.mixture.formula
    return {key: text for key, text in texts.items() if text}


def columns_used(fleet: Modelling) -> list[str]:
    """The columns that any of the fleet's models may use, mapped or not."""
    used = {column for text in _formulas(fleet).values() for column in parse(text).columns}
    if offset := offset_of(fleet.model):
        used |= set(Expression.parse(offset).columns)
    if not fleet.needs_domain:
        used |= set(filter(None, [fleet.model.area_trends, fleet.index.areas]))
    return sorted(used - set(fleet.model.leave_out))


def check(fleet: Modelling, known: Collection[str]) -> None:
    """Refuse a formula that cannot be read, that names no role or covariate, or that cannot give an index."""

    def require_known(key: str, read: Callable[[str], Iterable[str]], text: str) -> None:
        try:
            unknown = [column for column in read(text) if column not in known]
        except UserError as error:
            raise UserError(f"{key}: {error}") from None
        if unknown:
            raise UserError(
                f"{key}: {unknown[0]!r} is no role, covariate or derived factor. {suggest(unknown[0], known)} "
                "Formulas use the roles' names, such as catch and effort; declare other columns under covariates."
            )

    for key, text in _formulas(fleet).items():
        require_known(key, lambda text: parse(text).columns, text)
    if fleet.model.offset:
        require_known("model.offset", lambda text: Expression.parse(text).columns, fleet.model.offset)
    for column in fleet.model.leave_out:
        require_known("model.leave_out", lambda text: [text], column)
    if "year" in fleet.model.leave_out:
        raise UserError("model.leave_out: an index needs year; take it off the list.")
    if not gives_an_index(fleet.model):
        raise UserError("model.formula: an index needs a coefficient for each year; add factor(year) to the terms.")
    if fleet.mixture:
        terms = Terms.of(fleet.mixture.formula)
        smooth = any(term.variables[0].kind == "smooth" for term in terms.fixed)
        if not terms.has_year or smooth or terms.random or terms.slopes or terms.offsets:
            raise UserError("mixture.formula: write fixed terms only, with factor(year) among them.")


def gives_an_index(model: Model) -> bool:
    return Terms.of(model.formula).has_year or model.spatiotemporal != "off"

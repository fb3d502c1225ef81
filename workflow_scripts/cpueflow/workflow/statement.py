"""A fleet's model as it was stated: put in the roles' names, and refused where it cannot be fitted as it stands."""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cpueflow.config.modelling import STEP, Model, each_of
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.syntax import Node, parse_tree
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.spec import PER_PART, plain_terms
from cpueflow.selection import formulas
from cpueflow.selection.formulas import BESIDE

_TEXTS = ("formula", "zero_formula", "offset", "censored", *BESIDE)


def _read_from(fleet: Fleet) -> dict[str, list[str]]:
    """For each role and covariate, its columns in the files."""
    source = fleet.contributions[0]
    mapped = {role: [it] if isinstance(it, str) else it for role, it in source.columns if isinstance(it, str | list)}
    mapped.pop("targets", None)
    mapped |= {name: [column] for name, column in source.columns.species.items()}
    return mapped | {name: [covariate.column or name] for name, covariate in source.covariates.items()}


def in_roles(fleet: Fleet, known: Collection[str]) -> dict[str, Any]:
    """The settings that name a column as the files do, rewritten with the role or covariate that holds its values."""
    changed = {"date"} | ({"effort"} if fleet.contributions[0].reading.effort_multiplier else set())
    single = [(own[0], role) for role, own in _read_from(fleet).items() if len(own) == 1 and role not in changed]
    roles = {column.casefold(): role for column, role in reversed(single)}

    def role_of(name: str) -> str:
        return name if name in known else roles.get(name.casefold(), name)

    def renamed(node: Node) -> Node:
        if node.kind == "name":
            return replace(node, value=role_of(node.value))
        start = node.is_operator("=")  # an argument's name is no column
        return replace(node, arguments=(*node.arguments[:start], *map(renamed, node.arguments[start:])))

    def rewritten(text: Any) -> Any:
        if isinstance(text, tuple):
            return tuple(map(rewritten, text))
        with suppress(UserError):  # `check` says what is wrong with it
            if text and (tree := renamed(parse_tree(text))) != parse_tree(text):
                return str(tree)
        return text

    def changes(section: Any) -> dict[str, Any]:
        texts = {key: getattr(section, key, None) for key in _TEXTS}
        return {key: rewritten(text) for key, text in texts.items() if rewritten(text) != text}

    model = changes(fleet.model)
    if role_of(fleet.model.time) != fleet.model.time:
        model["time"] = role_of(fleet.model.time)
    for name, knots in (fleet.model.smooth_knots or {}).items():
        if role_of(name) != name:
            model.setdefault("smooth_knots", {}).update({name: None, role_of(name): knots})
    structures = {name: own for name, each in fleet.selection.structures.items() if (own := changes(each))}
    found = {"model": model, "selection": structures and {"structures": structures}, "mixture": changes(fleet.mixture)}
    return {section: keys for section, keys in found.items() if keys}


def check(fleet: Fleet) -> None:
    """Refuse a model that can give no index, or whose settings contradict each other."""
    if "year" in fleet.model.leave_out:
        raise UserError("model.leave_out: an index needs year; take it off the list.")
    if not formulas.gives_an_index(fleet.model):
        raise UserError(
            "model.formula: an index needs a coefficient for each year; add factor(year) to the terms. "
            "For a smooth trend in its place, write s(year)."
        )
    if fleet.index.step != "year" and not {STEP, fleet.index.step, "month", *_finer_time(fleet.model)} & _read(fleet):
        raise UserError(
            f"model.formula: the index is by {fleet.index.step}, but nothing in the model lets the "
            f"{fleet.index.step}s of a year differ. Write factor(step) in place of factor(year), or set "
            "model.adapt: true."
        )
    if fleet.index.step == "quarter" and not fleet.needs_domain and "month" in _read(fleet):
        raise UserError(
            "model.formula: marginal means would hold month the same in every quarter. Take its terms out, or set "
            "index.step: month or index.method: grid."
        )
    for model in fleet.models:
        _check_families(model, fleet.families)
        if model.equal_strata and _has_random_effects(model):
            raise UserError(
                "model.equal_strata: weights would distort the variances of random effects, fields and smooths. Use "
                "fixed terms only, or set equal_strata to null: a spatial field balances the cells by itself."
            )
        if fleet.mesh.barrier and model.anisotropy and model.has_fields:
            raise UserError(
                "mesh.barrier cannot be combined with anisotropy. Set anisotropy: false, or use no barrier."
            )
    if fleet.mixture:
        mixed = Terms.of(fleet.mixture.formula)
        smooth = any(term.variables[0].kind == "smooth" for term in mixed.fixed)
        if not mixed.has_year or smooth or mixed.groups or mixed.offsets:
            raise UserError("mixture.formula: write fixed terms only, with factor(year) among them.")


def _has_random_effects(model: Model) -> bool:
    parts = formulas.terms_by_part(model)
    has_smooth = any(term.variables[0].kind == "smooth" for terms in parts for term in terms.fixed)
    others = model.has_fields or any(each_of(model.time_varying)) or model.year_interactions == "random"
    return has_smooth or others or any(terms.groups for terms in parts)


def _finer_time(model: Model) -> set[str]:
    return {model.time} - {"year"}


def _read(fleet: Fleet) -> set[str]:
    """The columns of the full model's terms, with its time if anything follows that."""
    model = fleet.model
    is_timed = model.has_yearly_fields or any(each_of(model.time_varying))
    return formulas.columns_of(model) | ({model.time} if is_timed else set())


def check_names(fleet: Fleet, known: Collection[str]) -> None:
    """Refuse a formula that cannot be read, or that names no role or covariate."""

    def require(key: str, read: Callable[[str], Iterable[str]], text: str, among: Collection[str] = known) -> None:
        try:
            unknown = [column for column in read(text) if column not in among]
        except UserError as error:
            raise UserError(f"{key}: {error}") from None
        if unknown:
            raise UserError(f"{key}: {_about_unknown(unknown[0], fleet, known)}")

    def in_expression(text: str) -> Iterable[str]:
        return Expression.parse(text).columns

    model, present = fleet.model, fleet.prepared_columns(fleet)
    for key, text in formulas.in_force(fleet):
        require(key, lambda text: parse(text).columns, text)
        if key.endswith(BESIDE):
            plain_terms(key, text)
    for column in model.leave_out:
        require("model.leave_out", lambda text: [text], column)
    # A term can be left out for want of its column. These cannot.
    require("model.time", lambda text: [text], model.time, present)
    if model.equal_strata:
        require("model.equal_strata", lambda text: [text], model.equal_strata, present)
    if fleet.grid.mask:  # Its columns are the grid's, which are not known yet.
        require("grid.mask", lambda text: in_expression(text) and [], fleet.grid.mask)
    for key, value in (("model.offset", model.offset), ("model.censored", model.censored)):
        if value:
            require(key, in_expression, value, present)


def _about_unknown(name: str, fleet: Fleet, known: Collection[str]) -> str:
    if name in known:
        return f"{name!r} is not mapped. Name its column under `columns:`."
    for role, columns in _read_from(fleet).items():
        if name.casefold() in map(str.casefold, columns):
            return f"{name!r} goes into {role}, and is not kept as it stands in the files. Write {role} in its place."
    return (
        f"{name!r} is no role, covariate or derived factor. {suggest(name, known)} "
        f"If it is a column of the data, list it beside `columns:`, as in `covariates: [{name}]`."
    )


def _check_families(model: Model, families: Collection[str]) -> None:
    """A setting that a family would have to ignore is refused."""
    single = [name for name in families if not FAMILIES[name].two_part]
    if single and (paired := [key for key in PER_PART if isinstance(getattr(model, key), tuple)]):
        raise UserError(
            f"model.{paired[0]}: a pair gives a value for each of two parts, and there is one part in "
            f"{listing(single)}. Give one value, or set model.family to a delta or hurdle family."
        )
    if model.censored and "censored_poisson" not in families:
        raise UserError("model.censored: only one family allows for it. Set model.family: censored_poisson.")
    if "censored_poisson" in families and not model.censored:
        raise UserError(
            "model.family: censored_poisson needs model.censored, which says in which rows the catch is a lower "
            "bound, as in `censored: baits < 0.02*effort`."
        )
    if model.dispersion_formula and set(families) <= {"binomial", "poisson", "censored_poisson"}:
        raise UserError(
            f"model.dispersion_formula: there is no dispersion in {listing(families)}. "
            "Remove it, or set model.family: nb2."
        )

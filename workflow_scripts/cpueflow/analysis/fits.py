"""Fitting a fleet's models to its rows, with the terms that those rows can support."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import polars as pl

from cpueflow import notices
from cpueflow.analysis import formulas
from cpueflow.analysis.effort import with_effort_terms
from cpueflow.analysis.formulas import YEAR, Terms, contains
from cpueflow.analysis.ranking import Record
from cpueflow.data.geography import XY
from cpueflow.errors import UserError, listing
from cpueflow.model.families import FAMILIES
from cpueflow.model.fitting import fit, prepare
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import Term
from cpueflow.model.model import Model
from cpueflow.model.spec import PER_PART, Spec
from cpueflow.model.terms.mesh import Mesh
from cpueflow.settings import modelling
from cpueflow.settings.modelling import LOGNORMAL

_AS_STATED = (
    "family",
    "time",
    "anisotropy",
    "time_varying_type",
    "dispersion_formula",
    "smooth_knots",
    "censored",
    *PER_PART,
)


def factors_of(term: Term, rows: pl.DataFrame) -> list[str]:
    """The columns that enter the term by their levels."""
    variables = (each.by or each for each in term.variables)  # of a smooth, only `by` can be a factor
    declared = {each.columns[0] for each in variables if each.kind == "factor" and each.expression.tree.kind == "name"}
    return [column for column in term.columns if column in declared or not rows.schema[column].is_numeric()]


def fitted_terms(model: Model) -> list[Terms]:
    """The terms of each of a fitted model's parts."""
    return [Terms.of(formula) for formula in model.spec.formulas]


def varying_terms(model: Model) -> list[Term]:
    """Those whose coefficients vary in space or through time, in any part."""
    varying = (formula for part in model.spec.parts for formula in (part.spatial_varying, part.time_varying))
    return [term for formula in varying if formula for term in formula.terms]


def dispersion_terms(model: Model) -> list[Term]:
    return list(model.spec.dispersion.terms) if model.spec.dispersion else []


def is_quarterly(model: Model) -> bool:
    """Whether each year's quarters have coefficients of their own."""
    return any(
        contains(term, YEAR) and sorted(factors_of(term, model.data)) == ["quarter", "year"]
        for terms in fitted_terms(model)
        for term in terms.fixed
    )


def fit_again(model: Model, data: pl.DataFrame, weights: np.ndarray | None = None, **changes: Any) -> Model:
    """The same model on other rows, or with another formula, starting from this fit."""
    options = {each.name: getattr(model.spec, each.name) for each in fields(model.spec)} | changes
    return fit(data=data, weights=weights, start=model, **options)


def response_per_fish(response: Expression, rows: pl.DataFrame, family: str) -> np.ndarray:
    """What a catch of one makes of the response (of its exponential, if it is a logarithm) in each row."""
    one, three = (response.evaluate(rows.with_columns(catch=pl.lit(catch))).to_numpy() for catch in (1.0, 3.0))
    if family == "binomial":
        return np.ones(rows.height)
    if logged := FAMILIES[family].identity_link:
        one, three = np.exp(one), np.exp(three)
    if not np.allclose(three, 3 * one):
        example = "log(catch / effort)" if logged else "catch, or catch / effort"
        raise UserError(
            f"model.formula: {response.text} cannot be turned back into a catch rate under the family {family}. "
            f"Write {example}, or leave the left side out. For zero catches use delta_lognormal or tweedie."
        )
    return one


@dataclass(frozen=True)
class Fitter:
    """The rows that every candidate is fitted to, and the mesh if any has fields."""

    rows: pl.DataFrame
    mesh: Mesh | None = None

    def scope(self, model: modelling.Model) -> modelling.Model:
        """Less the terms whose columns are absent, left out, or the same in every row."""
        model = formulas.restricted(model, self.rows.columns)
        used = sorted(formulas.columns_of(model) - {"year"})
        if constant := [column for column in used if self.rows[column].n_unique() == 1]:
            notices.warn("left out", f"Terms in {listing(constant)} are left out: every row has the same value.")
        return formulas.changing_terms(formulas.without(model, constant), lambda terms: terms)

    def resolve(self, model: modelling.Model) -> modelling.Model:
        """The model as it will be fitted, with nothing left to decide."""
        left_out, model = model.leave_out, self.scope(model)
        if model.encounter_effort and "effort" not in left_out:
            model = with_effort_terms(model, self.rows)
        if model.year_interactions == "random":
            model = formulas.changing_terms(model, self._with_random_year_interactions)
        elif model.has_fields:
            model = formulas.changing_terms(model, self._without_thin_year_interactions)
        if model.area_trends and model.area_trends not in left_out and not model.has_fields:
            model = self._with_area_trends(model, model.area_trends)
        return model.model_copy(update=modelling.RESOLVED)

    def fit(
        self, model: modelling.Model, start: Model | None = None, *, final: bool = False, errors: bool = True
    ) -> Model:
        """Fit a resolved model. Only a final fit may use REML, so that candidates stay comparable."""
        return fit(data=self.rows, start=start, standard_errors=errors, **self.arguments(model, final))

    def arguments(self, model: modelling.Model, final: bool = False) -> dict[str, Any]:
        """What `cpueflow.fit` is given for a resolved model, if the rows allow it."""
        response, family = formulas.response_of(model), FAMILIES[model.family]
        response_per_fish(response, self.rows.head(100), model.family)
        needs_catch = family.identity_link or (family.likelihood.positive and not family.two_part)
        if needs_catch and (zeros := int((self.rows["catch"] == 0).sum())):
            what = "log CPUE" if family.identity_link else "positive catches"
            raise UserError(
                f"model.family: {model.family} models {what}, but {zeros:,} rows have no catch. Use delta_lognormal, "
                "delta_gamma or tweedie, or remove and count them with zeros.exclude: true."
            )
        if model.time != "year" and self.rows.n_unique([model.time, "year"]) > self.rows[model.time].n_unique():
            raise UserError(
                f"model.time: some values of {model.time} occur in more than one year. Number the steps on through "
                "the years, as 4 × year + quarter does."
            )
        return model.model_dump(include=set(_AS_STATED)) | {
            "formula": f"{response.text} ~ {Terms.of(model.formula).text}",
            "offset": formulas.offset_of(model),
            "zero_formula": model.zero_formula if family.two_part else None,
            "mesh": self.mesh if model.has_fields else None,
            "xy": XY if model.has_fields else None,
            "reml": final and model.reml and model.family in LOGNORMAL,
        }

    def rehearse(self, model: modelling.Model) -> None:
        """Refuse a resolved model as `fit` would, for its terms or its size, without fitting it."""
        from cpueflow.model.engine.system import arrange

        components = prepare(Spec(**self.arguments(model)), self.rows)[2]
        for covariates in dict.fromkeys(each.observed.covariates for each in components):
            arrange(covariates)

    def attempt(self, name: str, model: modelling.Model, start: Model | None = None) -> tuple[Model | None, Record]:
        """Fit a candidate. One that does not suit the data, as a count family does not suit weights, is a row too."""
        try:
            fitted = self.fit(model, start)
            if start and not fitted.converged:  # another model's variances can be a worse start than none
                fitted = self.fit(model)
        except UserError as error:
            return None, describe(name, model, None) | {"note": str(error)}
        return fitted, describe(name, model, fitted)

    def _year_interactions(self, terms: Terms) -> dict[str, list[str]]:
        """By label, the other factors in each interaction of year with factors alone."""
        return {
            term.label: [column for column in term.columns if column != "year"]
            for term in terms.fixed
            if contains(term, YEAR) and len(term.columns) > 1 and factors_of(term, self.rows) == list(term.columns)
        }

    def _with_random_year_interactions(self, terms: Terms) -> Terms:
        if not (found := self._year_interactions(terms)):
            return terms
        fixed = terms.keeping(term for term in terms.fixed if term.label not in found).with_year()
        return replace(fixed, random=(*terms.random, *(term for term in terms.fixed if term.label in found)))

    def _with_area_trends(self, model: modelling.Model, column: str) -> modelling.Model:
        if column not in self.rows.columns or self.rows[column].n_unique() == 1:
            return model
        trend = Terms.of(f"(1|year:{column if column.isidentifier() else f'`{column}`'})").random
        parts = formulas.terms_by_part(model)
        for number, terms in enumerate(parts):
            has_it = any({"year", column} <= set(term.columns) for term in (*terms.fixed, *terms.random))
            if not has_it and not (number == 0 and FAMILIES[model.family].inflated):
                parts[number] = replace(terms, random=(*terms.random, *trend))
        return formulas.with_terms(model, parts)

    def _without_thin_year_interactions(self, terms: Terms) -> Terms:
        """The index averages over the classes with a catch in every year, so those must be most of the fleet."""
        caught = self.rows.filter(pl.col("catch") > 0)
        thin = []
        for label, others in self._year_interactions(terms).items():
            complete = caught.filter(pl.col("year").n_unique().over(others) == caught["year"].n_unique())
            # A year that lacks a quarter is adjusted for season, so quarters need not be complete.
            if complete.height < caught.height / 2 and others != ["quarter"]:
                thin.append(label)
                notices.warn(
                    "left out",
                    f"{label} is left out: most of the catch is in classes of {listing(others)} that have no catch in "
                    "some year, so it could not give an index. Merge classes, or set model.year_interactions: random.",
                )
        return terms.keeping(term for term in terms.fixed if term.label not in thin).with_year() if thin else terms


def describe(name: str, model: modelling.Model, fitted: Model | None) -> Record:
    """A candidate's row of the selection table, with the settings that would fit it again."""
    selectable = formulas.gives_an_index(model)
    record = {
        "model": name,
        "family": model.family,
        "converged": False,
        "selectable": selectable,
        "discrete": FAMILIES[model.family].discrete,
        "formula": f"{formulas.response_of(model).text} ~ {Terms.of(model.formula).text}",
        "zero_formula": model.zero_formula,
        "fields": formulas.structure_in_brief(model) or None,
        "note": None if selectable else "It has no year, so it is shown and never selected.",
        "settings": model.model_dump(mode="json"),
    }
    if fitted is None:
        return record
    record |= {key: getattr(fitted, key) for key in ("n_parameters", "loglik", "aic", "bic", "max_gradient")}
    return record | ({"converged": True} if fitted.converged else {"note": fitted.reason})

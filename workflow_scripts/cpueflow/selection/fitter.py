"""Fitting a fleet's models to its rows, with the terms that those rows can support."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from cpueflow.config import modelling
from cpueflow.config.modelling import LOGNORMAL
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import XY
from cpueflow.index.fitted import equal_weights, factors_of, response_per_fish
from cpueflow.model.families import FAMILIES
from cpueflow.model.fitting import fit, prepare
from cpueflow.model.formula.term_sets import YEAR, Terms, contains
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.model import Model
from cpueflow.model.spec import PER_PART, Spec
from cpueflow.selection import formulas
from cpueflow.selection.aggregated import for_totals
from cpueflow.selection.effort import with_effort_terms
from cpueflow.selection.ranking import Record
from cpueflow.selection.rare_zeros import with_simple_encounter
from cpueflow.selection.simplifying import fallbacks, supported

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
            tell(Kind.CONSTANT_TERMS, columns=constant)
        return formulas.changing_terms(formulas.without(model, constant), lambda terms: terms)

    def resolve(self, model: modelling.Model) -> modelling.Model:
        """The model as it will be fitted, with nothing left to decide."""
        left_out, model = model.leave_out, self.scope(supported(model, self.rows) if model.tailor else model)
        if model.aggregated and "effort" not in left_out:
            model = for_totals(model, self.rows)
        if model.encounter_effort and "effort" not in left_out:
            model = with_effort_terms(model, self.rows)
        if model.year_interactions == "random":
            model = formulas.changing_terms(model, partial(self._with_random_year_interactions, model.regions))
        elif model.has_fields:
            model = formulas.changing_terms(model, partial(self._without_thin_year_interactions, model.regions))
        if model.area_trends and model.area_trends not in left_out and not (model.has_fields or model.equal_strata):
            model = self._with_area_trends(model, model.area_trends)
        if model.simple_encounter:
            model = with_simple_encounter(model, self.rows)
        return model.model_copy(update=modelling.RESOLVED)

    def fit(
        self, model: modelling.Model, start: Model | None = None, *, final: bool = False, errors: bool = True
    ) -> Model:
        """Fit a resolved model. Only a final fit may use REML, so that candidates stay comparable."""
        weights = equal_weights(self.rows, model.equal_strata, model.time) if model.equal_strata else None
        arguments: dict[str, Any] = self.arguments(model, final) | {"robust_errors": weights is not None}
        return fit(data=self.rows, weights=weights, start=start, standard_errors=errors, **arguments)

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
        return formulas.with_own_knots(model).model_dump(include=set(_AS_STATED)) | {
            "formula": f"{response.text} ~ {Terms.of(model.formula).text}",
            "offset": formulas.offset_of(model),
            "zero_formula": model.zero_formula if family.two_part else None,
            "mesh": self.mesh if model.has_fields else None,
            "xy": XY if model.has_fields else None,
            "reml": final and model.reml and model.family in LOGNORMAL,
        }

    def rehearse(self, model: modelling.Model) -> None:
        """Refuse a resolved model as `fit` would, for its terms or its size, without fitting it."""
        from cpueflow.engine.system import arrange

        components = prepare(Spec(**self.arguments(model)), self.rows)[2]
        for covariates in dict.fromkeys(each.observed.covariates for each in components):
            arrange(covariates)

    def attempt(self, name: str, model: modelling.Model, start: Model | None = None) -> tuple[Model | None, Record]:
        """Fit a candidate. One that does not suit the data, as a count family does not suit weights, is a row too."""
        try:
            model, fitted = self.settle(model, start)
        except UserError as error:
            return None, describe(name, model, None) | {"note": str(error)}
        return fitted, describe(name, model, fitted)

    def settle(
        self, model: modelling.Model, start: Model | None = None, final: bool = False
    ) -> tuple[modelling.Model, Model]:
        """A resolved model with its fit. If that fails, a tailored model gives way to a simpler one."""
        fitted = self.fit(model, start, final=final)
        if start and not fitted.converged:  # another model's variances can be a worse start than none
            fitted = self.fit(model, final=final)
        is_mendable = model.tailor and not fitted.converged and not is_no_tweedie(fitted)
        for change, simpler in fallbacks(model) if is_mendable else ():
            if formulas.gives_an_index(simpler) and (again := self.fit(simpler, final=final)).converged:
                tell(Kind.SIMPLER_MODEL, family=model.family, change=change)
                return simpler, again
        return model, fitted

    def _year_interactions(self, regions: str | None, terms: Terms) -> dict[str, list[str]]:
        """By label, the other factors in each interaction of year with factors alone, but for the regions' trends."""
        return {
            term.label: [column for column in term.columns if column != "year"]
            for term in terms.fixed
            if contains(term, YEAR) and len(term.columns) > 1 and factors_of(term, self.rows) == list(term.columns)
            if regions not in term.columns
        }

    def _with_random_year_interactions(self, regions: str | None, terms: Terms) -> Terms:
        if not (found := self._year_interactions(regions, terms)):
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

    def _without_thin_year_interactions(self, regions: str | None, terms: Terms) -> Terms:
        """The index averages over the classes with a catch in every year, so those must be most of the fleet."""
        caught = self.rows.filter(pl.col("catch") > 0)
        thin = []
        for label, others in self._year_interactions(regions, terms).items():
            complete = caught.filter(pl.col("year").n_unique().over(others) == caught["year"].n_unique())
            # A year that lacks a quarter is adjusted for season, so quarters need not be complete.
            if complete.height < caught.height / 2 and others != ["quarter"]:
                thin.append(label)
                tell(Kind.INTERACTION_LEFT_OUT, label=label, columns=others)
        return terms.keeping(term for term in terms.fixed if term.label not in thin).with_year() if thin else terms


def is_no_tweedie(fitted: Model) -> bool:
    """Small counts drive its power to a bound, and no simpler terms would mend that."""
    is_fitted = fitted.spec.family == "tweedie" and fitted.loglik is not None
    return is_fitted and bool(fitted.family.likelihood.fault(tuple(fitted.psi)))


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

"""Fitting a fleet's candidates to its rows."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from cpueflow.confidentiality.identities import identities, is_of_a_level
from cpueflow.config.observers import FROM_LOGBOOK, LOGBOOK, OBSERVER, REPORTING_DOUBT, REPORTING_RATE, SOURCE
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import XY
from cpueflow.index.fitted import equal_weights, response_per_fish
from cpueflow.model.fitting import prepare, solved
from cpueflow.model.inputs import groups_of_names
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.model import Model
from cpueflow.model.priors import check
from cpueflow.model.spec import PER_PART, Spec
from cpueflow.selection.ranking import Record
from cpueflow.specify.fallbacks import fallbacks
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.rules import suit_to_rows

_AS_STATED = {"family", "time", "anisotropy", "time_varying_type", "dispersion_formula", "smooth_knots", "censored"}
_AS_STATED |= {"censored_upper", "trials", "priors", "fixed"}
"""Not `extra_time`: a forecast has a fit of its own, so that the index is the same without it."""


@dataclass(frozen=True)
class Fitter:
    """The rows that every candidate is fitted to, and the mesh if any has fields."""

    rows: pl.DataFrame
    mesh: Mesh | None = None

    def resolve(self, model: ModelSpec) -> ModelSpec:
        return suit_to_rows(model, self.rows)[0]

    def fit(self, model: ModelSpec, start: Model | None = None, *, final: bool = False, errors: bool = True) -> Model:
        """Fit a resolved model. Only a final fit may use REML, so that candidates stay comparable."""
        weights = equal_weights(self.rows, model.equal_strata, model.time) if model.equal_strata else None
        spec = Spec(**self.arguments(model, final), robust_errors=weights is not None)
        # Unlike `cpueflow.fit`, this takes a prior on what only some candidates have.
        return solved(*prepare(spec, self.rows, weights), start, errors, model.start)

    def arguments(self, model: ModelSpec, final: bool = False) -> dict[str, Any]:
        """What `cpueflow.fit` is given for a resolved model, if the rows allow it."""
        response, family = model.response, model.distribution
        response_per_fish(response, self.rows.head(100), model.family)
        needs_catch = family.identity_link or (family.likelihood.positive and not family.two_part)
        if needs_catch and (zeros := int((self.rows["catch"] == 0).sum())):
            what = "log CPUE" if family.identity_link else "positive catches"
            raise UserError(
                f"model.family: {model.family} models {what}, but {zeros:,} rows have no catch. Use delta_lognormal, "
                "delta_gamma or tweedie, or remove and count them with zeros.exclude: true."
            )
        check("model.start", model.start or {}, len(family.part_names))
        if named := model.names_of_parameters:
            owners = identities(self.rows, model.columns & set(self.rows.columns))
            if any(is_of_a_level(name, owners) for name in named):
                raise UserError(
                    "model.priors, fixed, tied and start cannot name the coefficient of a vessel or trip, since the "
                    "results would give it away. Make it a random intercept, and give its deviation a prior."
                )
        if model.time != "year" and self.rows.n_unique([model.time, "year"]) > self.rows[model.time].n_unique():
            raise UserError(
                f"model.time: some values of {model.time} occur in more than one year. Number the steps on through "
                "the years, as 4 × year + quarter does."
            )
        arguments = model.without_idle_knots().settings.model_dump(include={*_AS_STATED, *PER_PART}) | {
            "formula": model.text,
            "offset": model.fitted_offset,
            "zero_formula": model.zero_formula.text if model.zero_formula and family.two_part else None,
            "mesh": self.mesh if model.has_fields else None,
            "xy": XY if model.has_fields else None,
            "tied": groups_of_names("model.tied", model.tied),
            "reml": final and model.reml,
        }
        return arguments | self._of_both_sources(model) if model.thinned else arguments

    def _of_both_sources(self, model: ModelSpec) -> dict[str, Any]:
        """Each source is a block. The logbooks' rate is an offset, whose errors are estimated with everything else."""
        by_vessel = f" + (0 + {FROM_LOGBOOK}|vessel)" if FROM_LOGBOOK in self.rows else ""
        return {
            "formula": f"{model.text}{by_vessel} + offset(log({REPORTING_RATE}))",
            "families": dict.fromkeys((OBSERVER, LOGBOOK), model.family),
            "family_by": SOURCE,
            "offset_errors": tuple(name for name in self.rows.columns if name.startswith(REPORTING_DOUBT)),
        }

    def rehearse(self, model: ModelSpec) -> None:
        """Refuse a resolved model as `fit` would, for its terms or its size, without fitting it."""
        components = prepare(Spec(**self.arguments(model)), self.rows)[2]
        for component in components:
            component.problem()

    def attempt(self, name: str, model: ModelSpec, start: Model | None = None) -> tuple[Model | None, Record]:
        """Fit a candidate. One that does not suit the data, as a count family does not suit weights, is a row too."""
        try:
            model, fitted = self.settle(model, start)
        except UserError as error:
            return None, describe(name, model, None) | {"note": str(error)}
        return fitted, describe(name, model, fitted)

    def settle(self, model: ModelSpec, start: Model | None = None, final: bool = False) -> tuple[ModelSpec, Model]:
        """A resolved model with its fit. If that fails, a tailored model gives way to a simpler one."""
        fitted = self.fit(model, start, final=final)
        if start and not fitted.converged:  # another model's variances can be a worse start than none
            fitted = self.fit(model, final=final)
        is_mendable = model.tailor and not fitted.converged and not is_no_tweedie(fitted)
        for change, simpler in fallbacks(model) if is_mendable else ():
            if simpler.gives_an_index and (again := self.fit(simpler, final=final)).converged:
                tell(Kind.SIMPLER_MODEL, family=model.family, change=change)
                return simpler, again
        return model, fitted


def is_no_tweedie(fitted: Model) -> bool:
    """Small counts drive its power to a bound, and no simpler terms would mend that."""
    is_fitted = fitted.spec.family == "tweedie" and fitted.loglik is not None
    return is_fitted and bool(fitted.family.likelihood.fault(fitted.distribution().psi))


def describe(name: str, model: ModelSpec, fitted: Model | None) -> Record:
    """A candidate's row of the selection table, with the settings that would fit it again."""
    record = {
        "model": name,
        "family": model.family,
        "converged": False,
        "selectable": model.gives_an_index,
        "discrete": model.distribution.discrete,
        "formula": model.text,
        "zero_formula": model.zero_formula and model.zero_formula.text,
        "fields": ", ".join(model.structure()) or None,
        "note": None if model.gives_an_index else "It has no year, so it is shown and never selected.",
        "settings": model.stored,
    }
    if fitted is None:
        return record
    record |= {key: getattr(fitted, key) for key in ("n_parameters", "loglik", "aic", "bic", "max_gradient")}
    return record | ({"converged": True} if fitted.converged else {"note": fitted.reason})

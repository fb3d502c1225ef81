"""What the analyst should know about the selected model."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.confidentiality.identities import nameable
from cpueflow.config.modelling import STEP
from cpueflow.core.errors import figure
from cpueflow.core.findings import Consequence, Finding, Kind, give, tell
from cpueflow.data.prepare.aggregation import spread_of_effort
from cpueflow.data.prepare.collinearity import STRONG, association
from cpueflow.index.fitted import dispersion_terms, factors_of, varying_terms
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.levels import level_name
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.inference.summary import findings
from cpueflow.model.model import Model
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.row_rules import LEAST_WITHIN, effort_varies_within_years, share_within

_OF_IDLE_TERMS = (
    Kind.REPEATED_COLUMNS,
    Kind.REPEATED_TERM,
    Kind.ABSORBED_TERM,
    Kind.ABSORBED_WALK,
    Kind.TWIN_VARIANCES,
    Kind.FLAT_LIKELIHOOD,
)
_OF_THE_TREND = ("year", STEP, "fleet", "range")
_LEAST_DRIFT, _LEAST_EFFECT = 1.1, 1.05


def check_model(model: ModelSpec, rows: pl.DataFrame, families: Collection[str]) -> None:
    """What needs no fit, so that `cpueflow check` says it too. `families` are those that are tried."""
    has_effort = any("effort" in term.columns for part in model.parts for term in part.fixed)
    if has_effort and association(rows["year"].cast(pl.String), rows["effort"].log()) >= STRONG:
        tell(Kind.EFFORT_CONFOUNDED)
    of_counts = [family for family in families if FAMILIES[family].discrete]
    if of_counts and (count := (rows["catch"] % 1 != 0).sum()):
        found = Finding.of(Kind.CATCH_NOT_WHOLE, count=count, total=rows.height, families=of_counts)
        give(replace(found, consequence=Consequence.NOTE) if model.tailor and len(of_counts) < len(families) else found)


def warn_about(model: Model, settings: ModelSpec, from_response: Collection[str]) -> None:
    if found := findings(model, settings.start):
        columns, variances, dates = _private_columns(model), list(_private_levels(model)), _dates(model)
    for finding in found:
        secret = [name for name in finding.levels if name in columns or any(level in name for level in variances)]
        levels = [
            ":".join(dates.get(it, it) for it in name.split(":")) for name in finding.levels if name not in secret
        ]
        # A tailored model has terms in case they are needed. That one is idle or doubled is no cause for doubt.
        consequence = Consequence.BACKGROUND if settings.tailor and _is_slight(finding) else finding.consequence
        give(replace(finding, consequence=consequence, levels=tuple(levels), secret=tuple(secret)))
    _warn_of_drift(settings, model.data)
    if spread := spread_of_effort(model.data):
        is_weighted = settings.dispersion_formula and "effort" in settings.dispersion_formula.columns
        tell(Kind.TOTALS_WEIGHTED if is_weighted else Kind.TOTALS_UNWEIGHTED, spread=spread)
    if not (model.timeline.is_factor or any(terms.has_year for terms in model.spec.formulas)):
        tell(Kind.SMOOTHED_INDEX)
    for column in sorted(settings.columns & {"catch", *from_response}):
        tell(Kind.COVARIATE_FROM_CATCH, column=column)


def _is_slight(finding: Finding) -> bool:
    names = [*finding.levels, finding.facts.get("term", ""), *finding.facts.get("others", [])]
    return finding.kind in _OF_IDLE_TERMS and not any(word in name for name in names for word in _OF_THE_TREND)


def _dates(model: Model) -> dict[str, str]:
    """For each step's coefficient, its year and its quarter or month."""
    rows = model.data
    if STEP not in rows:
        return {}
    has_months = "month" in rows and rows.n_unique([STEP, "month"]) == rows.n_unique(STEP)
    within = [name for name in ["month" if has_months else "quarter"] if name in rows]
    steps = rows.select(STEP, "year", *within).unique(STEP).rows()
    return {
        f"factor(step){level_name(step)}": " ".join(map(str, [year, *within, *rest])) for step, year, *rest in steps
    }


def _private_columns(model: Model) -> set[str]:
    """The coefficients of the terms that have a level which could show a vessel's own catches. Years are exempt."""
    labels = set()
    for term in {term for terms in model.spec.formulas for term in terms.fixed}:
        if set(group := factors_of(term, model.data)) - {"year"}:
            levels = model.data.select(group).unique()
            if nameable(levels, model.data).height < levels.height:
                labels.add(term.label)
    designs = (it for part in model.parts for it in (part.predictor.design, part.predictor.level_design))
    return {name for it in designs for name, term in zip(it.columns, it.column_terms, strict=True) if term in labels}


def _private_levels(model: Model) -> Iterator[str]:
    """A variance may be named after a level, as that of a smooth by vessel is."""
    parts = model.spec.formulas
    variables = [each.by for terms in parts for term in terms.fixed for each in term.variables if each.by]
    slopes = [term for terms in parts for each in terms.slopes for term in each.effects.fixed]
    for term in (*varying_terms(model), *dispersion_terms(model), *slopes):
        variables += term.variables
    for variable in variables:
        if columns := factors_of(Term((variable,)), model.data):
            levels = model.data.select(columns[0]).unique()
            private = levels.join(nameable(levels, model.data), on=columns[0], how="anti").to_series()
            yield from (variable.label + level_name(level) for level in private)


def _warn_of_drift(model: ModelSpec, rows: pl.DataFrame) -> None:
    """Say so if effort per row has changed enough to move the index through a part that knows nothing of it."""
    yearly = rows.group_by("year").agg(pl.col("effort").sort().mean()).sort("effort", "year")
    (low_year, low), (high_year, high) = yearly.row(0), yearly.row(-1)
    if high / low < _LEAST_DRIFT:
        return
    drift = {"low": figure(low), "low_year": low_year, "high": figure(high), "high_year": high_year}
    parts, empty = model.parts, float(np.mean(rows["catch"].to_numpy() == 0))
    allows_for_effort = model.fitted_offset or model.trials or "effort" in {*model.response.columns, *parts[-1].columns}
    if model.family != "binomial" and not allows_for_effort:
        tell(Kind.EFFORT_IGNORED, **drift)
    if not model.distribution.has_encounter_part or not 0 < empty < 1:
        return
    if "effort" in parts[0].columns:
        if (within := share_within(rows, pl.col("effort").log(), "year")) < LEAST_WITHIN:
            tell(Kind.EFFORT_TERM_WEAK, within=within, **drift)
        return
    # If each hook fishes by itself, the share of empty rows goes as a power of effort.
    effect = (1 - empty ** np.sqrt(high / low)) / (1 - empty ** np.sqrt(low / high))
    if effect >= _LEAST_EFFECT:
        remedy = (
            "Set model.encounter_effort: true, which variant: recommended does."
            if effort_varies_within_years(rows)
            else "Effort does not vary within a year, so no such term can be estimated: use nb2 or tweedie."
        )
        tell(Kind.ENCOUNTER_LACKS_EFFORT, effect=effect - 1, remedy=remedy, **drift)

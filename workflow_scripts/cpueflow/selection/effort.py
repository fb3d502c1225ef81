"""Effort in the chance of a catch. An offset cannot carry it there, yet a set with more hooks is less often empty."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.config.modelling import Model
from cpueflow.core.errors import figure
from cpueflow.core.findings import Kind, tell
from cpueflow.model.families import BERNOULLI, FAMILIES
from cpueflow.model.formula.term_sets import Terms
from cpueflow.selection import formulas

LOG_EFFORT = Terms.of("log(effort)").fixed
_LEAST_DRIFT = 1.1
_LEAST_EFFECT = 1.05
_LEAST_WITHIN = 0.1


def _has_encounter_part(model: Model) -> bool:
    """The extra zeros of zinb2 are those that no effort would fill, and its count part has the offset."""
    return FAMILIES[model.family].separate[0].likelihood is BERNOULLI


def _varies_within_years(rows: pl.DataFrame) -> bool:
    return bool(rows.select((pl.col("effort").n_unique().over("year") > 1).any()).item())


def with_effort_terms(model: Model, rows: pl.DataFrame) -> Model:
    """The model with log(effort) in each part that needs it, unless year explains all of effort."""
    if not (_has_encounter_part(model) and _varies_within_years(rows)):
        return model
    parts = formulas.terms_by_part(model)
    # Given that there is a catch, it grows less than effort does. A truncated count allows for that by itself. A
    # density does not, and a slope in the encounter part alone would turn more hooks into a fall in the index.
    needy = [0] if FAMILIES[model.family].discrete else [0, 1]
    for number in needy:
        # An offset() in the positive part is no slope.
        if "effort" not in (replace(parts[number], offsets=()) if number else parts[number]).columns:
            parts[number] = parts[number].adding(LOG_EFFORT)
    return formulas.with_terms(model, parts)


def warn_of_drift(model: Model, rows: pl.DataFrame) -> None:
    """Say so if effort per row has changed enough to move the index through a part that knows nothing of it."""
    yearly = rows.group_by("year").agg(pl.col("effort").sort().mean()).sort("effort", "year")
    (low_year, low), (high_year, high) = yearly.row(0), yearly.row(-1)
    if high / low < _LEAST_DRIFT:
        return
    drift = {"low": figure(low), "low_year": low_year, "high": figure(high), "high_year": high_year}
    parts, empty = formulas.terms_by_part(model), float(np.mean(rows["catch"].to_numpy() == 0))
    counted = {*formulas.response_of(model).columns, *parts[-1].columns}
    if model.family != "binomial" and not formulas.offset_of(model) and "effort" not in counted:
        tell(Kind.EFFORT_IGNORED, **drift)
    if not _has_encounter_part(model) or not 0 < empty < 1:
        return
    if "effort" in parts[0].columns:
        logs = pl.col("effort").log()
        within = rows.select((logs - logs.mean().over("year")).var() / logs.var()).item()
        if within < _LEAST_WITHIN:
            tell(Kind.EFFORT_TERM_WEAK, within=within, **drift)
        return
    # If each hook fishes by itself, the share of empty rows goes as a power of effort.
    effect = (1 - empty ** np.sqrt(high / low)) / (1 - empty ** np.sqrt(low / high))
    if effect >= _LEAST_EFFECT:
        remedy = (
            "Set model.encounter_effort: true, which variant: recommended does."
            if _varies_within_years(rows)
            else "Effort does not vary within a year, so no such term can be estimated: use nb2 or tweedie."
        )
        tell(Kind.ENCOUNTER_LACKS_EFFORT, effect=effect - 1, remedy=remedy, **drift)

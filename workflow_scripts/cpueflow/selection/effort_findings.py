"""What the analyst should know about effort in the selected model."""

import numpy as np
import polars as pl

from cpueflow.core.errors import figure
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.aggregation import spread_of_effort
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.row_rules import effort_varies_within_years

_LEAST_DRIFT = 1.1
_LEAST_EFFECT = 1.05
_LEAST_WITHIN = 0.1


def explain_totals(model: ModelSpec, rows: pl.DataFrame) -> None:
    if spread := spread_of_effort(rows):
        is_weighted = model.dispersion_formula and "effort" in model.dispersion_formula.columns
        tell(Kind.TOTALS_WEIGHTED if is_weighted else Kind.TOTALS_UNWEIGHTED, spread=spread)


def warn_of_drift(model: ModelSpec, rows: pl.DataFrame) -> None:
    """Say so if effort per row has changed enough to move the index through a part that knows nothing of it."""
    yearly = rows.group_by("year").agg(pl.col("effort").sort().mean()).sort("effort", "year")
    (low_year, low), (high_year, high) = yearly.row(0), yearly.row(-1)
    if high / low < _LEAST_DRIFT:
        return
    drift = {"low": figure(low), "low_year": low_year, "high": figure(high), "high_year": high_year}
    parts, empty = model.parts, float(np.mean(rows["catch"].to_numpy() == 0))
    counted = {*model.response.columns, *parts[-1].columns}
    if model.family != "binomial" and not model.fitted_offset and "effort" not in counted:
        tell(Kind.EFFORT_IGNORED, **drift)
    if not model.distribution.has_encounter_part or not 0 < empty < 1:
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
            if effort_varies_within_years(rows)
            else "Effort does not vary within a year, so no such term can be estimated: use nb2 or tweedie."
        )
        tell(Kind.ENCOUNTER_LACKS_EFFORT, effect=effect - 1, remedy=remedy, **drift)

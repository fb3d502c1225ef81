"""Rows that are totals, such as a cell's catch in a quarter. One of a million hooks is far surer than one of 1,000."""

import numpy as np
import polars as pl

from cpueflow.config.modelling import Model
from cpueflow.core.findings import Kind, tell
from cpueflow.model.families import BERNOULLI, FAMILIES
from cpueflow.model.formula.term_sets import Terms
from cpueflow.selection import formulas
from cpueflow.selection.effort import LOG_EFFORT, with_effort_terms
from cpueflow.selection.rare_zeros import RARE

_LEAST_SPREAD = 30
_LEAST_AMONG_STRATA = 10
_NO_DISPERSION = ("binomial", "poisson", "censored_poisson")


def spread_of_effort(rows: pl.DataFrame) -> float | None:
    """The ratio of its 99th percentile to its 1st, if that is more than single sets or trips have."""
    low, high = np.quantile(rows["effort"].to_numpy(), [0.01, 0.99])
    if high < _LEAST_AMONG_STRATA * low:
        return None
    return float(high / low) if high >= _LEAST_SPREAD * low or _are_strata(rows) else None


def _are_strata(rows: pl.DataFrame) -> bool:
    """Whether the rows lie at a few positions, and each fleet has one row there in a month or quarter."""
    if not {"lon", "lat"} <= set(rows.columns) or {"date", "trip"} & set(rows.columns):
        return False
    keys = [name for name in ("lon", "lat", "year", "quarter", "month", "fleet", "vessel") if name in rows]
    return rows.n_unique(keys) == rows.height and 10 * rows.n_unique(["lon", "lat"]) <= rows.height


def for_totals(model: Model, rows: pl.DataFrame) -> Model:
    """Effort goes where the fish are, so among totals a curve in effort would take abundance for catchability."""
    if not spread_of_effort(rows):
        return model
    model = formulas.changing_terms(model, lambda it: it.keeping(t for t in it.fixed if "effort" not in t.columns))
    if (rows["catch"] == 0).mean() >= RARE:  # type: ignore[operator]
        model = with_effort_terms(model, rows)
    elif FAMILIES[model.family].separate[0].likelihood is BERNOULLI:
        first, *rest = formulas.terms_by_part(model)
        model = formulas.with_terms(model, [first.adding(LOG_EFFORT), *rest])
    dispersion = Terms.of(model.dispersion_formula or "1")
    if model.family not in _NO_DISPERSION and "effort" not in dispersion.columns:
        text = dispersion.adding(LOG_EFFORT).text
        model = model.model_copy(update={"dispersion_formula": text})
    return model.model_copy(update={"encounter_effort": False})


def explain_totals(model: Model, rows: pl.DataFrame) -> None:
    """`model` is the selected one."""
    if not (spread := spread_of_effort(rows)):
        return
    is_weighted = "effort" in Terms.of(model.dispersion_formula or "1").columns
    tell(Kind.TOTALS_WEIGHTED if is_weighted else Kind.TOTALS_UNWEIGHTED, spread=spread)

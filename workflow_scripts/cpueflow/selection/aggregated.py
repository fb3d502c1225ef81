"""Rows that are totals, such as a cell's catch in a quarter. One of a million hooks is far surer than one of 1,000."""

import polars as pl

from cpueflow.config.modelling import Model
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.aggregation import spread_of_effort
from cpueflow.model.families import BERNOULLI, FAMILIES
from cpueflow.model.formula.term_sets import Terms
from cpueflow.selection import formulas
from cpueflow.selection.effort import LOG_EFFORT, with_effort_terms
from cpueflow.selection.rare_zeros import RARE

_NO_DISPERSION = ("binomial", "poisson", "censored_poisson")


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

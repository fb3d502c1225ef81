"""The tables that the working papers print about a selected model."""

import numpy as np
import polars as pl
from scipy.special import fdtrc

from cpueflow.config.modelling import LOGNORMAL
from cpueflow.diagnostics.curves import curves
from cpueflow.diagnostics.effects import effects
from cpueflow.index import intervals, lognormal
from cpueflow.index.estimator import Estimator
from cpueflow.index.means_index import MeansIndex
from cpueflow.model.assembly import offsets
from cpueflow.model.formula.parsing import parse
from cpueflow.model.inference import anova
from cpueflow.model.model import Model
from cpueflow.model.part import Part


def overall_anova(total: float, error: float, df_model: int, df_error: int) -> dict[str, float]:
    """A linear model's summary, from its corrected total and its error sums of squares."""
    f = (total - error) / df_model / (error / df_error)
    return {
        "df_model": df_model,
        "df_error": df_error,
        "sum_of_squares_model": total - error,
        "sum_of_squares_error": error,
        "r_squared": 1 - error / total,
        "root_mse": float(np.sqrt(error / df_error)),
        "f": f,
        "p_value": float(fdtrc(df_model, df_error, f)),
    }


def back_transformed(means: pl.DataFrame, method: str, sigma: float | np.ndarray, df: float) -> pl.DataFrame:
    """Least-squares means of log CPUE (`mean`, `se`), with the CPUE, its limits and its CV beside them."""
    mean, se = means["mean"].to_numpy(), means["se"].to_numpy()
    cpue = np.exp(mean) * lognormal.correction(method, se, sigma, df)
    limits = intervals.delta_limits(cpue, se)
    return means.with_columns(cpue=cpue, lower=limits.lower, upper=limits.upper, cv=limits.cv).fill_nan(None)


def model_tables(estimator: Estimator, searched: Model | None = None) -> dict[str, pl.DataFrame]:
    """By name: parameters, effects, each part's fit and tests, and what the index is made of.

    `searched` is the model that a search ended on, where its year interactions were then refitted as random.
    """
    model = estimator.model
    fits = {"fixed effects": searched, "selected": model} if searched else {"selected": model}
    summary = pl.concat((_fit_summary(fit, label) for label, fit in fits.items()), how="diagonal_relaxed")
    tables = {"parameters": model.parameters, "fit": summary, "effects": effects(model)}
    if linear := [{"model": label, **row} for label, fit in fits.items() if (row := _linear_part(fit))]:
        tables["anova_overall"] = pl.DataFrame(linear).fill_nan(None)
    if model.family.two_part:
        tables["first_part"] = estimator.first_part()
    tables |= _tests(searched or model)
    if (drawn := curves(model)).height:
        tables["curves"] = drawn
    if searched:
        tables |= {f"{name}_mixed": table for name, table in _tests(model, sequential=False).items()}
    if isinstance(estimator.definition, MeansIndex):
        means = estimator.definition.link_table()
        if model.spec.family == "gaussian":
            part, sigma = model.parts[0], estimator.definition.sigma()
            means = back_transformed(means, estimator.settings.back_transform, sigma, part.n - part.rank)
        tables["least_squares_means"] = means
    else:
        tables["cell_cv"] = estimator.definition.cell_cv()
    return tables


def _tests(model: Model, sequential: bool = True) -> dict[str, pl.DataFrame]:
    tables = {}
    for number, (name, part) in enumerate(zip(model.family.part_names, model.parts, strict=True), 1):
        suffix, first = f"_{name.replace(' ', '_')}" if len(model.parts) > 1 else "", _year_quarter(part)
        named = pl.col("term").replace(dict.fromkeys(first, "`year-quarter`"))
        # With fields, the step plot has refitted the model term by term already.
        if sequential and not model.spec.has_field:
            table, share = anova.sequential(part, first), 100 * pl.col("deviance") / pl.sum("deviance")
            tables[f"anova_sequential{suffix}"] = table.with_columns(named, percent_of_explained=share)
        table = model.anova("type3", part=number).sort(~pl.col("term").is_in(first), maintain_order=True)
        tables[f"anova_type3{suffix}"] = table.with_columns(named)
    return tables


def _year_quarter(part: Part) -> list[str]:
    """Its label, if it is the one term of time. As an interaction it comes last, but a table should start with it."""
    crossed = set(parse("factor(year):factor(quarter)").fixed[0].variables)
    with_time = [term for term in part.predictor.design.formula.fixed if {"year", "quarter"} & set(term.columns)]
    return [term.label for term in with_time if len(with_time) == 1 and set(term.variables) == crossed]


def _fit_summary(model: Model, label: str) -> pl.DataFrame:
    rows = []
    for name, part in zip(model.family.part_names, model.parts, strict=True):
        row = {"model": label, "part": name, "n": int(part.n), "rank": part.rank}
        if len(model.family.separate) == len(model.parts):  # parts that are fitted together have one likelihood
            row |= {"loglik": part.loglik, "deviance": part.deviance}
        rows.append(row)
    if len(rows) > 1:
        rows.append({"model": label, "part": "both", "n": model.n, "loglik": model.loglik})
    rows[-1] |= {"n_parameters": model.n_parameters, "aic": model.aic, "bic": model.bic, "reml": model.spec.reml}
    return pl.DataFrame(rows).fill_nan(None)


def _linear_part(model: Model) -> dict[str, object] | None:
    """The analysis of variance of the lognormal part, if that is a plain linear model."""
    part, spec = model.parts[-1], model.spec
    if (
        spec.family not in LOGNORMAL
        or not part.solution.is_linear_model
        or spec.dispersion
        or not 1 < part.rank < part.n
    ):
        return None
    offset, caught = offsets(model.spec, model.data)[-1], model.response > 0
    y = model.response - offset if model.family.identity_link else np.log(model.response[caught]) - offset[caught]
    overall = overall_anova(float(np.var(y) * len(y)), part.deviance, part.rank - 1, int(part.n) - part.rank)
    return {"part": model.family.part_names[-1], **overall}

"""The tables that the working papers print about a selected model."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import fdtrc

from cpueflow.config.modelling import LOGNORMAL
from cpueflow.diagnostics.curves import curves
from cpueflow.diagnostics.effects import effects
from cpueflow.index import intervals, lognormal
from cpueflow.index.estimator import Estimator
from cpueflow.index.fitted import fit_again, fitted_terms
from cpueflow.index.means_index import MeansIndex
from cpueflow.model.assembly import offsets
from cpueflow.model.families import part_names
from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.model import Model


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


def with_deviance_shares(sequential: pl.DataFrame) -> pl.DataFrame:
    """Each term's share of all the deviance that the model explains."""
    return sequential.with_columns(percent_of_explained=100 * pl.col("deviance") / pl.col("deviance").sum())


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
    tables = {"parameters": model.parameters, "fit": _fit_summary(model), "effects": effects(model)}
    if model.family.two_part:
        tables["first_part"] = estimator.first_part()
    tables |= _tests(searched or model)
    if (drawn := curves(model)).height:
        tables["curves"] = drawn
    if searched:
        tables |= {f"{name}_mixed": table for name, table in _tests(model, sequential=False).items()}
        tables["fit"] = pl.concat([_fit_summary(searched, "fixed effects"), tables["fit"]], how="diagonal_relaxed")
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
    tables, model = {}, _with_year_quarter_first(model)
    for number, name in enumerate(part_names(model.spec.family), 1):
        suffix = f"_{name.replace(' ', '_')}" if len(model.parts) > 1 else ""
        # With fields, the step plot has refitted the model term by term already.
        if sequential and not model.spec.has_field:
            tables[f"anova_sequential{suffix}"] = with_deviance_shares(model.anova("sequential", part=number))
        tables[f"anova_type3{suffix}"] = model.anova("type3", part=number)
    return tables


def _with_year_quarter_first(model: Model) -> Model:
    """Year-quarter as one factor. As an interaction it would come last, and a deviance table should start with it."""
    crossed, single = (parse(text).fixed[0] for text in ("factor(year):factor(quarter)", "`year-quarter`"))

    def rewritten(terms: Terms) -> Terms:
        with_time = [term for term in terms.fixed if {"year", "quarter"} & set(term.columns)]
        if len(with_time) != 1 or set(with_time[0].variables) != set(crossed.variables):
            return terms
        return replace(terms, fixed=(single, *(term for term in terms.fixed if term not in with_time)))

    parts = [rewritten(terms) for terms in fitted_terms(model)]
    if parts == fitted_terms(model):
        return model
    data = model.data.with_columns(pl.format("{} Q{}", "year", "quarter").alias("year-quarter"))
    formula = f"{model.spec.response.text} ~ {parts[-1].text}"
    first = parts[0].text if len(parts) > 1 else None
    # A fitted part's terms hold its offsets.
    return fit_again(model, data, model.sample.weights, formula=formula, zero_formula=first, offset=None)


def _fit_summary(model: Model, label: str = "selected") -> pl.DataFrame:
    rows = []
    for name, part in zip(part_names(model.spec.family), model.parts, strict=True):
        row = {"model": label, "part": name, "n": int(part.n), "rank": part.rank}
        if len(model.family.separate) == len(model.parts):  # parts that are fitted together have one likelihood
            row |= {"loglik": part.loglik, "deviance": part.deviance}
        lognormal_part = model.spec.family in LOGNORMAL and part is model.parts[-1]
        if lognormal_part and not (part.predictor.terms or model.spec.dispersion) and 1 < part.rank < part.n:
            y = _log_response(model)
            row |= overall_anova(float(np.var(y) * len(y)), part.deviance, part.rank - 1, int(part.n) - part.rank)
        rows.append(row)
    if len(rows) > 1:
        rows.append({"model": label, "part": "both", "n": model.n, "loglik": model.loglik})
    rows[-1] |= {"n_parameters": model.n_parameters, "aic": model.aic, "bic": model.bic, "reml": model.spec.reml}
    return pl.DataFrame(rows).fill_nan(None)


def _log_response(model: Model) -> np.ndarray:
    """The response of the lognormal part, less its offset."""
    offset = offsets(model.spec, model.data)[-1]
    if model.family.identity_link:
        return model.response - offset
    caught = model.response > 0
    return np.log(model.response[caught]) - offset[caught]

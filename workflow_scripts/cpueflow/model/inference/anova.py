"""Tests of a part's fixed terms: sequential deviances, and Type III tests."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.linalg import null_space
from scipy.special import chdtrc, fdtrc

from cpueflow.model.formula.aliasing import Aliasing, gram_matrix
from cpueflow.model.formula.design import INTERCEPT, Design
from cpueflow.model.formula.parsing import Term
from cpueflow.model.part import Part
from cpueflow.model.solving import solve


def sequential(parts: list[Part], number: int) -> pl.DataFrame:
    """Adds the terms in turn, refitting by maximum likelihood. The first row is the model without any."""
    part = parts[number]
    labels = ["NULL", *(term.label for term in part.predictor.design.formula.terms)]
    fits = [
        _nested(parts, number, np.isin(part.column_terms, [INTERCEPT, *labels[: k + 1]])) for k in range(len(labels))
    ]
    ranks, deviances = (np.array(each, dtype=float) for each in zip(*fits, strict=True))
    df, gains = np.diff(ranks, prepend=np.nan), -np.diff(deviances, prepend=np.nan)
    gains[df == 0] = 0
    table = {"term": labels, "df": df, "deviance": gains, "residual_df": part.n - ranks, "residual_deviance": deviances}
    with np.errstate(divide="ignore", invalid="ignore"):
        if part.is_linear_model or (part.component.likelihood_name == "gamma" and not part.predictor.has_random):
            table["f"] = f = gains / df / (deviances[-1] / (part.n - part.rank))
            table["p_value"] = fdtrc(df, part.n - part.rank, f)
        else:
            table["p_value"] = np.where(df > 0, chdtrc(df, np.maximum(gains, 0)), np.nan)
    return pl.DataFrame(table).fill_nan(None).with_columns(pl.col("df", "residual_df").round().cast(pl.Int64))


def _nested(parts: list[Part], number: int, allowed: np.ndarray) -> tuple[int, float]:
    """The rank and the deviance with only some columns; the deviance is NaN if that fit fails."""
    component = replace(parts[number].component, allowed=allowed, reml=False, parent=None, parent_coefficients=None)
    if parts[number].is_inflation:
        components = [component, replace(parts[1].component, inflation=component)]
    else:
        components = [component.inflation, component] if component.inflation else [component]
    estimate = solve(components, parts, standard_errors=False)
    return int(component.kept.sum()), np.nan if estimate.reason else estimate.parts[-1].deviance


def type3(part: Part) -> pl.DataFrame:
    """SAS's Type III hypotheses, which are those of sum-to-zero contrasts where no cell is empty.

    A linear model gets sums of squares; any other gets Wald tests, with F on the residual degrees of freedom.
    """
    component, design = part.component, part.predictor.level_design
    levels = Aliasing.find(gram_matrix(part.predictor.level_rows, component.weights), part.n)
    cross = (part.predictor.level_rows.T @ part.predictor.fixed_rows.multiply(component.weights[:, None])).toarray()
    to_levels = np.zeros_like(cross)
    to_levels[levels.kept] = np.linalg.solve(levels.gram[np.ix_(levels.kept, levels.kept)], cross[levels.kept])
    # Sums of squares come from the cross-products, which no estimate of the variance enters.
    covariance = component.basis @ component.basis.T / part.n if part.is_linear_model else part.covariance

    rows, residual_df = [], part.n - part.rank
    for term in design.formula.terms:
        tested = _hypothesis(design, term, levels.null_space) @ to_levels
        effect, df = tested @ part.coefficients, len(tested)
        statistic = effect @ np.linalg.lstsq(tested @ covariance @ tested.T, effect, rcond=1e-14)[0] if df else np.nan
        if part.is_linear_model:
            f = statistic / max(df, 1) / (part.deviance / residual_df) if residual_df > 0 else np.nan
            rows.append((term.label, df, statistic, np.nan, f, fdtrc(df, residual_df, f)))
        else:
            rows.append((term.label, df, np.nan, statistic, statistic / max(df, 1), chdtrc(df, statistic)))
    numbers = dict.fromkeys(("sum_of_squares", "chi_square", "f", "p_value"), pl.Float64)
    return pl.DataFrame(rows, {"term": pl.String, "df": pl.Int64, **numbers}, orient="row").fill_nan(None)


def _hypothesis(design: Design, term: Term, aliases: np.ndarray) -> np.ndarray:
    """The estimable functions of a term and of those that contain it, orthogonal to those of the latter alone."""

    def estimable(labels: list[str]) -> np.ndarray:
        among = np.isin(design.column_terms, labels)
        touching = np.where(np.abs(aliases[among]) > 1e-8, aliases[among], 0)
        inner = null_space(touching.T, rcond=1e-8) if touching.size else np.eye(among.sum())
        functions = np.zeros((len(among), inner.shape[1]))
        functions[among] = inner
        return functions

    extras = {other.label: set(other.variables) - set(term.variables) for other in design.formula.terms}
    containing = [
        other.label
        for other in design.formula.terms
        if set(other.variables) > set(term.variables) and extras[other.label] <= set(design.factors)
    ]
    with_term, without = estimable([term.label, *containing]), estimable(containing)
    return (with_term @ null_space(without.T @ with_term, rcond=1e-8) if without.size else with_term).T

"""Tests of a part's fixed terms: sequential deviances, and Type III tests."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse
from scipy.linalg import null_space, qr
from scipy.special import chdtrc, fdtrc

from cpueflow.model.component import Covariates
from cpueflow.model.formula.aliasing import Aliasing, gram_matrix
from cpueflow.model.formula.design import INTERCEPT, Design
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.part import Part
from cpueflow.model.predictor import Predictors
from cpueflow.model.priors import Assumptions
from cpueflow.model.solving import solve
from cpueflow.model.support import least_squares, orthonormal_basis
from cpueflow.model.terms.smooths import SmoothTerm


def sequential(part: Part, first: Sequence[str] = ()) -> pl.DataFrame:
    """Adds the terms in turn, these `first`, refitting by maximum likelihood. The top row is the model without any."""
    labels = ["NULL", *first, *(term.label for term in part.predictor.design.formula.fixed if term.label not in first)]
    fits = []
    for k in range(1, len(labels) + 1):
        allowed = np.isin(part.column_terms, [INTERCEPT, *labels[:k]])
        nested = _nested(part, sparse.diags_array(allowed.astype(float), format="csr"), labels[k:])
        loglik = nested.solution.loglik
        fits.append((_size(nested), nested.deviance if np.isfinite(loglik) else np.nan, loglik))
    ranks, deviances, logliks = (np.array(each, dtype=float) for each in zip(*fits, strict=True))
    df, gains = np.diff(ranks, prepend=np.nan), -np.diff(deviances, prepend=np.nan)
    gains[(df == 0) & ~np.isin(labels, [each.term.label for each in part.predictor.design.penalised])] = 0
    table = {"term": labels, "df": df, "deviance": gains, "residual_df": part.n - ranks, "residual_deviance": deviances}
    whole, family = nested.solution, part.component.family
    with np.errstate(divide="ignore", invalid="ignore"):
        if whole.is_linear_model or (whole.has_only_a_scale and family.likelihood.scaled_deviance):
            table["f"] = f = gains / df / (deviances[-1] / (part.n - part.rank))
            table["p_value"] = fdtrc(df, part.n - part.rank, f)
        else:  # Not from the deviances, which leave out a dispersion that is fixed.
            ratios = 2 * np.diff(logliks, prepend=np.nan)
            table["p_value"] = np.where(df > 0, chdtrc(df, np.maximum(ratios, 0)), np.nan)
    return pl.DataFrame(table).fill_nan(None).with_columns(pl.col("df", "residual_df").round().cast(pl.Int64))


def _size(part: Part) -> int:
    return part.rank + sum(_estimated_variances(part).values())


def _estimated_variances(part: Part) -> Counter[Term]:
    """Of each smooth. As in the AIC, one that the user has fixed is no parameter."""
    free = {each.name for each in part.component.parameters if each.part == part.place and not each.is_held}
    smooths = (term for term in part.predictor.terms if isinstance(term, SmoothTerm))
    return Counter(term.columns.term for term in smooths for each in term.parameters if each.name in free)


def _nested(part: Part, coding: sparse.csr_array, without: list[str]) -> Part:
    """The fit by maximum likelihood of the columns X·coding, without these terms' smooths. NaN if it fails.

    It has no priors, under which a term could lower the likelihood.
    """
    component, place, covariates = part.component, part.place, part.component.observed.covariates
    stay = {
        term: own
        for term, own in part.predictor.latent.items()
        if not (isinstance(term, SmoothTerm) and term.columns.term.label in without)
    }
    if len(stay) < len(part.predictor.terms) or sparse.triu(coding, 1).nnz or sparse.tril(coding, -1).nnz:
        predictors, matrices = list(component.structure.predictors), list(covariates.matrices)
        latent = matrices[place].columns(np.r_[:0, *stay.values()])
        predictors[place] = replace(part.predictor, terms=tuple(stay))
        matrices[place] = latent.after(covariates.fixed[place] @ coding)
        covariates = Covariates(Predictors(tuple(predictors)), covariates.sites, matrices)
    supports = [each.recoded(sparse.eye_array(len(each.kept), format="csr")) for each in component.supports]
    supports[place] = part.support.recoded(coding)
    rows = replace(component.observed, covariates=covariates)
    nested = replace(component, structure=covariates.structure, supports=tuple(supports), reml=False, rows=rows)
    nested = replace(nested, assumptions=Assumptions(fixed=component.assumptions.fixed))
    estimate = solve([nested], [part.solution], standard_errors=False)
    solution = estimate.solutions[0]
    is_comparable = not estimate.reason and solution.component.family == component.family  # by the same approximation
    return replace(part, solution=solution if is_comparable else replace(solution, loglik=np.nan))


def type3(part: Part, likelihood_ratios: bool) -> pl.DataFrame:
    """SAS's Type III hypotheses, which are those of sum-to-zero contrasts where no cell is empty.

    A linear model gets sums of squares. Any other gets Wald tests, with F on the residual degrees of freedom, and
    if asked likelihood-ratio tests, which take a refit for each term.
    """
    design, covariates, weights = part.predictor.level_design, part.component.observed.covariates, part.weights
    level_rows, fixed, linear = covariates.levels[part.place], part.predictor.fixed, part.solution.is_linear_model
    levels = Aliasing.find(gram_matrix(level_rows, weights), part.n)
    cross = (level_rows.T @ covariates.fixed[part.place].multiply(weights[:, None])).toarray()
    to_levels = least_squares(levels.gram, levels.kept, cross)
    # Sums of squares come from the cross-products, which no estimate of the variance enters.
    basis = orthonormal_basis(part.support.gram, part.support.aliasing.kept, part.n) if linear else None
    covariance = part.covariance[fixed, fixed] if basis is None else basis @ basis.T / part.n
    refitted = likelihood_ratios and (part.component.reml or part.component.has_priors) and not linear
    whole = _nested(part, sparse.eye_array(fixed.stop, format="csr"), []) if refitted else part

    rows, residual_df = [], part.n - part.rank
    for term in design.formula.fixed:
        tested = _hypothesis(design, term, levels.null_space) @ to_levels
        effect, df = tested @ part.coefficients[fixed], len(tested) + _estimated_variances(part)[term]
        statistic, row = np.nan, {"term": term.label, "df": df, "test": "F" if linear else "Wald"}
        if df and not any(each.term == term for each in design.penalised):
            statistic = effect @ np.linalg.lstsq(tested @ covariance @ tested.T, effect, rcond=1e-14)[0]
        if linear:
            f = statistic / max(df, 1) / (part.deviance / residual_df) if residual_df > 0 else np.nan
            row |= {"sum_of_squares": statistic, "f": f, "p_value": fdtrc(df, residual_df, f)}
        else:
            row |= {"chi_square": statistic, "f": statistic / max(df, 1), "p_value": chdtrc(df, statistic)}
        if likelihood_ratios and df and not linear:
            nested = _nested(part, _constrained(tested, part.support.aliasing.kept), [term.label])
            ratio = np.maximum(2 * (whole.solution.loglik - nested.solution.loglik), 0)
            row |= {"lr_chi_square": ratio, "lr_p_value": chdtrc(df, ratio)}
        rows.append(row)
    wald, ratios = ("sum_of_squares", "chi_square", "f", "p_value"), ("lr_chi_square", "lr_p_value")
    schema = {"term": pl.String, "df": pl.Int64, **dict.fromkeys(wald, pl.Float64), "test": pl.String}
    return pl.DataFrame(rows, schema | dict.fromkeys(ratios, pl.Float64)).fill_nan(None)


def _constrained(tested: np.ndarray, kept: np.ndarray) -> sparse.csr_array:
    """A coding under which tested·β is zero: some coefficients give up their columns and follow from the others."""
    coding = np.diag(kept.astype(float))
    if len(tested):
        of_kept = np.where(kept, tested, 0)
        following = qr(of_kept, mode="r", pivoting=True)[1][: len(tested)]
        coding[following] -= np.linalg.lstsq(tested[:, following], of_kept)[0]
    return sparse.csr_array(np.where(np.abs(coding) > 1e-9, coding, 0))


def _hypothesis(design: Design, term: Term, aliases: np.ndarray) -> np.ndarray:
    """The estimable functions of a term and of those that contain it, orthogonal to those of the latter alone."""

    def estimable(labels: list[str]) -> np.ndarray:
        among = np.isin(design.column_terms, labels)
        touching = np.where(np.abs(aliases[among]) > 1e-8, aliases[among], 0)
        inner = null_space(touching.T, rcond=1e-8) if touching.size else np.eye(among.sum())
        functions = np.zeros((len(among), inner.shape[1]))
        functions[among] = inner
        return functions

    extras = {other.label: set(other.variables) - set(term.variables) for other in design.formula.fixed}
    containing = [
        other.label
        for other in design.formula.fixed
        if set(other.variables) > set(term.variables) and extras[other.label] <= set(design.factors)
    ]
    with_term, without = estimable([term.label, *containing]), estimable(containing)
    return (with_term @ null_space(without.T @ with_term, rcond=1e-8) if without.size else with_term).T

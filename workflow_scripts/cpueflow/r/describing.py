"""What R keeps of a fit, and the residuals and simulations of its rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from cpueflow.model.formula.contrasts import Coding
from cpueflow.model.formula.design import INTERCEPT, Design
from cpueflow.model.formula.parsing import parse
from cpueflow.model.inference.deviances import deviance_residuals
from cpueflow.model.inference.effects import latent_effects
from cpueflow.model.model import Model
from cpueflow.model.part import Part
from cpueflow.model.terms.groups import Group
from cpueflow.model.terms.time_varying import TimeVarying
from cpueflow.r.crossing import Columns, columns


def describe(model: Model) -> dict[str, Any]:
    """Enough to print, tidy and compare a fit without Python."""
    counts = {number: len(part.columns) for number, part in enumerate(model.parts, 1)}
    is_fixed = pl.int_range(pl.len()).over("part") < pl.col("part").replace_strict(counts)
    errors = pl.col("se") * pl.when(is_fixed).then(np.sqrt(_to_likelihood(model.parts[0]))).otherwise(1)
    return {
        **{name: getattr(model, name) for name in ("loglik", "n_parameters", "converged", "reason", "warnings")},
        "log_prior": model.log_prior,
        "step": model.time,
        "discrete": model.family.discrete,
        "response": model.response,
        "parameters": columns(model.parameters.with_columns(errors, fixed=is_fixed)),
    }


def _to_likelihood(part: Part) -> float:
    """A Gaussian linear model has the unbiased variance of R's lm, where sdmTMB has that of maximum likelihood."""
    unbiased = part.solution.is_linear_model and part.component.family.identity_link and not part.component.reml
    return max(part.n - part.rank, 1) / part.n if unbiased else 1.0


def covariance(model: Model, number: int) -> np.ndarray:
    """Of a part's fixed effects."""
    part = model.part(number)
    return part.covariance_of(np.eye(len(part.columns))) * _to_likelihood(part)


def column_names(
    formula: str, rows: pl.DataFrame, ordered: list[str], contrasts: list[str], category: str | None
) -> list[str]:
    """Of the ordinary terms of a formula. sdmTMB takes priors and maps by these columns' places."""
    terms = parse(formula)
    ordinary = terms.keeping(term for term in terms.fixed if term not in terms.smooths)
    design = Design.learn(ordinary, rows, np.ones(rows.height, dtype=bool), None, category)
    return replace(design, coding=Coding(tuple(ordered), tuple(contrasts))).columns


def basis(model: Model, number: int, rows: pl.DataFrame) -> dict[str, Any]:
    """What emmeans needs: the rows' links without fields, groups or offset, as a product with the coefficients."""
    part = model.part(number)
    null_space = part.support.aliasing.null_space
    return {
        "matrix": part.matrix(rows).toarray(),
        "coefficients": part.coefficients,
        "covariance": part.covariance * _to_likelihood(part),
        "null_space": np.pad(null_space, ((0, len(part.coefficients) - len(null_space)), (0, 0))),
    }


def table(model: Model, method: str, **arguments: Any) -> Columns:
    """One that a method of the model gives."""
    return columns(getattr(model, method)(**arguments))


def steepness(model: Model) -> dict[str, Any]:
    """`errors` are those of the variance parameters, on the scales that they are searched on."""
    covariance = model.theta_covariance
    errors = np.where(model.flat, np.nan, np.nan if covariance is None else np.sqrt(np.diag(covariance)))[~model.held]
    aliased = not all(part.support.kept.all() for part in model.parts)
    return {"gradient": model.estimate.max_gradient, "errors": errors, "aliased": aliased}


def random_values(model: Model) -> Columns:
    """Of each group's levels, and of each time-varying coefficient's steps, which are counted from 1."""
    model.part()
    tables = [pl.DataFrame(schema={"part": pl.Int32, "group_name": pl.String, "level_ids": pl.String})]
    for number, part in enumerate(model.parts, 1):
        for term in part.predictor.terms:
            names = term.covariates.columns if term.covariates else [INTERCEPT]
            if isinstance(term, Group):
                keys: Columns = {"group_name": term.grouping.term.label, "term": names * term.across.size}
                keys["level_ids"] = np.repeat(term.grouping.names, len(names)).tolist()
            elif isinstance(term, TimeVarying):
                keys = {"term": names[term.column], "step": range(1, term.size + 1)}
            else:
                continue
            values = latent_effects(part, term).select("estimate", "se")
            tables.append(values.hstack(pl.DataFrame({"part": number, **keys})))
    return columns(pl.concat(tables, how="diagonal_relaxed"))


def residuals(model: Model, kind: str, part: int | None, seed: int) -> np.ndarray:
    """Of the whole catch or, as in sdmTMB, of one part: whether there was a catch, or its size if there was one."""
    model.part()
    rng, y = np.random.default_rng(seed), model.response
    if kind == "deviance":
        return deviance_residuals(model.distribution(), y, part)
    catch = (model.draw(rng, fixed=False) if kind == "mle-mvn" else model).distribution()
    chance, caught = catch.passing, y > 0
    if part == 1:
        difference, ends = caught - chance, np.where(caught, [1 - chance, np.ones(len(y))], [0 * y, 1 - chance])
    else:
        difference, ends = y - catch.mean, np.array([catch.cdf_below(y), catch.cdf(y)])
    if kind == "response" and model.spec.trials:
        difference = difference / catch.psi[0]
    if part == 2:
        # sdmTMB takes a truncated count from the mean that it would have with its zeros.
        size = np.exp(catch.links[1]) if model.family.discrete else catch.mean / chance
        difference, ends = y - size, (ends - (1 - chance)) / chance
    if kind != "response":
        difference = ndtri(np.clip(rng.uniform(*np.sort(ends, axis=0)), 1e-16, 1 - 1e-16))
    return np.where(caught | (part != 2), difference, np.nan)


def simulate(model: Model, count: int, kind: str, new_effects: bool, seed: int, many_draws: bool = False) -> np.ndarray:
    """A column for each simulation."""
    model.part()
    rng = np.random.default_rng(seed)
    if new_effects:
        return np.column_stack([model.redraw_effects(rng).distribution().sample(rng) for _ in range(count)])
    if many_draws and kind == "mle-mvn":
        return np.column_stack([model.draw(rng, fixed=False).distribution().sample(rng) for _ in range(count)])
    catch = (model.draw(rng, fixed=False) if kind == "mle-mvn" else model).distribution()
    return np.column_stack([catch.sample(rng) for _ in range(count)])

"""Builds the estimand of the catch that no observer saw: each logbook's row, with its own place, gear and vessel."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import shapely
from scipy.spatial import KDTree

from cpueflow.config.modelling import STEP
from cpueflow.config.observers import AS_OBSERVED, REPORTING_DOUBT, REPORTING_RATE
from cpueflow.core.frames import among, positions
from cpueflow.data.geography.coordinates import XY
from cpueflow.data.observers.fishery import IS_SOUND, ROW, UNSEEN
from cpueflow.data.observers.sampling_estimates import IS_LOGGED, UNSEEN_EFFORT
from cpueflow.data.observers.thinning import RATE_VARIANCE, SKEW
from cpueflow.model.estimand import Estimand
from cpueflow.model.families.zeros import PoissonLink
from cpueflow.model.formula.design import factor_columns
from cpueflow.model.inference.grids import Cells
from cpueflow.model.model import Model
from cpueflow.model.predictor import ROLES
from cpueflow.model.terms.groups import Group

_KEY, _WEIGHT, _KIND = "_key", "_weight", "_kind"
_UNSEEN, _REPORTED, _OBSERVED = range(3)
"""The kinds of sum: what was caught unseen, and the fitted values of the logbooks' rows and of the observers'."""
_SIMULATIONS = 10
_GUESSED = 0.5
"""The CV of a catch that is raised from other rows', because the model cannot predict its own."""
_LEAST_YEARLY_CHANGE = 0.15


@dataclass(frozen=True)
class UnseenCatch:
    """For each key. The covariance is of the prediction's errors, so it holds the catches' own scatter too."""

    values: np.ndarray
    covariance: np.ndarray
    efforts: np.ndarray
    """The unobserved effort."""
    raised: np.ndarray
    """The share of it that the model could not predict."""


def unseen_catch(
    model: Model, fishery: pl.DataFrame, keys: pl.DataFrame, steps_a_year: int, rng: np.random.Generator
) -> UnseenCatch:
    """Where the model has a row's own report, it predicts only what that report left out."""
    fitted = model.data.with_columns(pl.Series(_KEY, positions(model.data, keys)), pl.lit(1.0).alias(_WEIGHT))
    reported = fitted.filter(IS_LOGGED, pl.col(_KEY) >= 0)
    unseen = fishery.filter(pl.col(UNSEEN) > 0)
    others = unseen.filter(IS_SOUND, ~among(unseen, reported.select(ROW)))
    others = others.with_columns(pl.Series(_KEY, positions(others, keys)), pl.col(UNSEEN).alias(_WEIGHT))
    known = _years_with_catch(model)
    others = _within_the_fit(model, _in_years(_as_observed(model, others), known, steps_a_year))
    kinds = {
        _UNSEEN: pl.concat([_as_observed(model, reported), others], how="diagonal_relaxed"),
        _REPORTED: reported,
        _OBSERVED: fitted.filter(~IS_LOGGED).with_columns(pl.lit(0).alias(_KEY)),
    }
    frame = pl.concat([it.with_columns(_kind=kind) for kind, it in kinds.items()], how="diagonal_relaxed")
    cells = Cells.at(model, model.catalogue.sites(frame), _has_known_levels(model, frame), roles=ROLES)
    key, kind, count = frame[_KEY].to_numpy(), frame[_KIND].to_numpy(), keys.height
    shares = np.where(np.isfinite(cells.mask(model)), frame[_WEIGHT], 0)
    new_groups = _new_groups(model, cells.frame)
    weights = shares * np.exp(sum((is_new * variance / 2 for _, is_new, variance in new_groups), np.zeros(len(key))))
    sums = pl.DataFrame({"sum": np.arange(2 * count + 1)})
    estimand = cells.catch(model, sums, kind * count + key, weights)
    means = estimand.corrected()

    # The fitted rows' means need not add up to their catch, as they would in a Poisson GLM. They are made to.
    calibration = sum(kinds[each]["catch"].sum() for each in (_REPORTED, _OBSERVED)) / means[count:].sum()
    efforts = np.bincount(positions(unseen, keys), unseen.select(UNSEEN_EFFORT).to_series(), count)
    predicted = np.bincount(key, np.where(kind == _UNSEEN, shares * frame["effort"].to_numpy(), 0), count)
    same_year = np.equal.outer(*[keys["year"].to_numpy()] * 2)
    # Effort that the model cannot predict takes the mean rate of its year's other effort.
    raised = np.divide(efforts - predicted, efforts, out=np.zeros(count), where=efforts > 0).clip(0).round(9)
    at_mean = same_year * (raised * efforts / np.maximum(same_year @ predicted, 1e-300))[:, None]
    at_mean[same_year @ predicted == 0] = 0
    scale, guessed = calibration * (np.eye(count) + at_mean), calibration * at_mean @ np.nan_to_num(means[:count])
    contrast = np.column_stack([scale, -calibration * np.eye(count), np.zeros(count)])
    covariance = contrast @ np.nan_to_num(estimand.covariance(), nan=np.nan if model.theta_covariance is None else 0)
    covariance = covariance @ contrast.T

    distribution = cells.distribution(model)
    noise = np.mean([(distribution.sample(rng) - distribution.mean) ** 2 for _ in range(_SIMULATIONS)], axis=0)
    scatter = _scatter(estimand, frame, noise * weights**2 / np.where(shares > 0, shares, 1), new_groups)[:count]
    covariance += scale * scatter @ scale.T + _GUESSED**2 * same_year * np.outer(guessed, guessed)
    estimated = contrast @ np.nan_to_num(means)
    # The truth may lie anywhere between the totals with that scaling and those without it.
    covariance += (np.log(calibration) / 2) ** 2 * np.outer(estimated, estimated)
    values = np.bincount(reported[_KEY], reported["catch"], count) + estimated
    values[(raised > 0) & (same_year @ predicted == 0) | np.isnan(means[:count])] = np.nan
    found = UnseenCatch(values, covariance, efforts, raised)
    return _with_borrowing(found, model, keys["year"].to_numpy(), known, unseen)


def _years_with_catch(model: Model) -> np.ndarray:
    return model.data.filter(pl.col("catch") > 0)["year"].unique().sort().to_numpy()


def _as_observed(model: Model, rows: pl.DataFrame) -> pl.DataFrame:
    """As the rows would be if an observer had been aboard, less those that lack a value."""
    if REPORTING_RATE in model.data:
        skews = model.data.group_by("year").agg(pl.first(SKEW))
        skew = pl.col("year").replace_strict(skews["year"], skews[SKEW], default=0.0)
        doubts = [name for name in model.data.columns if name.startswith(REPORTING_DOUBT)]
        values = {name: pl.lit(value) for name, value in (AS_OBSERVED | dict.fromkeys(doubts, 0.0)).items()}
        rows = rows.with_columns(**values | {REPORTING_RATE: (-skew).exp()})
    return rows.drop_nulls([name for name in model.spec.columns if name != "catch"]).filter(pl.col(_KEY) >= 0)


def _in_years(rows: pl.DataFrame, known: np.ndarray, steps_a_year: int) -> pl.DataFrame:
    """A row from a year that the model does not know is predicted in the years either side, by their nearness."""
    years = rows["year"].to_numpy()
    earlier = known[np.maximum(np.searchsorted(known, years, "right") - 1, 0)]
    later = known[np.minimum(np.searchsorted(known, years), len(known) - 1)]
    share = np.where(later > earlier, (years - earlier) / np.maximum(later - earlier, 1), 0)

    def moved(to: np.ndarray, weights: np.ndarray) -> pl.DataFrame:
        shift = pl.Series(to - years)
        steps = [pl.col(STEP) + steps_a_year * shift] if STEP in rows else []
        return rows.with_columns(pl.col("year") + shift, pl.col(_WEIGHT) * weights, *steps).filter(weights > 0)

    return pl.concat([moved(earlier, 1 - share), moved(later, share)])


def _within_the_fit(model: Model, rows: pl.DataFrame) -> pl.DataFrame:
    """No curve is carried beyond the values that were fitted, and no field beyond its mesh."""
    data, factors = model.data, {name for it in model.parts for name in factor_columns(it.predictor.design).values()}
    free = {"catch", "effort", "year", STEP, *XY, *AS_OBSERVED, *factors, *model.spec.offset_errors}
    numbers = [name for name in model.spec.columns if name not in free and data.schema[name].is_numeric()]
    rows = rows.with_columns(pl.col(name).clip(*data[name].sort()[[0, -1]]) for name in numbers)
    if not (model.spec.has_field and (mesh := model.spec.mesh)):
        return rows
    xy, fitted = np.array(rows.select(XY).to_numpy()), data.select(XY).unique(maintain_order=True).to_numpy()
    is_off = ~shapely.contains_xy(shapely.union_all(shapely.polygons(mesh.vertices[mesh.triangles])), xy)
    xy[is_off] = fitted[KDTree(fitted).query(xy[is_off])[1]]
    return rows.with_columns(pl.Series(name, values) for name, values in zip(XY, xy.T, strict=True))


def _has_known_levels(model: Model, frame: pl.DataFrame) -> np.ndarray:
    unknown = [rows for part in model.parts for _, rows in part.predictor.unknown(frame).values()]
    return ~np.any([np.zeros(frame.height, dtype=bool), *unknown], axis=0)


def _new_groups(model: Model, frame: pl.DataFrame) -> list[tuple[tuple[str, ...], np.ndarray, float]]:
    """For each random intercept of the log catch: its columns, the rows at a level with no effect, and its variance."""
    parts = model.parts if isinstance(model.family.zeros, PoissonLink) else model.parts[-1:]
    return [
        (
            term.grouping.term.columns,
            term.grouping.codes(frame) < 0,
            1 / term.within.values(part.solution.prior.named(part.place))[0],
        )
        for part in parts
        for term in part.predictor.terms
        if isinstance(term, Group) and not term.covariates
    ]


def _scatter(
    estimand: Estimand,
    frame: pl.DataFrame,
    noise: np.ndarray,
    new_groups: list[tuple[tuple[str, ...], np.ndarray, float]],
) -> np.ndarray:
    """The variance of each sum's catches about their mean. The first rows are those with reports of their own."""
    means = np.nan_to_num(estimand.row_values()) * estimand.weights
    reported = means[frame[_KIND].to_numpy() == _REPORTED]
    unreported = np.ones(len(means))
    unreported[: len(reported)] = np.clip(1 - reported / np.maximum(means[: len(reported)], 1e-300), 0, 1)
    variances = np.bincount(estimand.key_of_row, noise * unreported, estimand.keys.height)

    def shared_by(columns: tuple[str, ...], spread: np.ndarray) -> np.ndarray:
        table = frame.select(*columns, _sum=estimand.key_of_row, _error=pl.Series(means * np.sqrt(spread)))
        errors = table.group_by("_sum", *columns, maintain_order=True).agg(pl.sum("_error"))
        return np.bincount(errors["_sum"], errors["_error"] ** 2, len(variances))

    for columns, is_new, variance in new_groups:
        variances += shared_by(columns, is_new * np.expm1(variance))
    if RATE_VARIANCE in frame and "vessel" in frame:
        variances += shared_by(("vessel",), frame[RATE_VARIANCE].fill_null(0).to_numpy())
    return variances


def _with_borrowing(
    found: UnseenCatch, model: Model, years: np.ndarray, known: np.ndarray, unseen: pl.DataFrame
) -> UnseenCatch:
    """A borrowed catch rate is as unsure as rates change from year to year. Empty observed sets lower it."""
    distances = np.abs(np.subtract.outer(years, known)).min(axis=1)
    yearly = model.data.group_by("year").agg(pl.sum("catch", "effort")).sort("year")
    rates = yearly.filter(pl.col("catch") > 0).select((pl.col("catch") / pl.col("effort")).log().diff() ** 2)
    variances = distances * max(rates.mean().item() or 1, _LEAST_YEARLY_CHANGE**2)
    empty, efforts = dict(yearly.filter(catch=0).select("year", "effort").rows()), unseen.select("year", UNSEEN_EFFORT)
    lowered = np.ones(len(years))
    for year in set(empty) & set(efforts["year"]):
        own = years == year
        expected = found.values[own].sum() * empty[year] / efforts.filter(year=year)["effort"].sum()
        lowered[own] = 1 / (1 + expected * variances[own])  # The mean of a gamma prior, once none has been seen.
    values = lowered * found.values
    errors = np.nan_to_num(values) * np.sqrt(variances)
    covariance = np.outer(lowered, lowered) * found.covariance + np.equal.outer(years, years) * np.outer(errors, errors)
    return replace(found, values=values, covariance=covariance)

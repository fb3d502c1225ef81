"""Whether a fitted model describes its rows: quantile residuals, and the checks made of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from cpueflow.config.preparing import EMPTY_TRIP
from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import XY, cell_centres, default_cell_size
from cpueflow.data.geography.grid import fished_cells, share_fished
from cpueflow.diagnostics import checks
from cpueflow.diagnostics.omissions import omissions
from cpueflow.index.domain import Domain
from cpueflow.model.families import Family
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.model import Model

_SIMULATED_CATCHES = 5_000_000
_CHECKS = {"check": str, "statistic": float, "expected": float, "p_value": float, "raised": bool, "sentence": str}


@dataclass(frozen=True)
class Diagnosis:
    residuals: pl.DataFrame
    """For each row: observed, fitted, residual (uniform under a true model), zero_probability, positive_residual."""
    checks: pl.DataFrame
    coverage: pl.DataFrame | None
    """The share of the grid that was fished in each year, where there are positions."""


def diagnose(
    model: Model, rng: np.random.Generator, simulations: int | None = None, domain: Domain | None = None
) -> Diagnosis:
    rows, observed, family = model.data, np.asarray(model.response, float), model.family
    # The effects' modes are shrunk towards the data, which skews residuals. Given one draw of the effects, the rows
    # follow the family exactly if the model is true.
    drawn = model.draw(rng, fixed=False).distribution()
    rounded = not (family.identity_link or family.discrete) and bool(np.all(observed == np.round(observed)))
    residuals = quantile_residuals(drawn, observed, rng, rounded)
    scores = special.ndtri(np.clip(residuals, 1e-9, 1 - 1e-9))

    found: list[checks.Check | None] = [checks.uniformity(residuals), checks.outliers(residuals)]
    whole = _uncensored(drawn, observed, residuals)
    # With many rows the simulations hardly differ, so a misfit that is large enough to raise lies beyond them all.
    simulations = simulations or int(np.clip(_SIMULATED_CATCHES // len(observed), 50, 250))
    found += _simulation_checks(whole, (drawn.sample(rng) for _ in range(simulations)), drawn.mean, family, rounded)
    if "trip" in rows and EMPTY_TRIP not in rows:  # Among many empty trips, the intervals allow for it already.
        known, trip = rows["trip"].is_not_null().to_numpy(), rows["trip"].drop_nulls().rank("dense").to_numpy()
        found.append(checks.trip_correlation(scores[known], trip))
    fitted = model.distribution().mean
    used = [column for part in model.spec.parts for column in part.columns]
    lacking = omissions(rows, used, whole, fitted, on_log_scale=family.identity_link)
    found.append(checks.left_out(lacking, np.ptp(rows["year"].to_numpy())))
    coverage = None
    if XY[0] in rows:
        size = default_cell_size(rows)
        lon, lat = cell_centres(rows, size)
        found.append(checks.morans_i(scores, lon + 1j * lat, rows["year"].to_numpy(), rows.select(XY).to_numpy(), rng))
        coverage = _coverage(rows, domain, size)
    if coverage is not None:
        found.append(checks.coverage(coverage["year"].to_numpy(), coverage["share"].to_numpy()))
    for check in found:
        if check and check.raised:
            doubt = checks.DOUBTS[check.check]
            tell(Kind.FAILED_CHECK, check=check.check, sentence=check.sentence, remedy=check.remedy, doubt=doubt)
    # These two describe the data and are raised for almost any fleet, so they are no warning.
    cpue = (rows["catch"] / rows["effort"]).to_numpy()
    if len(cpue) >= 8 and np.ptp(cpue) > 0:
        found += [checks.skewness(cpue), checks.normality(cpue)]

    table = pl.DataFrame({"observed": observed, "fitted": fitted, "residual": residuals})
    if _has_zeros(family):
        zero = pl.col("zero_probability")
        table = table.with_columns(zero_probability=drawn.zero_probability).with_columns(
            positive_residual=pl.when(pl.col("observed") > 0).then((pl.col("residual") - zero) / (1 - zero))
        )
    of_checks = {name: [getattr(check, name) for check in found if check] for name in _CHECKS}
    return Diagnosis(table, pl.DataFrame(of_checks, _CHECKS), coverage)


def quantile_residuals(
    distribution: Distribution, observed: np.ndarray, rng: np.random.Generator, rounded: bool
) -> np.ndarray:
    """Dunn and Smyth's residuals: a uniform draw from the step that the distribution function takes at each value.

    Where counts are modelled by a continuous family (`rounded`), a count stands for all that rounds to it.
    """
    if rounded:
        low = np.where(observed > 0, distribution.cdf(np.where(observed > 1, observed - 0.5, 0)), 0)
        high = distribution.cdf(np.where(observed > 0, observed + 0.5, 0))
    else:
        low, high = distribution.cdf_below(observed), distribution.cdf(observed)
    return low + rng.random(len(observed)) * (high - low)


def _has_zeros(family: Family) -> bool:
    return family.two_part or not (family.identity_link or family.likelihood.positive)


def _uncensored(distribution: Distribution, observed: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Each lower bound becomes the Poisson count at its residual, so that it can be set against simulated catches."""
    if distribution.censored is None:
        return observed
    drawn = np.ceil(special.pdtrik(np.minimum(residuals, 1 - 1e-12), distribution.mean))
    return np.where(distribution.censored, np.fmax(drawn, observed), observed)


def _simulation_checks(
    observed: np.ndarray, simulated: Iterable[np.ndarray], mean: np.ndarray, family: Family, rounded: bool
) -> list[checks.Check]:
    # Any fixed scale gives a valid test. This one keeps the largest and the smallest means from ruling it.
    scale = 1 if family.identity_link or family.is_presence else (mean + mean.mean()) ** 2

    def summarise(values: np.ndarray) -> tuple[float, float]:
        if rounded:
            values = np.where(values > 0, np.maximum(np.round(values), 1), 0)
        return np.sum((values - mean) ** 2 / scale), np.mean(values == 0)

    spread, zeros = summarise(observed)
    spreads, zero_shares = np.array(list(map(summarise, simulated))).T
    return [checks.dispersion(spread, spreads), *([checks.zeros(zeros, zero_shares)] if _has_zeros(family) else [])]


def _coverage(rows: pl.DataFrame, domain: Domain | None, size: float) -> pl.DataFrame | None:
    if domain:
        return share_fished(domain.grid, rows, domain.cell_size)
    try:
        with findings.collecting():  # Its findings are about an index over a grid, and this index has none.
            return share_fished(fished_cells(rows, size), rows)
    except UserError:
        tell(Kind.ALL_ON_LAND)
        return None

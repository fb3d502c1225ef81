"""Simulate from the selected model at the fleet's own rows, refit, and see how well the index is recovered."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.core import seeds
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.index.estimator import Estimator
from cpueflow.index.intervals import scaled, scaling_base


def self_test(estimator: Estimator, replicates: int, seed: int, fleet: str) -> pl.DataFrame:
    """By year: the mean `truth`, the relative `bias` of the scaled index with its `bias_se`, the `coverage` of its
    delta-method 95% intervals, and the `replicates` that gave an estimate.
    """
    trials = [_trial(estimator, seeds.stream(seed, fleet, "self-test", number)) for number in range(replicates)]
    done = [trial for trial in trials if trial is not None]
    if not done:
        raise UserError(f"self_test: none of the {replicates:,} refits gave an index. Try a simpler model.")
    if len(done) < replicates:
        tell(Kind.SELF_TEST_FAILURES, failed=replicates - len(done), replicates=replicates)
    # A ratio of means: the mean of ratios would be above 1 for a sound estimator, wherever the truth itself varies.
    index, truth = pl.col("index"), pl.col("truth")
    ratio = index.mean() / truth.mean()
    scored = pl.concat(done).fill_nan(None).drop_nulls("index").filter(truth > 0)
    by_year = scored.group_by("year").agg(
        truth=truth.mean(),
        bias=ratio - 1,
        bias_se=(index - ratio * truth).std() / truth.mean() / pl.len().sqrt(),
        # An estimate with no interval has not covered the truth.
        coverage=pl.col("truth").is_between("lower", "upper").fill_null(False).mean(),
        replicates=pl.len(),
    )
    table = pl.DataFrame({"year": estimator.years}).join(by_year, on="year", how="left", maintain_order="left")
    return table.with_columns(pl.col("replicates").fill_null(0))


def _trial(estimator: Estimator, rng: np.random.Generator) -> pl.DataFrame | None:
    """New effects and new catches. The truth is the index of those effects, scaled over the estimate's years."""
    world = estimator.model.redraw_effects(rng)
    refit = world.refit(response=world.distribution().sample(rng), standard_errors=True)
    if not refit.converged:
        return None
    settings = estimator.settings.model_copy(update={"apart": False})  # The truth is that of the one fit.
    again, truth = Estimator(refit, settings, estimator.grid).series().yearly(), estimator.truth(world)
    again = replace(again, values=np.where(np.isfinite(truth), again.values, np.nan))
    try:
        base = scaling_base(estimator.years, again.values, settings.scale_years)
    except UserError:
        return None
    index = again.scaled(base)
    limits = index.limits()
    return index.times.with_columns(
        truth=scaled(truth, base), index=index.values, lower=limits.lower, upper=limits.upper
    )

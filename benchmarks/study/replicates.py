"""Simulates fleets and estimates their indices: python replicates.py SCENARIO RECIPE COUNT OUTPUT"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.layers import Layer
from cpueflow.config.preparing import Simulate
from cpueflow.core import seeds
from cpueflow.core.errors import UserError
from cpueflow.data.simulate import SCENARIOS, Simulated, simulate
from cpueflow.index import intervals
from cpueflow.workflow.project import Stack
from in_memory import as_read
from standardising import standardise

SIZE = {"years": (2016, 2023), "vessels": 20, "trips": 2, "sets": 6, "catch_rate": 1.5}
# Each recipe's full model is fitted, with no selection: that would take ten times as long. nb2 suits these counts.
COMMON = {"simulate": SIZE, "variant": "recommended", "selection": {"strategy": "none"}}
COMMON |= {"mesh": {"knots": 16, "most_knots": None}}
COMMON |= {"cross_validation": {"enabled": False}, "intervals": {"method": "delta"}}
RECIPES = {
    "standard": {"model": {"family": "nb2"}},
    "japan_logbook": {"model": {"family": "nb2"}, "filters": {"reporting_rate": {"threshold": 0.2}}},
    "taiwan_observer": {"model": {"family": "nb2"}},
    "taiwan_glm": {},
    "spain_trips": {"zeros": {"limit": 1}},
    "us_observer": {},
}
LIMITS = ("year", "index", "lower", "upper")


def nominal(sets: pl.DataFrame) -> pl.DataFrame:
    """Catch over effort, with a ratio estimator's interval for independent sets."""
    catch, effort = pl.col("catch"), pl.col("effort")
    rate = catch.sum() / effort.sum()
    years = sets.group_by("year").agg(rate=rate, variance=((catch - rate * effort) ** 2).sum() / catch.sum() ** 2)
    year, rates, variances = (column.to_numpy() for column in years.sort("year"))
    base = intervals.scaling_base(year, rates, None)
    index, covariance = intervals.scaled(rates, base), intervals.scaled_covariance(rates, np.diag(variances), base)
    limits = intervals.delta_limits(index, intervals.standard_errors(covariance))
    return pl.DataFrame([year, index, limits.lower, limits.upper], LIMITS)


def estimate(world: Simulated, scenario: str, recipe: str, seed: int) -> pl.DataFrame:
    # No data can tell silent trips from empty ones, so `standard` asks, and is given the true answer.
    answer = {"reporting": {"silent_trips": True}} if recipe == "standard" and SCENARIOS[scenario].silent_trips else {}
    fleet = Stack((Layer({"recipe": recipe} | COMMON | RECIPES[recipe] | answer),), Path()).resolve()
    try:
        result = standardise(as_read(world, weight=fleet.assessment.units == "biomass"), fleet, seed)
    except UserError as error:
        return world.truth.select("year", failure=pl.lit(str(error)))
    return result.index.select(*LIMITS, family=pl.lit(result.model.spec.family))


def replicate(scenario: str, recipe: str, number: int) -> pl.DataFrame:
    """Every method meets the same fleets."""
    world = simulate(Simulate(scenario=scenario, **SIZE), seeds.stream(2, "study", scenario, number))
    found = nominal(as_read(world)) if recipe == "nominal" else estimate(world, scenario, recipe, number)
    truth = world.truth.select("year", truth="index", scenario=pl.lit(scenario), replicate=number)
    return truth.join(found, "year", "left").with_columns(method=pl.lit(recipe))


if __name__ == "__main__":
    scenario, recipe, count, output = sys.argv[1:]
    tables = [replicate(scenario, recipe, number) for number in range(int(count))]
    pl.concat(tables, how="diagonal_relaxed").write_parquet(output)

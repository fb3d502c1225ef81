"""Coverage of regional quarterly indices, and the ratio between regions: python regions.py RECIPE COUNT

Three fleets fish two regions whose trends differ. The best fleet grows, and effort drifts to the richer region.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.layers import Layer
from cpueflow.core import seeds
from cpueflow.data.geography.coast import sea_area
from cpueflow.workflow.project import Stack
from standardising import standardise

STEPS, SETS = 16, 3200
LON, LAT = (axis.ravel() for axis in np.meshgrid(np.arange(62.5, 90, 5), np.arange(-32.5, -15, 5)))
IS_EAST = LON > 75
ROLES = {name: name for name in ("catch", "effort", "year", "quarter", "lon", "lat", "vessel", "fleet")}
REGIONS = {"west": {"lon": [60, 75]}, "east": {"lon": [75, 90]}}
SETTINGS = {"joint_longline": {}, "standard": {"mesh": {"knots": 24}, "model": {"family": "nb2"}}}


def simulated(rng: np.random.Generator) -> tuple[pl.DataFrame, np.ndarray]:
    """The sets, and each region's true abundance in each quarter."""
    progress = np.linspace(0, 1, STEPS)
    trends = np.outer([-0.7, 0.2], progress) + rng.normal(0, 0.15, (2, STEPS)) + [[0], [0.7]]
    density = np.exp(
        trends[IS_EAST.astype(int)].T + 0.4 * np.sin(LAT / 4 + rng.uniform(0, 6)) + rng.normal(0, 0.1, len(LON))
    )
    step = np.arange(SETS) % STEPS
    in_east = rng.random(SETS) < 0.35 + 0.3 * progress[step]
    cell = np.where(in_east, rng.choice(np.flatnonzero(IS_EAST), SETS), rng.choice(np.flatnonzero(~IS_EAST), SETS))
    fleet = rng.binomial(2, 0.2 + 0.6 * progress[step])
    vessel, effort = 6 * fleet + rng.integers(6, size=SETS), rng.uniform(1500, 3500, SETS)
    skill = np.exp(0.4 * (np.arange(18) // 6) + rng.normal(0, 0.15, 18))
    catch = rng.poisson(rng.gamma(4, density[step, cell] * skill[vessel] * effort / 150 / 4))
    times = {"year": 2020 + step // 4, "quarter": step % 4 + 1, "lon": LON[cell], "lat": LAT[cell]}
    sets = pl.DataFrame(times | {"vessel": vessel, "fleet": fleet, "effort": effort, "catch": catch.astype(float)})
    stock = density * sea_area(LON, LAT, 5)
    return sets.cast({"vessel": pl.String, "fleet": pl.String}), np.array(
        [stock[:, own].sum(1) for own in (~IS_EAST, IS_EAST)]
    )


def scored(recipe: str, number: int) -> tuple[float, float]:
    """The share of the intervals that cover the truth, and the estimated ratio of the regions over the true one."""
    sets, truth = simulated(seeds.stream(1, "regions", number))
    keys = {"recipe": recipe, "data": "none", "columns": ROLES, "regions": REGIONS, "index": {"step": "quarter"}}
    indices = standardise(sets, Stack((Layer(keys | SETTINGS[recipe]),), Path()).resolve(), number).indices
    scaled = (truth / truth.mean(axis=1, keepdims=True)).ravel()
    west, east = indices["relative"].to_numpy().reshape(2, -1).sum(axis=1) / truth.sum(axis=1)
    return indices.select(pl.lit(scaled).is_between("lower", "upper").fill_null(False).mean()).item(), east / west


if __name__ == "__main__":
    covered, ratios = 100 * np.array([scored(sys.argv[1], number) for number in range(int(sys.argv[2]))]).T
    print(f"Coverage: {covered.mean():.1f} ± {covered.std(ddof=1) / len(covered) ** 0.5:.1f}%")
    errors = ratios - 100
    print(f"Error of the ratio: {errors.mean():+.1f}% on average, {np.sqrt(np.mean(errors**2)):.1f}% root mean square,")
    print(f"and within 5% in {np.sum(np.abs(errors) < 5)} of {len(errors)} fleets")

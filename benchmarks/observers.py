"""The index of observers and logbooks together, beside that of each source alone, on fleets whose truth is known.

    python benchmarks/observers.py FIRST_SEED FLEETS [SCENARIO ...]

The fleets are small, and the family and the mesh are fixed, so that a fleet takes seconds. The simulator here shares
no code with the package's.
"""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit, logit

from cpueflow.config.layers import Layer
from cpueflow.core.errors import UserError
from cpueflow.workflow.project import Stack
from standardising import standardise

YEARS, VESSELS, TRIPS, SETS = np.arange(2008, 2020), 50, 2, 4
OBSERVED, UNOBSERVED_YEARS = 0.05, (2016, 2017)
COLUMNS = {"catch": "catch", "effort": "hooks", "year": "year", "lon": "lon", "lat": "lat"}
COLUMNS |= {"vessel": "vessel", "trip": "trip"}
QUICK = {
    "model": {"family": "nb2", "spatiotemporal": "off"},
    "mesh": {"knots": 12, "most_knots": None},
    "grid": {"ground": "fished"},
    "confidential": False,
}


@dataclass(frozen=True)
class Scenario:
    shape: str = "trend"
    """How the share that is reported rises from 0.2 to 0.6: by a `trend` or a `step`. Or it is `complete`."""
    silent: float = 0.5
    """How much of the loss, on the log scale, is trips that report nothing. The rest is catches reported in part."""
    vessel_sd: float = 0.4
    """Of the logit of that part."""
    trip_scatter: float = 0
    """The correlation between a trip's fish in whether they are reported."""
    observers: str = "random"
    """Or they go on the `better vessels`, or to the `north`."""
    is_matched: bool = True
    """Whether the observed trips are in the logbooks too."""
    is_honest_when_watched: bool = False
    catch_rate: float = 5


SCENARIOS = {
    "trend": Scenario(),
    "step": Scenario("step"),
    "complete": Scenario("complete"),
    "better vessels": Scenario(observers="better vessels"),
    "one part of the ground": Scenario(observers="north"),
    "all in part": Scenario(silent=0),
    "all silent": Scenario(silent=1),
    "unequal trips": Scenario(silent=0, trip_scatter=0.25),
    "scarce": Scenario(catch_rate=0.7),
    "unmatched": Scenario(is_matched=False),
    "unmatched, complete": Scenario("complete", is_matched=False),
    "honest when watched": Scenario(is_honest_when_watched=True),
}


def simulate(scenario: Scenario, rng: np.random.Generator) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The logbooks, the observers' records, and by year the true `index`, `total` catch and reporting `rate`."""
    year, vessel, _ = (axis.ravel() for axis in np.indices((len(YEARS), VESSELS, TRIPS)))
    trip = np.repeat(np.arange(len(year)), SETS)
    abundance = np.exp(np.linspace(0, -0.5, len(YEARS)) + rng.normal(0, 0.1, len(YEARS)))
    skill, centre = rng.normal(0, 0.3, VESSELS), rng.uniform((62, -33), (98, -12), (len(year), 2))
    lon, lat = (centre[trip] + rng.uniform(-2, 2, (len(trip), 2))).round(1).T
    habitat = 0.5 * np.sin((lon - 60) / 13 + rng.uniform(0, 6)) + 0.04 * (lat + 22)
    hooks = 10 * rng.integers(150, 350, len(trip))
    luck = skill[vessel] + rng.normal(0, 0.3, len(year))
    mean = scenario.catch_rate * hooks / 2500 * abundance[year[trip]] * np.exp(habitat + luck[trip])
    caught = rng.poisson(rng.gamma(2, mean / 2))

    is_observed = _observed(scenario, year, skill[vessel], centre[:, 1], rng)
    share = _reported_share(scenario, year, vessel, rng)
    reported = rng.binomial(caught, np.where(is_observed & scenario.is_honest_when_watched, 1, share)[trip])
    names = {"vessel": [f"V{each}" for each in vessel[trip]], "trip": [f"T{each}" for each in trip]}
    sets = pl.DataFrame({"year": YEARS[year[trip]], **names, "lon": lon, "lat": lat, "hooks": hooks})
    is_logged = (scenario.is_matched | ~is_observed)[trip]
    total, logged = (np.bincount(year[trip], each) for each in (caught, reported * is_logged))
    return (
        sets.with_columns(catch=reported).filter(is_logged),
        sets.with_columns(catch=caught).filter(is_observed[trip]),
        pl.DataFrame({"year": YEARS, "index": abundance, "total": total, "rate": logged / total}),
    )


def _observed(
    scenario: Scenario, year: np.ndarray, skill: np.ndarray, lat: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    is_eligible = {"better vessels": skill > np.quantile(skill, 2 / 3), "north": lat > -22.5}
    order = np.where(is_eligible.get(scenario.observers, True), rng.random(len(year)), 2).reshape(len(YEARS), -1)
    is_chosen = order.argsort(axis=1).argsort(axis=1).ravel() < OBSERVED * VESSELS * TRIPS
    return is_chosen & ~np.isin(YEARS[year], UNOBSERVED_YEARS)


def _reported_share(scenario: Scenario, year: np.ndarray, vessel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if scenario.shape == "complete":
        return np.ones(len(year))
    step = np.where(np.arange(len(YEARS)) < rng.integers(3, len(YEARS) - 1), 0.2, 0.6)
    rate = (step if scenario.shape == "step" else np.linspace(0.2, 0.6, len(YEARS)))[year]
    part = expit(logit(rate ** (1 - scenario.silent)) + rng.normal(0, scenario.vessel_sd, VESSELS)[vessel])
    if scatter := scenario.trip_scatter:
        part = rng.beta(part * (1 / scatter - 1), (1 - part) * (1 / scatter - 1))
    return np.where(rng.random(len(year)) < rate**scenario.silent, part, 0)


def run(logbooks: pl.DataFrame, observed: pl.DataFrame | None, **keys):
    """Through the workflow's own rules, from files."""
    with tempfile.TemporaryDirectory() as folder:
        logbooks.write_csv(Path(folder, "logbooks.csv"))
        settings = {"data": "logbooks.csv", "columns": COLUMNS, **QUICK, **keys}
        if observed is not None:
            observed.write_csv(Path(folder, "observers.csv"))
            settings = {"observer": "observers.csv", "totals": True} | settings
        return standardise(None, Stack((Layer(settings),), Path(folder)).resolve(), base=Path(folder))


def errors(index: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """For the years that have an index: the log error, with both scaled over those years, and whether it is covered."""
    both = index.filter(pl.col("index") > 0).join(truth.select("year", true="index"), "year")
    true = pl.col("true") * pl.mean("index") / pl.mean("true")
    return both.select("year", error=(pl.col("index") / true).log(), covered=true.is_between("lower", "upper"))


def _covered(table: pl.DataFrame, truth: pl.DataFrame, name: str) -> dict[str, float | None]:
    both = table.drop_nulls(name).join(truth.select("year", true=name), "year")
    is_inside = pl.col("true").is_between(pl.col("lower") - 1e-9, pl.col("upper") + 1e-9)
    measures = {f"{name} bias": pl.sum(name) / pl.sum("true") - 1, f"{name} covered": is_inside.mean()}
    return both.select(**measures).fill_nan(None).row(0, named=True)


def trial(scenario: Scenario, seed: int) -> dict[str, float | None]:
    logbooks, observed, truth = simulate(scenario, np.random.default_rng(seed))
    joint = run(logbooks, observed)
    if any(finding.withholds and not finding.years for finding in joint.findings):
        return {"withheld": 1}
    is_complete, quiet = scenario.shape == "complete", {"reporting": {"silent_trips": False, "lapses": False}}
    own = errors(joint.index, truth)
    try:
        alone = errors(run(logbooks if is_complete else observed, None, **quiet).index, truth)
    except UserError:
        alone = own.clear()
    shared = own.join(alone, "year")
    return {
        "withheld": 1 - own.height / len(YEARS),
        "bias": np.polyfit(own["year"], own["error"], 1)[0],
        "covered": own["covered"].mean(),
        "error": shared["error"].var(),
        "error alone": shared["error_right"].var(),
        **_covered(joint.totals["totals"], truth, "total"),
        **_covered(joint.totals["reporting"], truth, "rate"),
    }


def main(first: int, fleets: int, names: list[str]) -> None:
    """`error alone` is that of the observers alone, or where reporting is complete, of the logbooks alone."""
    for name in names or SCENARIOS:
        start = time.process_time()
        trials = pl.DataFrame([trial(SCENARIOS[name], seed) for seed in range(first, first + fleets)])
        summary = trials.mean().with_columns(pl.col("^error.*$").sqrt()).row(0, named=True)
        if "bias" in trials:
            summary["bias se"] = (trials["bias"].std() or 0) / np.sqrt(trials["bias"].count())
        shown = ", ".join(f"{key} {value:.4f}" for key, value in summary.items() if value is not None)
        print(f"{name} ({fleets} fleets, {time.process_time() - start:.0f} CPU s): {shown}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])

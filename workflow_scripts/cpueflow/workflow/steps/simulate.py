"""Writes a simulated fleet's sets and its true index."""

from cpueflow.core import limits, seeds
from cpueflow.core.files import write_text
from cpueflow.data.simulate import simulate
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    settings = job.settings.simulate
    assert settings is not None
    sets = (settings.years[1] - settings.years[0] + 1) * settings.vessels * settings.trips * settings.sets
    limits.require(sets, limits.ROWS, "simulated sets", "simulate", "Ask for fewer years, vessels, trips or sets.")
    fleet = simulate(settings, seeds.stream(job.seed, job.fleet, "simulate"))
    fleet.sets.write_csv(job.output / "sets.csv")
    if settings.observed:
        fleet.observed.write_csv(job.output / "observers.csv")
    write_text(job.output / "results" / "truth.csv", fleet.truth.write_csv(float_precision=6))

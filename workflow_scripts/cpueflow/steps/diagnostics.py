"""The selected model's residuals and checks. Reads the setting `diagnostics.simulations`."""

from cpueflow import seeds
from cpueflow.analysis.diagnostics import diagnose
from cpueflow.analysis.domain import load_domain
from cpueflow.steps.inputs import load_selected
from cpueflow.steps.job import Job


def run(job: Job) -> None:
    domain = load_domain(job.inputs["domain"]) if "domain" in job.inputs else None
    rng = seeds.stream(job.seed, job.fleet, "diagnostics")
    diagnosis = diagnose(load_selected(job), rng, job.settings.diagnostics.simulations, domain)
    diagnosis.residuals.write_parquet(job.output / "residuals.parquet")
    diagnosis.checks.write_parquet(job.output / "checks.parquet")
    if diagnosis.coverage is not None:
        diagnosis.coverage.write_parquet(job.output / "coverage.parquet")

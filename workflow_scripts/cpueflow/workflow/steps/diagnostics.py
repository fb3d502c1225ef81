"""The selected model's residuals and checks."""

from cpueflow.core import seeds
from cpueflow.diagnostics.residuals import diagnose
from cpueflow.workflow.steps.inputs import load_job_domain, load_selected
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    domain = load_job_domain(job)
    rng = seeds.stream(job.seed, job.fleet, "diagnostics")
    diagnosis = diagnose(load_selected(job), rng, job.settings.diagnostics.simulations, domain)
    diagnosis.residuals.write_parquet(job.output / "residuals.parquet")
    diagnosis.checks.write_parquet(job.output / "checks.parquet")
    if diagnosis.coverage is not None:
        diagnosis.coverage.write_parquet(job.output / "coverage.parquet")

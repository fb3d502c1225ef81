"""The selected model's residuals and checks, and its fit in a form that needs no rows."""

from cpueflow.core import seeds
from cpueflow.core.folders import PRIVATE, RESULTS, read_stored
from cpueflow.diagnostics.residuals import diagnose
from cpueflow.model import saving
from cpueflow.model.model import PROJECTION
from cpueflow.workflow.steps.inputs import load_job_domain, load_selected
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    model, domain = load_selected(job), load_job_domain(job)
    rng = seeds.stream(job.seed, job.fleet, "diagnostics")
    diagnosis = diagnose(model, rng, job.settings.diagnostics.simulations, domain)
    diagnosis.residuals.write_parquet(job.output / "residuals.parquet")
    diagnosis.checks.write_parquet(job.output / "checks.parquet")
    if diagnosis.coverage is not None:
        diagnosis.coverage.write_parquet(job.output / "coverage.parquet")
    # A fit's mesh, levels and covariances say who fished where, whatever the vessels are called.
    folder = PRIVATE if job.settings.confidential else RESULTS
    model.catalogue.record[PROJECTION] = read_stored(job.inputs["prepared"])["projection"]
    saving.save(model, job.output / folder / "model", alone=True, by_row=False)

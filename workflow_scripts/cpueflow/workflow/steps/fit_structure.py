"""Fits one structure, in the chosen family."""

from cpueflow.config.modelling import StructureSettings
from cpueflow.selection.refining import half_of
from cpueflow.selection.stages import fit_structure
from cpueflow.workflow.steps.inputs import (
    ON_HALF,
    load_beside,
    load_fitter,
    load_job_domain,
    load_winner,
    mesh_with,
    save_candidate,
)
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    fitter, domain = load_fitter(job), load_job_domain(job)
    structure, winner = StructureSettings.model_validate(job.item["keys"]), load_winner(job, fitter.rows)
    half = mesh_with(job, domain, half_of(domain.mesh.knots)) if domain and job.item["refining"] else None
    beside = load_beside(job), load_beside(job, ON_HALF)
    candidate = fit_structure(fitter, job.item["name"], structure, job.settings.model, winner, half, beside)
    save_candidate(candidate, job.output)

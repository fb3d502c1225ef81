"""Fits one structure, in the chosen family."""

from cpueflow.config.modelling import StructureSettings
from cpueflow.selection.stages import fit_structure
from cpueflow.workflow.steps.inputs import load_fitter, load_winner, save_candidate
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    fitter = load_fitter(job)
    structure, winner = StructureSettings.model_validate(job.item["keys"]), load_winner(job, fitter.rows)
    save_candidate(fit_structure(fitter, job.item["name"], structure, job.settings.model, winner), job.output)

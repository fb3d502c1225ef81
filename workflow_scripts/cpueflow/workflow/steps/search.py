"""Searches for the model's terms, or fits it as stated."""

from cpueflow.selection.stages import search_and_fit
from cpueflow.workflow.steps.inputs import load_fitter, load_winner
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.selected import save_selected


def run(job: Job) -> None:
    fitter = load_fitter(job)
    save_selected(job, *search_and_fit(fitter, job.settings, load_winner(job, fitter.rows), job.seed))

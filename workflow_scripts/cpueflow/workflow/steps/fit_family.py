"""Fits the full model in one family, and scores it on held-out rows."""

from cpueflow.selection.stages import fit_family
from cpueflow.selection.validation import cross_validate
from cpueflow.workflow.steps.inputs import load_beside, load_fitter, save_candidate, save_scores
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    family, folds = job.item["family"], job.settings.cross_validation
    candidate = fit_family(load_fitter(job), job.settings, family, load_beside(job))
    save_candidate(candidate, job.output)
    if candidate.model and candidate.model.converged:
        scores = cross_validate(candidate.model, family, job.seed, folds.folds, folds.unit, range(folds.family_folds))
        save_scores(family, scores, job.output)

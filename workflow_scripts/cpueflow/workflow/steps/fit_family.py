"""Fit the full model in one family, and score it on held-out rows.

Reads the settings `model` and `cross_validation` (folds, unit, family_folds). The item is the `family`.
"""

from cpueflow.selection.stages import fit_family
from cpueflow.selection.validation import cross_validate
from cpueflow.workflow.steps.inputs import load_fitter, save_candidate
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    family, folds = job.item["family"], job.settings.cross_validation
    candidate = fit_family(load_fitter(job), job.settings.model, family)
    save_candidate(candidate, job.output)
    if candidate.model and candidate.model.converged:
        scores = cross_validate(candidate.model, family, job.seed, folds.folds, folds.unit, folds.family_folds)
        scores.write_parquet(job.output / "scores.parquet")

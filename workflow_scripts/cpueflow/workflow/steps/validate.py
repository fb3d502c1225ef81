"""Cross-validates one structure, in the folds numbered from the item's `start` up to its `stop`."""

from cpueflow.selection.validation import cross_validate
from cpueflow.workflow.steps.inputs import load_candidate, load_rows, save_scores
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    folds, numbers = job.settings.cross_validation, range(job.item["start"], job.item["stop"])
    if model := load_candidate(job.inputs["fit"], load_rows(job)).model:
        scores = cross_validate(model, job.item["name"], job.seed, folds.folds, folds.unit, numbers)
        save_scores(job.item["name"], scores, job.output)

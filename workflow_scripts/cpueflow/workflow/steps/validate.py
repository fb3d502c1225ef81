"""Cross-validate one structure. Reads the settings `cross_validation.folds` and `.unit`. The item is its `name`."""

from cpueflow.selection.validation import cross_validate
from cpueflow.workflow.steps.inputs import load_candidate, load_rows
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    folds = job.settings.cross_validation
    if model := load_candidate(job.inputs["fit_structure"], load_rows(job)).model:
        scores = cross_validate(model, job.item["name"], job.seed, folds.folds, folds.unit)
        scores.write_parquet(job.output / "scores.parquet")

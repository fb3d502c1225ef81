"""Choose among the structures.

Reads the settings `model`, `selection.criterion`, `selection.structures` and `cross_validation.score`.
"""

from cpueflow.core.folders import read_stored
from cpueflow.selection import formulas
from cpueflow.selection.ranking import read_scores
from cpueflow.selection.stages import choose_structure, finish
from cpueflow.workflow.steps.inputs import load_candidate, load_fitter, save_selected
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    fitter, folders = load_fitter(job), job.inputs["fit_structure"]
    # The plan has left out the duplicates; this gives the notices that say so.
    formulas.distinct(job.settings.model, job.settings.selection.structures, fitter.rows.columns)
    records = [read_stored(folder / "candidate.json") for folder in folders.values()]
    choice = choose_structure(records, read_scores(job.inputs.get("validate", {})), job.settings)
    save_selected(job, choice, finish(fitter, load_candidate(folders[choice.name], fitter.rows)))

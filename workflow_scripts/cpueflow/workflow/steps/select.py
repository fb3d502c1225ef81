"""Chooses among the structures."""

from cpueflow.selection import formulas
from cpueflow.selection.ranking import read_candidates, read_scores
from cpueflow.selection.stages import choose_structure, finish
from cpueflow.workflow.steps.inputs import load_candidate, load_fitter
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.selected import save_selected


def run(job: Job) -> None:
    fitter = load_fitter(job)
    # The rules have left out the duplicates; this gives the findings that say so.
    formulas.distinct(job.settings.model, job.settings.selection.structures, fitter.rows.columns)
    records, folders = read_candidates(job.inputs["fits"])
    choice = choose_structure(records, read_scores(job.inputs.get("scores", [])), job.settings)
    save_selected(job, choice, finish(fitter, load_candidate(folders[choice.name], fitter.rows)))

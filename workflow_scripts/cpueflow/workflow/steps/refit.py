"""Fits the main run's selected model to another run's rows, with that run's `changes` to it."""

from cpueflow.config.modelling import Model
from cpueflow.core.folders import read_stored
from cpueflow.selection.stages import search_and_fit
from cpueflow.workflow.steps.inputs import load_fitter
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.selected import refined_like, save_selected


def run(job: Job) -> None:
    kept = read_stored(job.inputs["kept"] / "selected.json")
    settings = job.settings.model_copy(update={"model": Model.model_validate(kept["model"] | job.item["changes"])})
    fitter = refined_like(job, load_fitter(job), kept["refinement"])
    save_selected(job, *search_and_fit(fitter, settings, None, job.seed), refines=False)

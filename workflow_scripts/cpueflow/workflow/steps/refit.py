"""Fits the main run's selected model to another run's rows, with that run's `changes` to it."""

from cpueflow.config.modelling import Model
from cpueflow.core.folders import read_stored
from cpueflow.selection.stages import search_and_fit
from cpueflow.workflow.steps.inputs import load_fitter, save_selected
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    model = Model.model_validate(read_stored(job.inputs["kept"] / "selected.json")["model"] | job.item["changes"])
    settings = job.settings.model_copy(update={"model": model})
    save_selected(job, *search_and_fit(load_fitter(job), settings, None, job.seed))

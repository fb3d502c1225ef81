"""Chooses the family, and passes its fit on."""

import shutil

from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import read_stored
from cpueflow.selection.ranking import choose_family, read_scores
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    records = [read_stored(folder / "candidate.json") for folder in job.inputs["fits"]]
    folders = {record["model"]: folder for record, folder in zip(records, job.inputs["fits"], strict=True)}
    choice = choose_family(records, job.settings.selection.family_criterion, read_scores(folders.values()))
    write_json(job.output / "stage.json", {"format": FORMAT, "why": choice.why, "records": choice.records})
    shutil.copyfile(folders[choice.name] / "candidate.json", job.output / "candidate.json")
    shutil.copytree(folders[choice.name] / "model", job.output / "model")

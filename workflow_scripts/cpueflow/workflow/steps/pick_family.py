"""Chooses the family, and passes its fit on."""

import shutil

from cpueflow.core.files import FORMAT, write_json
from cpueflow.selection.ranking import choose_family, read_candidates, read_scores
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    records, folders = read_candidates(job.inputs["fits"])
    choice = choose_family(records, job.settings.selection.family_criterion, read_scores(folders.values()))
    write_json(job.output / "stage.json", {"format": FORMAT, "why": choice.why, "records": choice.records})
    shutil.copyfile(folders[choice.name] / "candidate.json", job.output / "candidate.json")
    shutil.copytree(folders[choice.name] / "model", job.output / "model")

"""Choose the family, and pass its fit on. Reads the setting `selection.family_criterion`."""

import shutil

from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import read_stored
from cpueflow.selection.ranking import choose_family, read_scores
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    folders = job.inputs["fit_family"]
    records = [read_stored(folder / "candidate.json") for folder in folders.values()]
    choice = choose_family(records, job.settings.selection.family_criterion, read_scores(folders))
    write_json(job.output / "stage.json", {"format": FORMAT, "why": choice.why, "records": choice.records})
    shutil.copyfile(folders[choice.name] / "candidate.json", job.output / "candidate.json")
    shutil.copytree(folders[choice.name] / "model", job.output / "model")

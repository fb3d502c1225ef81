"""What the step `select` leaves for the later steps."""

from dataclasses import dataclass
from pathlib import Path

from cpueflow.core.folders import read_stored
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.workflow.steps.job import Job

SELECTED = "selected.json"


@dataclass(frozen=True)
class Selected:
    model: ModelSpec
    searched: ModelSpec | None
    """The model of fixed effects on which a search was made, if that is not the selected one."""
    rivals: list[dict[str, bool]]
    """For the families and then the structures, the candidates that could as well have been chosen."""
    refinement: float
    """How many times as many knots the mesh ended with as it began with."""


def read_selected(job: Job, name: str = "select") -> Selected:
    record = read_stored(Path(job.inputs[name], SELECTED))
    searched = ModelSpec.of(record["searched"]) if record["searched"] else None
    return Selected(ModelSpec.of(record["model"]), searched, record["rivals"], record["refinement"])

"""Fits the finite mixture beside the index."""

from cpueflow.diagnostics.mixture_index import mixture_index
from cpueflow.workflow.steps.inputs import load_rows
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result


def run(job: Job) -> None:
    assert job.settings.mixture is not None, "the rules have this step only for a fleet with a mixture"
    yearly = job.settings.index.model_copy(update={"step": "year", "by": None})
    sizes, components, series = mixture_index(load_rows(job), job.settings.mixture, yearly, job.seed)
    sizes.write_parquet(job.output / "mixture_sizes.parquet")
    components.write_parquet(job.output / "mixture_components.parquet")
    write_result(job, "series_mixture.csv", series)

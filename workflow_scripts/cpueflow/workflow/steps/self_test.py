"""Bias and coverage of the index where the selected model is true."""

from cpueflow.diagnostics.self_test import self_test
from cpueflow.workflow.steps.inputs import load_estimator
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    table = self_test(load_estimator(job), job.settings.self_test.replicates, job.seed, job.fleet)
    table.write_parquet(job.output / "self_test.parquet")

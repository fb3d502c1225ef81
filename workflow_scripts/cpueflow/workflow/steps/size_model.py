"""Fits a model to one job's share of the bins."""

import numpy as np

from cpueflow.compositions.bin_model import BinModel
from cpueflow.compositions.cell_weights import index_places
from cpueflow.compositions.raising import Raised
from cpueflow.core import seeds
from cpueflow.data.sizes.samples import Samples
from cpueflow.workflow.steps.inputs import load_estimator, load_job_domain
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    sizes, domain, index = job.settings.sizes, load_job_domain(job), job.settings.index
    assert sizes and domain, "the settings refuse a model of sizes for an index with no fields"
    samples, rng = Samples.load(job.inputs["samples"], index), seeds.stream(job.seed, job.fleet, job.item["bins"])
    bins = BinModel(Raised.of(samples.fish, sizes), samples.fished, samples.strata)
    if len(categories := bins.common(np.arange(job.item["start"], job.item["stop"]))):
        model = bins.fit(categories, domain.mesh, sizes.factors, rng)
        places = index_places(load_estimator(job), samples.strata)
        bins.totals(model, places, index.bias_correct, rng).write_parquet(job.output / "totals.parquet")
